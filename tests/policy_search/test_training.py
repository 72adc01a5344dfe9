import json
import time
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from sklearn import clone
from sklearn.exceptions import NotFittedError

from dfo_tune import ARS, PolicySearch, list_methods


def fit(env, max_steps, **options):
    return PolicySearch(env, max_steps=max_steps, **{"random_state": 0, **options}).fit()


def follow(observation, action):
    return -abs(action[0] - observation[0])


def test_the_default_solves_cartpole():
    search = fit("CartPole-v1", 20_000)
    assert search.score() >= 475
    assert search.method_ == "cma-es"
    assert list(search.history_) == ["steps", "seconds", "mean_return", "n_episodes"]
    assert search.history_["steps"].is_monotonic_increasing
    assert search.history_["mean_return"].iloc[0] < 50


def test_a_reward_that_comes_late_is_not_lost_to_short_episodes():
    assert fit("MountainCarContinuous-v0", 100_000).score(n_episodes=5) > 85


@pytest.mark.filterwarnings("ignore:.*settotalmass")
def test_a_mujoco_task_improves():
    search = fit("InvertedPendulum-v5", 15_000)
    assert search.score(n_episodes=3) > 10 * search.history_["mean_return"].iloc[0]


@pytest.mark.parametrize("method", [info.name for info in list_methods() if info.general])
def test_every_method_learns(method, toy):
    search = fit(toy(follow), 2500, method=method, max_episode_steps=10)
    assert search.method_ == method
    assert search.score() > -3.5  # Doing nothing earns -5.


@pytest.mark.filterwarnings("ignore:The budget ended")
@pytest.mark.parametrize("max_steps", [1, 37, 499, 501, 3333])
@pytest.mark.parametrize("method", ["auto", "successive-halving"])
def test_every_step_is_counted_and_none_passes_the_budget(counted, max_steps, method):
    search = fit(counted, max_steps, method=method)
    assert counted.steps == search.n_steps_ <= max_steps
    assert search.predict(np.zeros(4)) in (0, 1)


def test_a_budget_too_small_to_learn_is_reported():
    with pytest.warns(UserWarning, match="untrained. Give a larger max_steps"):
        fit("Pendulum-v1", 300)


def test_a_target_stops_the_run_once_it_is_confirmed():
    search = fit("CartPole-v1", 500_000, target=475)
    assert search.n_steps_ < 50_000
    assert search.history_["n_episodes"].iloc[-1] >= 10
    assert search.score() >= 475


def test_a_time_limit_alone_ends_the_run(toy):
    def slow(observation, action):
        time.sleep(1e-4)
        return follow(observation, action)

    search = fit(toy(slow), None, max_time=0.5, max_episode_steps=10)
    assert 0 < search.n_steps_ < 6000  # The sleep alone allows no more.


def test_scores_come_from_seeds_that_training_never_used(counted):
    search = fit(counted, 3000)
    trained = set(counted.seeds)
    counted.seeds.clear()
    search.score(n_episodes=7)
    assert counted.seeds == list(range(7))
    assert min(trained) > 10**6


def test_short_episodes_are_used_only_by_the_default(toy):
    def resets(method):
        lengths = []

        class Logged(gym.Wrapper):
            def reset(self, **options):
                lengths.append(getattr(self.env, "time", 0))
                return super().reset(**options)

        make = toy(follow, length=80)
        fit(lambda: Logged(make()), 20_000, method=method, max_episode_steps=80, normalize=False)
        return set(lengths) - {0}

    assert resets("cma-es") == {80}
    assert {10, 80} <= resets("auto")


def test_equal_returns_are_reported_and_leave_the_weights_finite(toy):
    actions = []
    env = toy(lambda _, action: actions.append(action[0]) or 0, actions=spaces.Box(-np.inf, np.inf))
    with pytest.warns(UserWarning, match="same return"):
        search = fit(env, 3000, max_episode_steps=10)
    assert np.isfinite(search.policy_.weights).all()
    assert np.std(actions[1500:2500]) > 10 * np.std(actions[:200])


def test_an_endless_episode_is_capped_and_reported(toy):
    with pytest.warns(UserWarning, match="no time limit.*truncated at 1,000"):
        search = fit(toy(lambda *_: 1, length=None), 20_000, target=1000)
    assert search.history_["mean_return"].tolist() == [1000]


def test_the_units_of_observations_and_rewards_do_not_matter(toy):
    def shifted(observation, action):
        return 1e6 * follow((observation - 5000) / 1000, action) - 1e7

    env = toy(shifted, spaces.Box(4000, 6000, (2,)))
    assert (fit(env, 4000, max_episode_steps=10).score() + 1e8) / 1e6 > -1


def test_state_that_survives_a_reset_does_no_harm(toy):
    drift = iter(np.random.default_rng(0).normal(0, 0.1, 10**4))
    env = toy(lambda observation, action: follow(observation, action) + next(drift))
    assert fit(env, 4000, max_episode_steps=10).score() > -2


@pytest.mark.parametrize("broken", ["reward", "observation"])
def test_nan_is_an_error_that_keeps_the_best_policy(counted, broken):
    class Failing(counted):
        def step(self, action):
            observation, reward, *rest = super().step(action)
            poison = np.nan if counted.steps > 15_000 else 1
            if broken == "reward":
                return observation, reward * poison, *rest
            return observation * poison, reward, *rest

    search = PolicySearch(Failing, max_steps=50_000, random_state=0)
    with pytest.raises(ValueError, match=rf"{broken} that is NaN.*reset\(seed=\d+\)"):
        search.fit()
    assert search.policy_.evaluate("CartPole-v1", 5).mean() > 100
    assert counted.made == counted.closed


def test_ctrl_c_keeps_the_best_policy(counted):
    counted.fail_at = 15_000
    search = PolicySearch(counted, random_state=0)
    with pytest.raises(KeyboardInterrupt):
        search.fit()
    assert search.policy_.evaluate("CartPole-v1", 5).mean() > 100


def test_training_goes_on_from_a_policy_and_does_not_lose_it():
    trained = fit("CartPole-v1", 20_000).policy_
    again = fit("CartPole-v1", 15_000, policy=trained, random_state=1)
    assert again.history_["mean_return"].iloc[0] == 500
    assert again.score() >= 475


def test_a_hidden_layer_comes_with_a_budget_that_affords_it(toy):
    def size(max_steps, **options):
        search = fit(toy(follow), max_steps, max_episode_steps=10, target=-100, **options)
        return len(search.policy_.weights)

    assert size(1000) == size(10**6, policy="linear") == 3
    assert size(10**6) > size(1000, policy="mlp") > 3
    assert size(1000, policy=(4, 5)) == 3 * 4 + 5 * 5 + (5 + 2 + 1)


def test_memory_does_not_grow_with_the_run(toy):
    def peak(max_steps):
        tracemalloc.start()
        fit(toy(follow, length=1), max_steps, policy=(64, 64), max_episode_steps=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(4000) < 1.3 * peak(400)


def test_it_follows_scikit_learn():
    env = gym.make("CartPole-v1")
    search = PolicySearch(env, method=ARS(), max_steps=2000, random_state=0)
    with pytest.raises(NotFittedError):
        search.predict(np.zeros(4))
    copy = clone(search.fit()).set_params(method__step=0.5)
    assert (copy.env, copy.method.step, search.method.step) == (env, 0.5, ARS().step)
    assert not hasattr(copy, "policy_")
    first = search.policy_.weights
    assert np.array_equal(search.fit().policy_.weights, first)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_steps": 0}, "max_steps must be a whole number"),
        ({"max_time": -1}, "max_time must"),
        ({"target": np.nan}, "target must"),
        ({"max_episode_steps": 0.5}, "max_episode_steps must"),
        ({"policy": "liner"}, "Did you mean 'linear'"),
        ({"policy": (0,)}, "width must"),
        ({"policy": 3}, "policy must be"),
        ({"policy": (3000, 3000)}, "the limit is 2,000,000"),
        ({"method": "cmaes"}, "Did you mean 'cma-es'"),
        ({"method": "bayes", "policy": (64,)}, "at most 200 weights.*cma-es"),
        ({"n_jobs": 0}, "n_jobs must"),
    ],
)
def test_bad_arguments_are_refused_before_any_step(counted, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        PolicySearch(counted, **options).fit()
    assert counted.steps == 0


@pytest.mark.parametrize("method", [info.name for info in list_methods() if info.needs_fidelities])
def test_the_horizon_is_a_fidelity(method, tmp_path):
    options = {"method": method, "max_steps": 4000, "checkpoint": tmp_path / "run"}
    search = PolicySearch("Pendulum-v1", max_episode_steps=80, random_state=0, **options).fit()
    lines = map(json.loads, (tmp_path / "run").read_text().splitlines())
    lengths = [rollout[1] for line in lines for rollout in line.get("rollouts", [])]
    assert lengths.count(10) > 20
    assert (lengths[-1], search.n_steps_) == (80, sum(lengths))


def test_a_vast_budget_does_not_make_a_vast_population():
    search = PolicySearch("CartPole-v1", max_steps=10**15, target=30, random_state=0).fit()
    assert search.n_steps_ < 300_000
