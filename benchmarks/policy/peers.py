"""Stable-Baselines3's PPO and sb3-contrib's ARS, trained for some seconds of one core.

The tuned settings are those of hyperparams/ppo.yml and ars.yml in DLR-RM/rl-baselines3-zoo.
"""

import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import torch
from sb3_contrib import ARS
from stable_baselines3 import PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from suite import MAX_EPISODE_STEPS, mean_return

ZOO_PPO: dict[str, dict[str, Any]] = {
    "Acrobot-v1": {"n_envs": 16, "n_steps": 256, "gae_lambda": 0.94, "n_epochs": 4},
    "MountainCarContinuous-v0": {
        "batch_size": 256,
        "n_steps": 8,
        "gamma": 0.9999,
        "learning_rate": 7.77e-5,
        "ent_coef": 0.00429,
        "clip_range": 0.1,
        "gae_lambda": 0.9,
        "max_grad_norm": 5,
        "vf_coef": 0.19,
        "use_sde": True,
        "policy_kwargs": {"log_std_init": -3.29, "ortho_init": False},
    },
    "LunarLander-v3": {
        "normalize": False,
        "n_envs": 16,
        "n_steps": 1024,
        "gae_lambda": 0.98,
        "gamma": 0.999,
        "n_epochs": 4,
        "ent_coef": 0.01,
    },
    "BipedalWalker-v3": {"n_envs": 32, "gamma": 0.999, "clip_range": 0.18},
    "Humanoid-v5": {
        "batch_size": 256,
        "n_steps": 512,
        "gamma": 0.95,
        "learning_rate": 3.56987e-5,
        "ent_coef": 0.00238306,
        "clip_range": 0.3,
        "n_epochs": 5,
        "gae_lambda": 0.9,
        "max_grad_norm": 2,
        "vf_coef": 0.431892,
        "policy_kwargs": {
            "log_std_init": -2,
            "ortho_init": False,
            "activation_fn": torch.nn.ReLU,
            "net_arch": [256, 256],
        },
    },
}

_NARROW = {"policy": "MlpPolicy", "policy_kwargs": {"net_arch": [16]}, "zero_policy": False}
_SMALL = _NARROW | {"learning_rate": 0.018, "delta_std": 0.1, "n_delta": 4, "n_top": 1}
_LARGE = {"learning_rate": 0.02, "delta_std": 0.0075}
ZOO_ARS: dict[str, dict[str, Any]] = {
    "Acrobot-v1": _SMALL,
    "MountainCarContinuous-v0": _SMALL | {"delta_std": 0.2},
    "LunarLander-v3": _SMALL,
    "BipedalWalker-v3": _NARROW | _LARGE | {"n_delta": 64, "n_top": 32, "alive_bonus_offset": -0.1},
    "Humanoid-v5": _LARGE | {"n_delta": 256, "n_top": 256, "alive_bonus_offset": -5},
}


def _flat(env_id: str) -> gym.Env:
    """Make an environment with one-hot observations, since the peers take no Tuple."""
    env = gym.make(env_id, max_episode_steps=MAX_EPISODE_STEPS.get(env_id))
    return gym.wrappers.FlattenObservation(env)


def _ppo(env_id: str, seed: int, settings: dict[str, Any]) -> PPO:
    settings = dict(settings)
    env = make_vec_env(lambda: _flat(env_id), settings.pop("n_envs", 1), seed)
    if settings.pop("normalize", True):
        env = VecNormalize(env, gamma=settings.get("gamma", 0.99))
    return PPO("MlpPolicy", env, seed=seed, **settings)


def _ars(env_id: str, seed: int) -> ARS:
    env = VecNormalize(make_vec_env(lambda: _flat(env_id), seed=seed), norm_reward=False)
    return ARS(env=env, seed=seed, **{"policy": "LinearPolicy", **ZOO_ARS.get(env_id, {})})


PEERS: dict[str, Callable[[str, int], BaseAlgorithm]] = {
    "PPO": lambda env_id, seed: _ppo(env_id, seed, {}),
    "PPO, RL Zoo": lambda env_id, seed: _ppo(env_id, seed, ZOO_PPO[env_id]),
    "ARS": _ars,
}


class _OutOfTime(Exception):
    """ARS does not heed a callback that asks it to stop."""


class _Deadline(BaseCallback):
    def __init__(self, seconds: float) -> None:
        super().__init__()
        self._end = time.process_time() + seconds

    def _on_step(self) -> bool:
        if time.process_time() > self._end:
            raise _OutOfTime
        return True


def run_peer(name: str, env_id: str, seed: int, seconds: float) -> tuple[float, int]:
    """Give a peer's mean return and its steps. An update that is under way is finished."""
    torch.set_num_threads(1)
    model = PEERS[name](env_id, seed)
    try:
        model.learn(10**12, callback=_Deadline(seconds))
    except _OutOfTime:
        if isinstance(model, ARS):  # Its network holds the last perturbation.
            model.policy.load_from_vector(model.weights.cpu())
    normalizer = model.get_vec_normalize_env()

    def act(observation: Any) -> Any:
        inputs = normalizer.normalize_obs(observation) if normalizer else observation
        action = model.predict(inputs, deterministic=True)[0]
        return action if action.ndim else action.item()

    return mean_return(_flat(env_id), lambda observation, _: act(observation)), model.num_timesteps
