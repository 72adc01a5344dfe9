"""One training of an agent, as the generator that `minimize` takes."""

import hashlib
import math
import random
import threading
import warnings
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.save_util import load_from_zip_file, recursive_setattr
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecEnv

from dfo_tune.engine.history import Evaluation
from dfo_tune.problem.description import describe
from dfo_tune_sb3.algorithms import keyword_arguments
from dfo_tune_sb3.environments import Environments, mean_return

N_CHECKPOINTS = 10
_ONE_AT_A_TIME = threading.RLock()  # Trainings in threads would share the global generators.


@contextmanager
def isolated(seed: int) -> Iterator[None]:
    """Seed the global generators, as Stable-Baselines3 does, and restore them afterwards.

    Meanwhile torch has one thread, which is the fastest for small networks and rounds alike in
    every process.
    """
    in_use = torch.cuda.is_initialized()  # type: ignore[no-untyped-call]
    gpus = range(torch.cuda.device_count() if in_use else 0)
    with _ONE_AT_A_TIME, torch.random.fork_rng(gpus), ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        restore.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(1)
        set_random_seed(seed)
        yield


def split_seed(seed: int) -> list[int]:
    """Give the seeds of a training and of its evaluations.

    A search's seeds are consecutive, and so are those of a vector's environments. Used as they
    are, they would give two trainings the same episodes.
    """
    return np.random.default_rng(seed).integers(2**30, size=2).tolist()


@dataclass(frozen=True)
class Trainer:
    """Trains agents, and saves each one that finishes in `folder`, if its worker can see that."""

    algorithm: Any
    policy: type
    environments: Environments
    fixed_params: Mapping[str, Any]
    total_timesteps: int
    n_eval_episodes: int
    folder: Path

    @property
    def checkpoint_identity(self) -> dict[str, Any]:
        """What a checkpoint must match, since a change may not show early in a training."""
        return {
            "algorithm": [self.algorithm.__name__, self.policy.__name__],
            "environment": self.environments.identity,
            "fixed_params": describe(self.fixed_params),
            "total_timesteps": self.total_timesteps,
            "n_eval_episodes": self.n_eval_episodes,
        }

    def arguments(self, params: Mapping[str, Any]) -> dict[str, Any]:
        return keyword_arguments({**self.fixed_params, **params})

    def make_agent(self, params: Mapping[str, Any], env: VecEnv, seed: int) -> BaseAlgorithm:
        with warnings.catch_warnings():  # A short last minibatch does no harm.
            warnings.filterwarnings("ignore", "You have specified a mini-batch size")
            agent = self.algorithm(policy=self.policy, env=env, seed=seed, **self.arguments(params))
        if not (agent.verbose or agent.tensorboard_log):
            agent.set_logger(Logger(None, []))  # Each call of `learn` would leave a folder.
        return agent

    def __call__(self, params: Mapping[str, Any], seed: int) -> Generator[float, None, None]:
        """Yield minus the mean return at each checkpoint, or NaN if the training diverges."""
        own_seed, episode_seed = split_seed(seed)
        with (
            isolated(own_seed),
            closing(self.environments.for_training()) as env,
            closing(self.environments.for_evaluation(self.n_eval_episodes)) as eval_env,
        ):
            agent = self.make_agent(params, env, own_seed)
            losses: list[float] = []
            for checkpoint in range(1, N_CHECKPOINTS + 1):
                try:
                    if self._learn_until(agent, checkpoint / N_CHECKPOINTS) or not losses:
                        with isolated(episode_seed):
                            loss = -mean_return(agent, eval_env, self.n_eval_episodes, episode_seed)
                except Exception as error:
                    # torch's distributions refuse a NaN or a zero scale, also from finite weights.
                    if _is_finite(agent) and "to satisfy the constraint" not in str(error):
                        raise
                    loss = math.nan
                if not (math.isfinite(loss) and _is_finite(agent)):
                    yield math.nan
                    return
                losses.append(loss)
                if checkpoint == N_CHECKPOINTS and self.folder.is_dir():
                    agent.save(self._path(params, seed, losses), include=["_vec_normalize_env"])
                yield loss

    def trained_agent(self, training: Evaluation) -> BaseAlgorithm:
        """Load a finished training's agent. If it ran in an earlier run or far away, repeat it."""
        params, seed = training.x, training.seed or 0
        if not (path := self._path(params, seed, training.curve)).exists():
            path = self._path(params, seed, list(self(params, seed)))
        with isolated(seed), closing(self.environments.for_training()) as env:
            agent = self.make_agent(params, env, seed)  # `load` fails on many a subclass.
        data, networks, tensors = load_from_zip_file(path, device=agent.device)
        vars(agent).update(data or {}, env=None, _last_obs=None, _custom_logger=False)
        agent.set_parameters(networks)
        for name, tensor in (tensors or {}).items():
            recursive_setattr(agent, f"{name}.data", tensor.data)
        return agent

    def _path(self, params: Mapping[str, Any], seed: int, losses: Sequence[float]) -> Path:
        """Name an agent by its losses too, since two schedules may have one description."""
        key = repr([describe(params), seed, list(map(float, losses))])
        return self.folder / f"{hashlib.sha256(key.encode()).hexdigest()}.zip"

    def _learn_until(self, agent: BaseAlgorithm, share: float) -> bool:
        """Train for the rollouts that end within a share of the steps. Say if there were any.

        `learn` is always told all the steps that remain, so that schedules see one whole training.
        """
        before = agent.num_timesteps
        rollout = agent.n_steps * agent.n_envs if isinstance(agent, OnPolicyAlgorithm) else 1
        last_start = share * self.total_timesteps - rollout if share < 1 else math.inf
        if before <= last_start and before < self.total_timesteps:
            with suppress(_PauseError):
                pause = _PauseAfter(last_start)
                agent.learn(self.total_timesteps - before, pause, reset_num_timesteps=not before)
        return agent.num_timesteps > before


class _PauseError(Exception):
    """Leaves `learn` between an update and a rollout, where a callback's False would not."""


class _PauseAfter(BaseCallback):
    def __init__(self, last_start: float) -> None:
        super().__init__()
        self._last_start = last_start

    def _on_rollout_start(self) -> None:
        if self.model.num_timesteps > self._last_start:
            raise _PauseError

    def _on_step(self) -> bool:
        return True


def _is_finite(agent: BaseAlgorithm) -> bool:
    return all(weights.isfinite().all() for weights in agent.policy.parameters())
