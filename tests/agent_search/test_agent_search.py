import itertools
import pickle
import random
import tempfile
from concurrent.futures import ThreadPoolExecutor
from typing import ClassVar

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces
from scipy import stats
from sklearn.base import clone
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from dfo_tune import AgentSearch, Float
from dfo_tune_sb3.training import split_seed

SMALL = {"policy_kwargs": {"net_arch": [4]}}
LINE = spaces.Box(-1, 1, (1,))


class Aim(gym.Env):
    """Two steps, each of which pays for an action near a random target. It draws globally too."""

    max_episode_steps = 2
    open: ClassVar[set] = set()

    def __init__(self, observations=LINE, actions=LINE):
        self.observation_space, self.action_space = observations, actions
        self.open.add(self)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.steps, self.target = 0, self.np_random.uniform(-1, 1) + random.random() / 10
        return self.observe(), {}

    def observe(self):
        if self.observation_space is LINE:
            return np.float32([self.target / 2])
        return spaces.unflatten(
            self.observation_space, np.ones(spaces.flatdim(self.observation_space))
        )

    def step(self, action):
        self.steps += 1
        return self.observe(), -abs(float(np.sum(action)) - self.target), self.steps == 2, False, {}

    def close(self):
        self.open.discard(self)


def choose(observations=LINE):
    return Aim(observations, spaces.Discrete(2))


def search(algorithm="A2C", env=Aim, **options):
    usual = {"total_timesteps": 20, "max_trainings": 2, "n_eval_episodes": 2, "random_state": 0}
    return AgentSearch(algorithm, env, **usual | options)


def trainer_of(folder, *arguments, **options):
    return search(*arguments, **options)._prepare(folder)[0]


def weights(agent):
    return agent.policy.parameters_to_vector()


@pytest.fixture(scope="module")
def fitted():
    return search(max_trainings=8).fit()


@pytest.mark.parametrize(
    ("algorithm", "env"), [(PPO, Aim), (A2C, Aim), (DQN, choose), (SAC, Aim), (TD3, Aim)]
)
@pytest.mark.filterwarnings("ignore:You have specified a mini-batch")
def test_each_algorithm_is_tuned_to_arguments_that_it_takes(algorithm, env):
    fixed = SMALL | ({} if algorithm in (PPO, A2C) else {"learning_starts": 18})
    found = search(algorithm.__name__, env, fixed_params=fixed).fit()
    assert type(found.best_agent_) is algorithm
    assert found.best_agent_.num_timesteps == 20
    assert found.best_params_["policy_kwargs"]["net_arch"] == [4]
    algorithm("MlpPolicy", env(), **found.best_params_).learn(1)
    assert SMALL == {"policy_kwargs": {"net_arch": [4]}}


@pytest.mark.parametrize("algorithm", [PPO, A2C, DQN, SAC, TD3])
def test_the_first_setting_is_the_librarys_default(algorithm, tmp_path):
    env = choose if algorithm is DQN else Aim
    trainer, start = search(algorithm, env, total_timesteps=50_000)._prepare(tmp_path)
    ours = algorithm("MlpPolicy", env(), seed=0, **trainer.arguments(start))
    plain = algorithm("MlpPolicy", env(), seed=0)
    assert np.array_equal(weights(ours), weights(plain))
    for name in start.keys() & vars(plain).keys():
        assert repr(getattr(ours, name)) == repr(getattr(plain, name))


def test_a_subclass_starts_from_its_own_defaults_and_inherits_the_rest(tmp_path):
    class Hasty(A2C):
        def __init__(self, *args, learning_rate=0.1, gamma=0.5, **kwargs):
            super().__init__(*args, learning_rate=learning_rate, gamma=gamma, **kwargs)

    _, start = search(Hasty)._prepare(tmp_path)
    assert (start["learning_rate"], start["gamma"], start["n_steps"]) == (0.1, 0.5, 5)


@pytest.mark.parametrize(
    ("algorithm", "env", "params"),
    [
        (PPO, Aim, {"n_steps": 16, "batch_size": 16, "n_epochs": 1}),  # Longer than a checkpoint.
        (A2C, Aim, {"n_steps": 3}),
        (DQN, choose, {"learning_starts": 5, "exploration_fraction": 0.9}),
    ],
)
def test_the_best_agent_is_that_of_one_plain_training_with_its_schedules(algorithm, env, params):
    fixed = params | {"learning_rate": lambda remaining: 0.01 * (1 + remaining)}
    space = {"gamma": [0.5, 0.9]}
    found = search(algorithm, env, total_timesteps=40, space=space, fixed_params=fixed).fit()
    plain = algorithm("MlpPolicy", env(), seed=found.best_agent_.seed, **found.best_params_)
    assert np.array_equal(weights(plain.learn(40)), weights(found.best_agent_))
    assert found.best_agent_.seed in set(found.history_["seed"])


def test_a_stopped_training_has_taken_no_more_than_its_share_and_is_closed(tmp_path):
    agents = []

    class Kept(A2C):
        def learn(self, *args, **kwargs):
            agents.append(self)
            return super().learn(*args, **kwargs)

    trainer = trainer_of(tmp_path, Kept, total_timesteps=100, n_envs=2)
    Aim.open.clear()
    training = trainer({"n_steps": 12}, 0)
    losses = [next(training) for _ in range(7)]
    assert agents[-1].num_timesteps == 48  # A third rollout would end after step 70.
    assert [len(set(losses[:n])) for n in (2, 4, 7)] == [1, 2, 3]
    assert Aim.open
    training.close()
    assert not Aim.open


def test_built_in_rollouts_do_not_outlast_a_training_by_much(tmp_path):
    found = search("PPO", total_timesteps=50_000, n_envs=8)
    found._prepare(tmp_path)
    assert all(-50_000 % (8 * n) <= 50_000 / 8 for n in found.space_["n_steps"])


def test_the_score_is_the_mean_on_fresh_seeds_and_not_the_best_agents(fitted):
    fresh, earlier = fitted.history_[-3:], fitted.history_[:-3]
    assert set(fresh["seed"]).isdisjoint(earlier["seed"])
    assert (fresh["param_learning_rate"] == fitted.best_params_["learning_rate"]).all()
    returns = fresh["mean_return"]
    assert fitted.best_score_ == pytest.approx(returns.mean())
    assert fitted.best_score_ < returns.max()
    low, high = stats.ttest_1samp(returns, 0).confidence_interval(0.9)
    assert fitted.best_interval_[0] < low < high < fitted.best_interval_[1]
    assert fitted.result_.cost <= 8


def test_score_is_the_best_agents_return_in_new_episodes(fitted):
    targets = np.linspace(-0.95, 1.05, 200)
    actions, _ = fitted.best_agent_.predict(targets[:, None] / 2, deterministic=True)
    expected = -2 * np.abs(actions.ravel() - targets).mean()
    assert fitted.score(n_episodes=500) == pytest.approx(expected, abs=0.1)


def test_neighbouring_seeds_share_no_episodes():
    seeds = np.sort([split_seed(seed) for seed in range(30)], axis=None)
    assert np.diff(seeds).min() > 64


def test_a_fitted_search_pickles_clones_and_shows_its_answer(fitted):
    assert pickle.loads(pickle.dumps(fitted)).score() == fitted.score()
    assert not hasattr(clone(fitted), "best_agent_")
    assert "Mean return on fresh seeds" in fitted._repr_html_()


def test_the_process_is_left_as_it_was(tmp_path, monkeypatch, capsys):
    def state():
        generators = random.getstate(), np.random.get_state(), torch.get_rng_state().numpy()  # noqa: NPY002
        return pickle.dumps(generators), torch.get_num_threads()

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    Aim.open.clear()
    before = state()
    search(verbose=1).fit().score()
    after = state()
    torch.set_num_threads(threads)
    assert after == before
    assert not Aim.open
    assert not [path for path in tmp_path.iterdir() if "torch" not in path.name]
    assert "2.0 trainings" in capsys.readouterr().err


def test_threads_give_the_trainings_of_one_process(tmp_path):
    with ThreadPoolExecutor(2) as executor:
        found = search(executor=executor, max_trainings=4).fit()
    trainer = trainer_of(tmp_path)
    assert all(each.curve == tuple(trainer(each.x, each.seed)) for each in found.result_.history)


def test_a_resumed_search_has_the_same_answer_and_agent(tmp_path):
    first = search(checkpoint=tmp_path / "run", max_trainings=4).fit()
    again = search(checkpoint=tmp_path / "run", max_trainings=4).fit()
    assert (again.best_params_, again.best_score_) == (first.best_params_, first.best_score_)
    assert np.array_equal(weights(again.best_agent_), weights(first.best_agent_))


@pytest.mark.parametrize(
    "change", [{"total_timesteps": 30}, {"fixed_params": {"vf_coef": 0.1}}, {"n_envs": 2}]
)
def test_a_checkpoint_is_refused_after_a_change_that_its_first_evaluation_hides(change, tmp_path):
    options = {"checkpoint": tmp_path / "run", "space": {"gamma": [0.5, 0.9]}}
    search(**options).fit()
    with pytest.raises(ValueError, match="belongs to a different search: it differs in its"):
        search(**options | change).fit()


def test_the_best_agent_of_a_class_that_cannot_be_loaded_is_whole_and_learns_on():
    class Narrow(SAC):
        def __init__(self, policy, env, width, seed=None, gamma=0.9):
            options = {"policy_kwargs": {"net_arch": [width]}, "learning_starts": 17}
            super().__init__(policy, env, seed=seed, gamma=gamma, **options)

    found = search(Narrow, fixed_params={"width": 3}).fit()
    agent = found.best_agent_
    plain = Narrow("MlpPolicy", Aim(), seed=agent.seed, **found.best_params_).learn(20)
    assert np.array_equal(weights(agent), weights(plain))
    assert agent.log_ent_coef.item() == plain.log_ent_coef.item() != 0
    agent.set_env(Aim())
    assert agent.learn(2, reset_num_timesteps=False).num_timesteps == 22


def test_schedules_that_print_alike_are_told_apart():
    rates = [(lambda _, rate=rate: rate) for rate in (0.0, 0.003, 0.01)]
    found = search(space={"learning_rate": rates}, max_trainings=6).fit()
    assert found.best_agent_.learning_rate(1) == found.best_params_["learning_rate"](1)


def test_an_earlier_search_is_a_warm_start(fitted):
    assert search(warm_start=fitted, max_trainings=4).fit().best_agent_.num_timesteps >= 20


@pytest.mark.parametrize(("algorithm", "env"), [(A2C, Aim), (TD3, Aim), (DQN, choose)])
def test_a_training_that_diverges_fails_and_the_search_goes_on(algorithm, env):
    fixed = SMALL | ({} if algorithm is A2C else {"learning_starts": 8, "batch_size": 4})
    space = {"learning_rate": [1e-3, np.inf if algorithm is DQN else 1e30]}
    options = {"max_trainings": 6, "method": "random-search"}  # It stops none before they diverge.
    found = search(algorithm, env, space=space, fixed_params=fixed, **options).fit()
    history = found.history_
    assert history["mean_return"].isna().tolist() == (history["param_learning_rate"] > 1).tolist()
    assert history["mean_return"].isna().any()
    assert found.best_params_["learning_rate"] == 1e-3


def test_if_all_diverge_that_is_the_error():
    with pytest.raises(RuntimeError, match="lower learning rates"):
        search(space={"learning_rate": Float(1e29, 1e30)}).fit()


def test_an_environments_own_error_is_not_taken_for_divergence():
    class Broken(Aim):
        def step(self, action):
            raise ValueError("The simulator is not licensed.")

    with pytest.raises(ValueError, match="not licensed"):
        search(env=Broken).fit()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithm": "PP0"}, "Did you mean 'PPO'"),
        ({"algorithm": dict}, "algorithm must be a name"),
        ({"algorithm": "DQN"}, "DQN cannot train in env: .*only supports .*Discrete"),
        ({"algorithm": "SAC", "env": "CartPole-v1"}, "SAC cannot train in CartPole-v1: .*Box"),
        ({"env": "CartPol-v1"}, "Did you mean 'CartPole-v1'"),
        ({"env": gym.make("CartPole-v1")}, "a function that makes one"),
        ({"env": itertools.repeat(make_vec_env(Aim)).__next__}, "a new environment at each call"),
        ({"env": dict}, "must return a gymnasium.Env"),
        ({"env": lambda: make_vec_env(Aim), "n_envs": 2}, "leave out n_envs"),
        ({"policy": "MLPPolicy"}, "Did you mean 'MlpPolicy'"),
        ({"space": {"learningrate": [1, 2]}}, "Did you mean 'learning_rate'"),
        ({"space": {"net_arch": [[4], [8]]}}, "Did you mean 'policy_kwargs__net_arch'"),
        ({"space": {"gamma": 0.9}}, "is not a range"),
        ({"space": {"gamma": [0.5, 1]}, "fixed_params": {"gamma": 1}}, "in both"),
        ({"algorithm": "PPO", "space": {"batch_size": [1, 64]}}, "must be greater than 1"),
        ({"fixed_params": {"clip_range": 0.1}}, "Unknown argument of A2C 'clip_range'"),
        ({"fixed_params": {"seed": 1}}, "random_state"),
        ({"total_timesteps": 0}, "total_timesteps must be"),
        ({"max_trainings": 1}, "max_trainings must be"),
    ],
)
def test_a_mistake_is_refused_before_any_step(options, message, monkeypatch):
    monkeypatch.delattr(Aim, "step")
    with pytest.raises((TypeError, ValueError), match=message):
        search(**options).fit()


IMAGES = spaces.Box(0, 255, (36, 36, 1), np.uint8)


@pytest.mark.parametrize(
    ("observations", "policy"),
    [(IMAGES, "CnnPolicy"), (spaces.Dict(goal=LINE, view=IMAGES), "MultiInputPolicy")],
)
def test_the_policy_suits_the_observations(observations, policy):
    found = search(env=lambda: choose(observations), total_timesteps=5).fit()
    assert type(found.best_agent_.policy) is A2C.policy_aliases[policy]
    assert found.best_agent_.predict(observations.sample())[0] in (0, 1)


def test_a_normalized_agent_keeps_its_statistics_and_is_scored_on_true_returns():
    seen = []

    class Watched(A2C):
        def predict(self, observation, **options):
            seen.append(observation)
            return super().predict(observation, **options)

    def far_and_generous():
        env = gym.wrappers.TransformObservation(Aim(), lambda x: x + 100, spaces.Box(0, 200, (1,)))
        return gym.wrappers.TransformReward(env, lambda _: 50.0)

    found = search(Watched, lambda: VecNormalize(make_vec_env(far_and_generous, 2))).fit()
    assert found.best_agent_.get_vec_normalize_env().obs_rms.mean == pytest.approx(100, abs=1)
    assert found.best_score_ == 100
    seen.clear()
    assert found.score() == 100
    assert np.abs(seen).max() < 5


def test_an_agent_that_takes_action_masks_is_evaluated_with_them():
    class Masked(A2C):
        def predict(self, observation, action_masks=None, **options):
            return action_masks.argmax(axis=1), None

    class OneWay(Aim):
        def action_masks(self):
            return np.arange(9) == 7

        def step(self, action):
            return self.observe(), float(action), True, False, {}

    assert search(Masked, lambda: OneWay(actions=spaces.Discrete(9))).fit().best_score_ == 7


def test_an_evaluation_without_a_time_limit_ends(tmp_path):
    class Endless(Aim):
        max_episode_steps = None

        def step(self, action):
            return self.observe(), 1.0, False, False, {}

    with pytest.warns(UserWarning, match="no time limit"):
        assert next(trainer_of(tmp_path, env=Endless, n_eval_episodes=1)({}, 0)) == -1000
