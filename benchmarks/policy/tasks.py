"""The tasks, and how a policy is scored on them."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym

HELD_OUT = (
    *("Acrobot-v1", "MountainCarContinuous-v0", "Blackjack-v1", "CliffWalkingSlippery-v1"),
    *("LunarLander-v3", "BipedalWalker-v3", "Pusher-v5", "Humanoid-v5"),
)
DEVELOPMENT = (
    *("CartPole-v1", "Pendulum-v1", "MountainCar-v0", "FrozenLake-v1", "Reacher-v5"),
    *("LunarLanderContinuous-v3", "Hopper-v5", "HalfCheetah-v5"),
)
MAX_EPISODE_STEPS = {"CliffWalkingSlippery-v1": 1000}  # It has no limit of its own.
_LEAST_EPISODES, _LEAST_STEPS = 20, 10_000


def mean_return(env: gym.Env, act: Callable[[Any, dict[str, Any]], Any]) -> float:
    """Play reset seeds 0, 1 and so on, for at least 20 episodes and 10,000 steps."""
    total, steps, episodes = 0.0, 0, 0
    while episodes < _LEAST_EPISODES or steps < _LEAST_STEPS:
        (observation, info), over = env.reset(seed=episodes), False
        while not over:
            observation, reward, terminated, truncated, info = env.step(act(observation, info))
            total, steps, over = total + float(reward), steps + 1, terminated or truncated
        episodes += 1
    return total / episodes
