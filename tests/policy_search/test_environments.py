import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorWrapper

from dfo_tune import PolicySearch

BOX = spaces.Box(-1, 1, (2,))


def fit(env, max_steps=4000, **options):
    return PolicySearch(env, max_steps=max_steps, random_state=0, **options).fit()


def cartpole():
    return gym.make("CartPole-v1")


@pytest.fixture(scope="module")
def reference():
    return fit("CartPole-v1")


@pytest.mark.parametrize(
    ("space", "positive"),
    [
        (spaces.Box(-1, 1, (2, 2)), lambda o: o[1, 0] > 0),
        (spaces.Box(-1, 1, ()), lambda o: o > 0),
        (spaces.Box(0, 255, (2,), np.uint8), lambda o: o[0] > 127),
        (spaces.Discrete(4, start=-1), lambda o: o % 2),
        (spaces.MultiDiscrete([2, 3]), lambda o: o[1] == 1),
        (spaces.MultiBinary(2), lambda o: o[1]),
        (spaces.Tuple([spaces.Discrete(2), BOX]), lambda o: o[1][0] > 0),
        (spaces.Dict(b=BOX, a=spaces.Dict(c=spaces.Discrete(2))), lambda o: o["a"]["c"]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_each_kind_of_observation_is_used(toy, space, positive):
    env = toy(lambda o, action: action == int(positive(o)), space, spaces.Discrete(2))
    assert fit(env, max_episode_steps=10).score() > 8.5


@pytest.mark.parametrize(
    ("space", "wanted"),
    [
        (spaces.Box(2, 5, (2, 1)), [[5], [2]]),
        (spaces.Box(0, np.inf, (1,)), [1.5]),
        (spaces.Box(-3, 3, (1,), np.int64), [-1]),
        (spaces.Discrete(3, start=5), 7),
        (spaces.MultiDiscrete([2, 3], start=[1, -1]), [2, 0]),
        (spaces.MultiBinary(3), [1, 0, 1]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_each_kind_of_action_is_valid_and_learnt(toy, space, wanted):
    env = toy(lambda _, action: -np.abs(action - np.array(wanted)).sum(), actions=space)
    action = fit(env, max_episode_steps=10).predict(np.zeros(2))
    assert space.contains(action)
    assert np.allclose(action, wanted, atol=0.2)


@pytest.mark.parametrize(
    "make", [cartpole, lambda: cartpole, lambda: SyncVectorEnv([cartpole] * 3)]
)
def test_an_object_or_a_factory_gives_the_ids_result(reference, make):
    assert np.array_equal(fit(make()).policy_.weights, reference.policy_.weights)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("kind", [SyncVectorEnv, AsyncVectorEnv])
def test_a_vector_environment_gives_a_single_ones_returns(kind, mode):
    with pytest.warns(UserWarning, match="untrained"):
        policy = fit("CartPole-v1", 10).policy_
    env = VectorWrapper(kind([cartpole] * 3, autoreset_mode=mode))
    returns = policy.evaluate(env, 8)
    env.close()
    assert len(set(returns)) > 1
    assert returns.tolist() == policy.evaluate("CartPole-v1", 8).tolist()


@pytest.mark.parametrize("max_steps", [2000, 30_001])
def test_a_vector_environments_idle_steps_count(counted, max_steps):
    search = fit(VectorWrapper(SyncVectorEnv([counted] * 4, autoreset_mode="SameStep")), max_steps)
    assert counted.steps == search.n_steps_ <= max_steps
    assert counted.closed == 0


def test_a_native_vector_environment_is_solved():
    env = gym.make_vec("CartPole-v1", 8, vectorization_mode="vector_entry_point")
    assert fit(env, 150_000).policy_.evaluate("CartPole-v1").mean() >= 475


@pytest.mark.parametrize("n_jobs", [2, 3])
def test_workers_change_nothing(pendulum, n_jobs):
    search = fit("Pendulum-v1", 8000, policy="mlp", n_jobs=n_jobs)
    assert np.array_equal(search.policy_.weights, pendulum.policy_.weights)
    assert search.history_["mean_return"].equals(pendulum.history_["mean_return"])


def test_a_worker_explains_an_old_style_step():
    class Old(gym.Wrapper):
        def step(self, action):
            return super().step(action)[:4]

    with pytest.raises(ValueError, match="terminated, truncated, info"):
        fit(lambda: gym.wrappers.TimeLimit(Old(cartpole()), 5), n_jobs=3)


def test_an_executors_environments_last_the_run_and_are_closed(reference, counted):
    with ThreadPoolExecutor(2) as executor:
        search = fit(counted, executor=executor)
    assert np.array_equal(search.policy_.weights, reference.policy_.weights)
    assert counted.closed == counted.made < len(counted.seeds) / 2


def test_an_object_is_not_shared_among_workers(reference):
    with pytest.warns(UserWarning, match="run in this process"):
        search = fit(cartpole(), n_jobs=2)
    assert np.array_equal(search.policy_.weights, reference.policy_.weights)


SCRIPT = """
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
import gymnasium as gym
from gymnasium.envs.classic_control import CartPoleEnv
from dfo_tune import PolicySearch

class Mine(CartPoleEnv):
    pass

if __name__ == "__main__":
    gym.register("Mine-v0", "__main__:Mine", max_episode_steps=50)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for options in [{}, {"n_jobs": 2}, {"executor": pool}]:
            search = PolicySearch("Mine-v0", max_steps=2000, random_state=0, **options).fit()
            print(search.policy_.weights.tolist())
"""


def test_an_environment_registered_in_the_main_script_reaches_spawned_workers(tmp_path):
    (tmp_path / "main.py").write_text(SCRIPT)
    lines = subprocess.check_output([sys.executable, tmp_path / "main.py"], text=True).splitlines()
    assert len(lines) == 3
    assert len(set(lines)) == 1


@pytest.mark.parametrize(
    ("env", "message"),
    [
        ("Cartpole-v1", "Did you mean 'CartPole-v1'"),
        ("CartPole-v9", "version `v9`"),
        ("Pendulum-v0", "Pendulum-v1"),
        ("no_such_module:Env-v0", "no_such_module"),
        (3, "env must be"),
        (dict, "The function returned {}"),
    ],
)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_wrong_env_is_named(env, message):
    with pytest.raises((ValueError, TypeError, ImportError), match=message):
        fit(env)


@pytest.mark.parametrize(
    ("library", "env_id", "extra"),
    [("mujoco", "Hopper-v5", "mujoco"), ("Box2D", "LunarLander-v3", "box2d")],
)
def test_a_missing_simulator_gets_its_install_command(library, env_id, extra):
    program = f"import sys; sys.modules[{library!r}] = None; from dfo_tune import PolicySearch"
    program += f"; PolicySearch({env_id!r}).fit()"
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert f"pip install '.[{extra}]'" in run.stderr.splitlines()[-1]


def test_an_unsupported_space_names_the_wrapper_that_mends_it(toy):
    with pytest.raises(ValueError, match=r"cannot observe Text.*TransformObservation"):
        fit(toy(None, observations=spaces.Dict(a=spaces.Text(3))))
    with pytest.raises(ValueError, match=r"cannot act in Text.*TransformAction"):
        fit(toy(None, actions=spaces.Tuple([BOX, spaces.Text(3)])))


def test_a_vector_environment_may_be_a_subclass_of_env_as_envpools_are():
    class Pool(gym.Env):
        def __init__(self):
            inner = gym.make_vec("CartPole-v1", 8, max_episode_steps=100)
            for name in ("num_envs", "single_action_space", "single_observation_space"):
                setattr(self, name, getattr(inner, name))
            self.reset, self.step, self.max_episode_steps = inner.reset, inner.step, 100

    assert PolicySearch(Pool(), max_steps=20_000, random_state=0).fit().score() > 90
