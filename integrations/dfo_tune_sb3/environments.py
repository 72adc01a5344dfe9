"""The environments in which agents train, and the separate ones in which they are evaluated."""

import inspect
import warnings
from collections.abc import Callable
from contextlib import closing
from copy import deepcopy
from types import SimpleNamespace
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecEnv, unwrap_vec_normalize

from dfo_tune_gym.environments import STEP_CAP, factory
from dfo_tune_gym.environments.layers import Registration, read_registration

_MOST_AT_ONCE = 10  # Episodes of an evaluation, which share each pass through the network.


class Environments:
    """Makes vector environments from the `env` argument.

    Without a time limit, an evaluation's episode is cut at `cap` steps, or at the usual limit if
    that is more, since a deterministic agent may never end it.
    """

    def __init__(self, env: Any, n_envs: int, cap: int) -> None:
        if not (isinstance(env, str) or callable(env)):
            raise TypeError(
                "Each training needs environments of its own, so env must be a Gymnasium id or a "
                f"function that makes one, such as `lambda: gym.make(...)`. It is {env!r:.80}."
            )
        self._make: Callable[[], Any] = factory(env) if isinstance(env, str) else env
        self._n_envs, self._cap = n_envs, max(cap, STEP_CAP)
        if not isinstance(first := self._make(), gym.Env | VecEnv):
            raise TypeError(
                "The function env must return a gymnasium.Env or a Stable-Baselines3 VecEnv, "
                f"got {first!r:.80}."
            )
        with closing(first), closing(self._make()) as second:
            if first.unwrapped is second.unwrapped:
                raise ValueError("The function env must make a new environment at each call.")
            self._vector = isinstance(first, VecEnv)
            self.name, limits = Registration(None, []) if self._vector else read_registration(first)
        self.identity, self._endless = [self.name, limits, n_envs], None in limits
        if self._vector and n_envs != 1:
            raise ValueError("The function env returns a VecEnv, so leave out n_envs.")

    def for_training(self) -> VecEnv:
        return self._make() if self._vector else make_vec_env(self._make, self._n_envs)

    def for_evaluation(self, n_episodes: int) -> VecEnv:
        if self._vector:
            return self._make()
        make = (lambda: _Capped(self._make(), self._cap)) if self._endless else self._make
        return make_vec_env(make, min(n_episodes, _MOST_AT_ONCE))


class _Capped(gym.wrappers.TimeLimit[Any, Any]):
    def step(self, action: Any) -> Any:
        *_, truncated, _ = reply = super().step(action)
        if truncated and self._elapsed_steps == self._max_episode_steps:
            warnings.warn(
                "The environment has no time limit, so an episode of an evaluation was cut at "
                f"{self._max_episode_steps:,} steps. To set one, use gymnasium.wrappers.TimeLimit.",
                stacklevel=1,
            )
        return reply


def mean_return(agent: BaseAlgorithm, env: VecEnv, n_episodes: int, seed: int) -> float:
    """Play seeded episodes with deterministic actions, and give their mean unnormalized return."""
    if (normalizer := unwrap_vec_normalize(env)) is not None:
        normalizer.training = normalizer.norm_reward = False
        if normalizer.norm_obs and (learnt := agent.get_vec_normalize_env()) is not None:
            normalizer.obs_rms = deepcopy(learnt.obs_rms)

    def predict_masked(*arguments: Any, **options: Any) -> Any:
        options["action_masks"] = np.stack(env.env_method("action_masks"))
        return agent.predict(*arguments, **options)

    masked = "action_masks" in inspect.signature(agent.predict).parameters
    player: Any = SimpleNamespace(predict=predict_masked) if masked else agent
    env.seed(seed)
    return float(np.mean(evaluate_policy(player, env, n_episodes, warn=False)[0]))
