"""Returns equal a plain loop's, through wrappers, time limits and vector modes."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

from dfo_tune import PolicySearch


class Endless(gym.Env):
    """Pays 1 for each step."""

    observation_space, action_space = spaces.Box(0, 1, (1,), np.float64), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.zeros(1), {}

    def step(self, action):
        return np.zeros(1), 1.0, False, False, {}


class Brief(Endless):
    """Pays at random, and often ends at once."""

    def step(self, action):
        return np.zeros(1), self.np_random.random(), self.np_random.random() < 0.6, False, {}


def swing():
    return gym.make("Pendulum-v1", max_episode_steps=8)


def fit(env, max_steps=150, **options):
    return PolicySearch(env, max_steps=max_steps, random_state=0, **options).fit().policy_


@pytest.fixture(scope="module")
def policy():
    return fit(Brief, max_episode_steps=5)


@pytest.mark.parametrize(
    "wrap",
    [
        wrappers.Autoreset,
        wrappers.ClipAction,
        wrappers.RecordEpisodeStatistics,
        partial(wrappers.DelayObservation, delay=2),
        partial(wrappers.FrameStackObservation, stack_size=2),
        partial(wrappers.MaxAndSkipObservation, skip=3),
        partial(wrappers.RescaleAction, min_action=np.float32(0), max_action=np.float32(1)),
        partial(wrappers.StickyAction, repeat_action_probability=0.3),
        partial(wrappers.TimeAwareObservation, flatten=False),
        partial(wrappers.TransformReward, func=lambda reward: 2 * reward),
    ],
    ids=lambda wrap: getattr(wrap, "func", wrap).__name__,
)
def test_a_wrapped_environment_gives_a_plain_loops_returns(as_form, plain_loop, wrap):
    def make():
        return wrap(swing())

    policy = fit(make)
    for form in ("function", "object", "async NextStep"):
        assert np.allclose(policy.evaluate(as_form(form, make), 3), plain_loop(policy, make(), 3))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ClipReward", {"min_reward": -3.0}),
        ("RecordEpisodeStatistics", {}),
        ("ReshapeObservation", {"shape": (3, 1)}),
        ("TransformReward", {"func": lambda reward: 2 * reward}),
    ],
)
def test_a_vector_wrapper_gives_its_single_twins_returns(plain_loop, name, options):
    env = getattr(wrappers.vector, name)(SyncVectorEnv([swing] * 2), **options)
    policy, twin = fit(env), getattr(wrappers, name)(swing(), **options)
    assert np.allclose(policy.evaluate(env, 3), plain_loop(policy, twin, 3))


def test_no_pending_autoreset_costs_an_episode_its_seed(in_each_form, plain_loop, policy):
    env, wanted = in_each_form(Brief), plain_loop(policy, Brief(), 9)
    assert policy.evaluate(env, 9).tolist() == policy.evaluate(env, 9).tolist() == wanted


def test_a_pending_autoreset_passes_neither_from_the_user_nor_to_them(as_form, policy):
    def make():
        return wrappers.TimeLimit(Endless(), 1)

    env, actions = as_form("async NextStep", make), np.zeros(2, int)
    env.reset()
    env.step(actions)
    assert policy.evaluate(env, 2).tolist() == [1, 1]
    env.reset()
    assert env.step(actions)[1].tolist() == [1, 1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ["function", "bare sync", "sync SameStep", "shared memory"])
def test_a_time_limit_needs_no_spec(as_form, policy, form):
    class Declared(Endless):
        max_episode_steps = 1002

    for make in (Declared, lambda: gym.Wrapper(wrappers.TimeLimit(Endless(), 1002))):
        assert policy.evaluate(as_form(form, make), 1).tolist() == [1002]


@pytest.mark.parametrize("kind", [SyncVectorEnv, AsyncVectorEnv])
def test_each_slot_keeps_its_own_time_limit(policy, kind):
    env = kind([lambda n=n: wrappers.TimeLimit(Endless(), n) for n in (3, 7)])
    assert policy.evaluate(env, 2).tolist() == [3, 7]
    env.close()


def test_a_limit_that_cannot_be_extended_is_reported(policy):
    with pytest.warns(UserWarning, match="cannot extend .* 3 steps"):
        policy.evaluate(wrappers.TimeLimit(Endless(), 3), 1, max_episode_steps=9)


@pytest.mark.parametrize("form", ["function", "shared memory"])
@pytest.mark.parametrize("wrap", [wrappers.NormalizeObservation, wrappers.NormalizeReward])
def test_running_statistics_in_the_environment_are_reported(as_form, form, wrap):
    with pytest.warns(UserWarning, match="running statistics"):
        fit(as_form(form, lambda: wrap(swing())))


@pytest.mark.parametrize("form", ["function", "bare sync"])
def test_environments_may_write_into_one_buffer(as_form, plain_loop, form):
    buffer = np.zeros(3, np.float32)

    def write(observation):
        buffer[:] = observation
        return buffer

    def make():
        return wrappers.TransformObservation(swing(), write, None)

    policy = fit(as_form(form, make))
    assert np.array_equal(policy.weights, fit(swing).weights)
    assert policy.evaluate(as_form(form, make), 4).tolist() == plain_loop(policy, swing(), 4)


def test_a_function_that_gives_one_object_again_is_refused_and_leaves_it_open(counted):
    env = counted()
    with pytest.raises(ValueError, match="same object twice"):
        fit(lambda: env, 2000)
    assert counted.closed == 0
