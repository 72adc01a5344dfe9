"""Stable-Baselines3's PPO, trained for some seconds of one core.

The tuned settings are those of hyperparams/ppo.yml in DLR-RM/rl-baselines3-zoo.
"""

import time
from typing import Any

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from benchmarks.harness.suite import Values
from benchmarks.policy.tasks import MAX_EPISODE_STEPS, mean_return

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


def _flat(env_id: str) -> gym.Env:
    """Make an environment with one-hot observations, since PPO takes no Tuple."""
    env = gym.make(env_id, max_episode_steps=MAX_EPISODE_STEPS.get(env_id))
    return gym.wrappers.FlattenObservation(env)


def ppo(env_id: str, seed: int, seconds: float, zoo: bool = False) -> Values:
    """Give the mean return and the steps. An update that is under way is finished."""
    settings = dict(ZOO_PPO.get(env_id, {}) if zoo else {})
    env = make_vec_env(lambda: _flat(env_id), settings.pop("n_envs", 1), seed)
    if settings.pop("normalize", True):
        env = VecNormalize(env, gamma=settings.get("gamma", 0.99))
    model, end = PPO("MlpPolicy", env, seed=seed, **settings), time.process_time() + seconds
    model.learn(10**12, callback=lambda *_: time.process_time() < end)
    normalizer = model.get_vec_normalize_env()

    def act(observation: Any, _: Any) -> Any:
        inputs = normalizer.normalize_obs(observation) if normalizer else observation
        action = model.predict(inputs, deterministic=True)[0]
        return action if action.ndim else action.item()

    return {"loss": -mean_return(_flat(env_id), act), "steps": model.num_timesteps}
