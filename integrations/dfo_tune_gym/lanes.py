"""Environments that step together. An episode leaves its lane when it ends."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import Env
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv

from dfo_tune.types import Array, Indices
from dfo_tune_gym.observations import Observations

# For each running episode: its observation and reward, and whether it terminated or was truncated.
Step = tuple[Array, Any, Any, Any]

_WIDTH = 32  # More environments would take memory, and save little more time on inference.


class Lanes(ABC):
    """Runs up to `width` episodes at once.

    Attributes
    ----------
    together : int
        How many lanes take a step whenever one does.
    idle_steps : int
        The steps since `reset` that were taken in lanes without an episode.
    cost_key : str or None
        The entry of `info` to read.
    costs
        Its values in the last step, for each running episode.
    """

    width: int
    together = 1
    idle_steps = 0
    cost_key: str | None = None
    costs: Any = 0.0

    @abstractmethod
    def reset(self, seeds: list[int]) -> Array:
        """Start an episode for each seed, and give their observations."""

    @abstractmethod
    def step(self, actions: np.ndarray[Any, Any]) -> Step: ...

    @abstractmethod
    def keep(self, rows: Indices) -> None:
        """Go on with only some of the running episodes."""

    @abstractmethod
    def close(self) -> None:
        """Close the environments, unless they are the user's own."""

    def _cost(self, info: dict[str, Any]) -> Any:
        if self.cost_key not in info:
            raise ValueError(
                f"A step's info has no {self.cost_key!r}, only {list(info)}. Name the cost with "
                "cost_key, and let every step report it, if only as 0."
            )
        return info[self.cost_key]


class SeparateLanes(Lanes):
    """Ordinary environments, of which more are made as they are needed."""

    def __init__(
        self,
        observations: Observations,
        envs: Sequence[Env[Any, Any]],
        make: Callable[[], Env[Any, Any]] | None,
    ) -> None:
        self._flatten, self._make = observations.from_list, make
        self.envs, self.width = list(envs), len(envs) if make is None else _WIDTH

    def reset(self, seeds: list[int]) -> Array:
        while self._make is not None and len(self.envs) < len(seeds):
            self.envs.append(self._make())
        running = self.envs[: len(seeds)]
        self._steppers = [env.step for env in running]
        starts = [env.reset(seed=seed)[0] for env, seed in zip(running, seeds, strict=True)]
        return self._flatten(starts)

    def step(self, actions: np.ndarray[Any, Any]) -> Step:
        # Tables of transitions are indexed by Python's own integers.
        each = actions.tolist() if actions.ndim == 1 and actions.dtype.kind == "i" else actions
        replies = [step(action) for step, action in zip(self._steppers, each, strict=True)]
        observations, rewards, terminated, truncated, infos = zip(*replies, strict=True)
        if self.cost_key is not None:
            self.costs = [self._cost(info) for info in infos]
        return self._flatten(observations), rewards, terminated, truncated

    def keep(self, rows: Indices) -> None:
        self._steppers = [self._steppers[row] for row in rows]

    def close(self) -> None:
        for env in self.envs if self._make else ():
            env.close()


class VectorLanes(Lanes):
    """A vector environment. Only each lane's first episode counts, whatever resets it after."""

    def __init__(self, observations: Observations, env: Any, *, owned: bool) -> None:
        self._flatten, self._env, self._owned = observations.from_batch, env, owned
        self.width = self.together = env.num_envs
        self._manual = env.metadata.get("autoreset_mode") == AutoresetMode.DISABLED

    def reset(self, seeds: list[int]) -> Array:
        self._running, self.idle_steps = np.arange(len(seeds)), 0
        own_seeds = isinstance(self._env.unwrapped, SyncVectorEnv | AsyncVectorEnv)
        padded: list[int | None] = [*seeds, *seeds[:1] * (self.width - len(seeds))]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "EnvPool seeds are fixed")
            batch, _ = self._env.reset(seed=padded if own_seeds else seeds[0])
        return self._flatten(batch)[self._running]

    def step(self, actions: np.ndarray[Any, Any]) -> Step:
        running = self._running
        padded = actions[:1].repeat(self.width, axis=0)
        padded[running] = actions
        batch, rewards, terminated, truncated, infos = self._env.step(padded)
        if self.cost_key is not None:
            self.costs = np.zeros(self.width)
            if (finals := infos.get("final_info")) is not None:  # Of lanes that have been reset.
                self.costs = np.where(infos["_final_info"], self._cost(finals), 0.0)
                infos = {self.cost_key: 0.0} | infos
            self.costs = (self.costs + self._cost(infos))[running]
        self.idle_steps += self.width - len(running)
        rows = self._flatten(batch)[running]
        if self._manual and (ended := terminated | truncated).any():
            self._env.reset(options={"reset_mask": ended})
        return rows, rewards[running], terminated[running], truncated[running]

    def keep(self, rows: Indices) -> None:
        self._running = self._running[rows]

    def close(self) -> None:
        if self._owned:
            self._env.close()
