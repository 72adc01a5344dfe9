"""The built-in search spaces. They are narrow, since a search has only tens of trainings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Dict
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from dfo_tune.checks import is_number
from dfo_tune.problem.spaces.dimensions import Float, Int

_DISCOUNTS = [0.9, 0.95, 0.98, 0.99, 0.995]
_ON_POLICY = {
    "learning_rate": Float(1e-4, 5e-3, log=True),
    "gamma": _DISCOUNTS,
    "gae_lambda": [0.8, 0.9, 0.95, 1.0],
    "ent_coef": [0.0, 0.001, 0.01],
    "batch_size": [32, 64, 128, 256],
    "n_epochs": [5, 10, 20],
    "clip_range": [0.1, 0.2, 0.3, 0.4],
}
_Q_LEARNING = {
    "learning_rate": Float(1e-4, 5e-3, log=True),
    "gamma": _DISCOUNTS,
    "batch_size": [32, 64, 128],
    "train_freq": [1, 2, 4, 8],
    "target_update_interval": Int(30, 10_000, log=True),
    "exploration_fraction": Float(0.05, 0.5, log=True),
    "exploration_final_eps": Float(0.01, 0.2, log=True),
    "policy_kwargs__net_arch": [None, [256, 256]],
}
_ACTOR_CRITIC = {
    "learning_rate": Float(1e-4, 3e-3, log=True),
    "gamma": _DISCOUNTS,
    "batch_size": [64, 128, 256, 512],
    "tau": Float(0.002, 0.05, log=True),
}
_ACTION_NOISES = 0.1, 0.3  # Standard deviations, for actions that are scaled to [-1, 1].
_FEWEST_ROLLOUTS = 8  # A training ends with a whole rollout, so it may be longer by one of these.


def built_in_space(
    algorithm: type, defaults: Mapping[str, Any], env: VecEnv, total_timesteps: int
) -> dict[str, Any]:
    """Give the ranges of those arguments that an algorithm takes, around their defaults."""
    space: dict[str, Any]
    if issubclass(algorithm, OnPolicyAlgorithm):
        space = dict(_ON_POLICY)
        if isinstance(env.action_space, Box):
            space["policy_kwargs__log_std_init"] = Float(-2.0, 0.0)
    elif not issubclass(algorithm, OffPolicyAlgorithm):
        raise ValueError(f"There is no built-in space for {algorithm.__name__}. Give a space.")
    elif not isinstance(env.action_space, Box):
        space = dict(_Q_LEARNING)
        if not isinstance(env.observation_space, Dict):  # Their buffer has no n-step returns.
            space["n_steps"] = [1, 3, 5]
    else:
        space = dict(_ACTOR_CRITIC)
        if "ent_coef" not in defaults:  # A deterministic policy does not explore by itself.
            ones = np.ones(env.action_space.shape)
            noises = (NormalActionNoise(0 * ones, sigma * ones) for sigma in _ACTION_NOISES)
            space["action_noise"] = [None, *noises]
    space = {name: _holding(space[name], defaults[name]) for name in space if name in defaults}
    if issubclass(algorithm, OnPolicyAlgorithm) and is_number(defaults.get("n_steps")):
        space["n_steps"] = _rollout_lengths(defaults, total_timesteps / env.num_envs)
    return space


def _holding(values: Any, default: Any) -> Any:
    """Widen a range to hold a default, which differs from one class to another."""
    if not is_number(default):
        return values
    if isinstance(values, list):
        return values if default in values else [*values, default]
    if values.log and default <= 0:
        return values
    return replace(values, low=min(values.low, default), high=max(values.high, default))


def _rollout_lengths(defaults: Mapping[str, Any], steps_per_env: float) -> list[int]:
    """Give the values of `n_steps`. Only an algorithm without minibatches has short rollouts."""
    lengths = [2**i for i in (range(5, 12) if "batch_size" in defaults else range(3, 7))]
    default, slack = defaults["n_steps"], steps_per_env / _FEWEST_ROLLOUTS
    fitting = {length for length in lengths if length <= slack}
    if -steps_per_env % default <= slack:
        fitting.add(default)
    return sorted(fitting) or [max(int(slack), 2)]
