from copy import deepcopy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces

from dfo_tune import PolicySearch


@pytest.fixture(scope="session")
def pendulum():
    """A briefly trained policy with a hidden layer."""
    return PolicySearch("Pendulum-v1", policy="mlp", max_steps=8000, random_state=0).fit()


@pytest.fixture
def toy():
    """Give a factory of environments that show random observations and pay by a function."""

    class Toy(gym.Env):
        def __init__(self, observations, actions, pay, length):
            self.observation_space, self.action_space = observations, actions
            self.pay, self.length = pay, length

        def reset(self, *, seed=None, options=None):
            super().reset(seed=seed)
            self.observation_space.seed(seed)
            self.time, self.shown = 0, self.observation_space.sample()
            return self.shown, {}

        def step(self, action):
            assert self.action_space.contains(action), action
            reward = float(self.pay(self.shown, action))
            self.time, self.shown = self.time + 1, self.observation_space.sample()
            return self.shown, reward, self.time == self.length, False, {}

    def factory(pay, observations=None, actions=None, length=10):
        observations = spaces.Box(-1, 1, (2,)) if observations is None else observations
        actions = spaces.Box(-1, 1, (1,)) if actions is None else actions
        return lambda: Toy(deepcopy(observations), actions, pay, length)

    return factory


@pytest.fixture
def counted():
    """Give a factory of an id's environments that logs their steps, seeds and closings."""

    class Counting(gym.Wrapper):
        steps = made = closed = 0
        fail_at, failure = np.inf, KeyboardInterrupt

        def __init__(self, env_id="CartPole-v1"):
            super().__init__(gym.make(env_id))
            Counting.made += 1

        def reset(self, *, seed=None, options=None):
            Counting.seeds.append(seed)
            return super().reset(seed=seed, options=options)

        def step(self, action):
            if Counting.steps >= Counting.fail_at:
                raise Counting.failure
            Counting.steps += 1
            return super().step(action)

        def close(self):
            Counting.closed += 1

    Counting.seeds = []
    return Counting
