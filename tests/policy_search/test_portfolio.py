import time
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces

from dfo_tune import PolicySearch
from dfo_tune_gym.training import loop, planning
from dfo_tune_gym.training.finalists import Finalists
from dfo_tune_gym.training.portfolio import Arm, Portfolio, Start


def fit(env, max_steps, **options):
    return PolicySearch(env, max_steps=max_steps, random_state=0, **options).fit()


def race(*curves, lineup=1, budget=1000):
    """Play arms whose return is a function of their own steps, and give the steps of each."""
    arms, waiting = [], [Start(curve, 0.1) for curve in curves]
    steps_budget = SimpleNamespace(
        share=lambda steps, _: steps / budget,
        progress=lambda: sum(arm.steps for arm in arms) / budget,
    )

    def start(each):
        arms.append(Arm(each.make, each.opening, 1))
        return arms[-1]

    def challenger(arms, leader):
        return waiting[len(arms)] if len(arms) < len(waiting) else None

    portfolio = Portfolio(steps_budget, waiting[:lineup], challenger, start, baseline=0)
    while steps_budget.progress() < 1:
        arm = portfolio.choose()
        arm.steps += 10
        arm.record([arm.learner(arm.steps)] * 2)
    return [arm.steps for arm in arms]


def test_a_learner_that_keeps_improving_keeps_the_budget():
    assert race(lambda steps: steps, lambda _: 0) == [1000]


def test_a_plateau_starts_another_which_takes_over_if_it_is_better():
    assert race(lambda _: 50, lambda steps: steps) == [100, 900]


def test_a_slow_starter_is_followed_while_it_may_catch_up():
    assert race(lambda _: 180, lambda steps: steps, lineup=2) == [100, 900]


def test_poor_challengers_get_only_their_openings_and_the_leader_gets_the_end():
    assert race(lambda _: 50, *[lambda steps: steps / 100] * 20) == [300] + [100] * 7


@pytest.fixture
def started(monkeypatch):
    """List the methods of the learners that runs start."""
    names, start = [], loop.Training._start

    def logged(self, each):
        names.append((arm := start(self, each)).learner.name)
        return arm

    monkeypatch.setattr(loop.Training, "_start", logged)
    return names


def test_a_rule_beyond_a_linear_policy_goes_to_ppo_and_every_step_counts(toy, started):
    taken = []

    def pay(observation, action):
        taken.append(action)
        return action == (observation[0] * observation[1] > 0)

    search = fit(toy(pay, actions=spaces.Discrete(2)), 26_000, max_episode_steps=10)
    assert len(taken) == search.n_steps_ <= 26_000
    assert (started[:2], search.method_) == (["cma-es", "ppo"], "ppo")
    assert search.score() > 9


def test_a_reward_that_noise_on_actions_never_finds_goes_to_the_search_over_weights():
    search = fit("MountainCar-v0", 100_000)
    assert search.method_ == "cma-es"
    assert search.score() > -130  # Failure earns -200, and the best policies about -100.


def test_many_weights_and_few_episodes_leave_out_the_search_over_weights(toy, started):
    env = toy(lambda o, action: -abs(action[0] - o[0]), spaces.Box(-1, 1, (200,)))
    fit(env, 30_000, max_episode_steps=10, target=-4)
    assert started == ["ppo"]


@pytest.mark.parametrize("max_time", [10, 3600])
def test_a_time_limit_is_planned_by_the_measured_speed(monkeypatch, max_time):
    now, planned = [1.0], []

    class Timed(gym.Wrapper):
        def step(self, action):
            now[0] += 1e-3
            return super().step(action)

    def plan(self, request, first, steps):
        planned.append(steps)
        raise KeyboardInterrupt

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(planning.LearnerPlan, "__init__", plan)
    with pytest.raises(KeyboardInterrupt):
        fit(lambda: Timed(gym.make("CartPole-v1")), None, max_time=max_time)
    assert planned == [pytest.approx(1000 * max_time, rel=0.01)]
    assert now[0] - 1 < min(0.03 * max_time, 1.5)


def test_ample_time_beside_a_limit_on_steps_changes_nothing():
    timed, untimed = (fit("CartPole-v1", 3000, max_time=seconds) for seconds in (10**6, None))
    assert np.array_equal(timed.policy_.weights, untimed.policy_.weights)


def test_a_batch_that_overruns_the_time_leaves_an_answer(monkeypatch, toy):
    now = [1.0]

    def pay(observation, action):
        now[0] += 1e-3 if now[0] < 4 else 0.1
        return action == observation

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    env = toy(pay, spaces.Discrete(2), spaces.Discrete(2), length=1)
    assert fit(env, None, max_time=5, max_episode_steps=1).score() == 1


def test_a_lucky_pair_of_episodes_does_not_outrank_many_good_ones():
    finalists = Finalists()
    for name, returns in [("lucky", [1, 1]), ("good", [1, -1, 1] * 100), ("poor", [1, -1] * 150)]:
        finalists.pool(returns)
        finalists.add(name, (0, np.mean(returns)), len(returns))
    assert finalists.best == "good"


def test_a_race_gives_one_result_with_any_workers():
    alone, shared = (fit("CartPole-v1", 25_000, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert np.array_equal(alone.policy_.weights, shared.policy_.weights)
    assert alone.history_["mean_return"].equals(shared.history_["mean_return"])


@pytest.mark.parametrize("max_steps", [26_000, 40_000])
def test_a_short_run_turns_to_the_weights_where_ppo_finds_no_reward(max_steps):
    """Too few episodes for the search to open the run. Without success, Acrobot earns -500."""
    assert fit("Acrobot-v1", max_steps).score(n_episodes=4) > -300
