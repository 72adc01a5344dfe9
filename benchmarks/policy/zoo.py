"""The tasks, with RL Zoo's tuned settings for augmented random search.

The figures are from hyperparams/ars.yml in DLR-RM/rl-baselines3-zoo, and where that is silent
they are sb3-contrib's defaults.
"""

import math
from typing import Any, NamedTuple

import gymnasium as gym
import torch

from dfo_tune import ARS, PolicySearch


class Tuned(NamedTuple):
    learning_rate: float
    delta_std: float
    n_delta: int
    n_top: int
    hidden: int = 0
    normalize: bool = True
    alive_bonus: float = 0.0


class Goal(NamedTuple):
    mean_return: float | None
    steps: int
    tuned: Tuned | None = None


_SMALL = Tuned(0.018, 0.1, 4, 1, hidden=16)
GOALS = {
    "CartPole-v1": Goal(475, 20_000, Tuned(0.02, 0.05, 2, 2, normalize=False)),
    "Acrobot-v1": Goal(-90, 200_000, _SMALL),
    "MountainCarContinuous-v0": Goal(90, 200_000, _SMALL._replace(delta_std=0.2)),
    "Pendulum-v1": Goal(-200, 1_000_000, _SMALL),
    "LunarLanderContinuous-v3": Goal(200, 1_000_000, _SMALL),
    "Swimmer-v5": Goal(340, 300_000, Tuned(0.02, 0.01, 1, 1, normalize=False)),
    "Hopper-v5": Goal(3000, 1_000_000, Tuned(0.01, 0.025, 8, 4, alive_bonus=1)),
    "HalfCheetah-v5": Goal(4000, 1_000_000, Tuned(0.02, 0.03, 32, 4)),
    "Walker2d-v5": Goal(None, 1_000_000),
    "Ant-v5": Goal(None, 1_000_000),
}


def tuned_search(env_id: str, seed: int) -> PolicySearch:
    """Give our `ars` with the Zoo's network and settings."""
    _, steps, tuned = GOALS[env_id]

    def make() -> gym.Env:
        env = gym.make(env_id, disable_env_checker=True)
        return gym.wrappers.TransformReward(env, lambda reward: reward - tuned.alive_bonus)

    env = make()
    inputs, space = env.observation_space.shape[0], env.action_space
    outputs = space.shape[0] if space.shape else int(space.n)
    policy: Any = "linear"
    if tuned.hidden:
        torch.manual_seed(seed)
        layers = torch.nn.Linear(inputs, tuned.hidden), torch.nn.Linear(tuned.hidden, outputs)
        squash = [torch.nn.Tanh()] if space.shape else []
        policy = torch.nn.Sequential(layers[0], torch.nn.ReLU(), layers[1], *squash)
    # Our unit is one over the root of a layer's inputs. Two layers share their geometric mean.
    unit = math.sqrt(math.sqrt((inputs + 1) * ((tuned.hidden or inputs) + 1)))
    method = ARS(tuned.learning_rate * unit, tuned.delta_std * unit, tuned.n_delta, tuned.n_top)
    options = {"normalize": tuned.normalize, "max_steps": steps, "random_state": seed}
    return PolicySearch(make, policy=policy, method=method, **options)
