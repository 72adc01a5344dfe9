"""Environments that step together. An episode leaves its slot when it ends."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np
from gymnasium import Env

from dfo_tune.types import Array, Indices
from dfo_tune_gym.environments.conformance import check_step, check_step_length, read_reset
from dfo_tune_gym.environments.layers import stepping_layer
from dfo_tune_gym.environments.masks import (
    FROM_INFO,
    FROM_METHOD,
    MASK_METHOD,
    MaskReader,
    ask_for_mask,
)
from dfo_tune_gym.policies.actions import MASK_KEY, Actions, Masks
from dfo_tune_gym.policies.observations import Observations

# For each running episode: its observation and reward, and whether it terminated or was truncated.
Step = tuple[Array, Any, Any, Any]

_WIDTH = 32  # More environments would take memory, and save little more time on inference.


class EnvBatch(ABC):
    """Runs up to `width` episodes at once.

    Attributes
    ----------
    env
        The first environment, or the vector environment.
    together : int
        How many slots take a step whenever one does.
    idle_steps : int
        The steps since `reset` that were taken in slots without an episode.
    cost_key : str or None
        The entry of `info` to read.
    costs
        Its values in the last step, for each running episode.
    has_masks : bool
        Whether `masks` may give any. It turns true when the first is seen.
    """

    env: Any
    width: int
    mask_reader: MaskReader
    has_masks: bool
    together = 1
    idle_steps = 0
    cost_key: str | None = None
    costs: Any = 0.0

    @abstractmethod
    def reset(self, seeds: list[int]) -> Array:
        """Start an episode for each seed, and give their observations."""

    @abstractmethod
    def masks(self, rows: Array) -> Masks | None:
        """Give what each running episode allows in its next step, at these observations."""

    @abstractmethod
    def step(self, actions: Any) -> Step: ...

    @abstractmethod
    def keep(self, rows: Indices) -> None:
        """Go on with only some of the running episodes."""

    @abstractmethod
    def close(self) -> None:
        """Close the environments, unless they are the user's own."""

    def _cost(self, info: dict[str, Any] | None) -> Any:
        if not info or self.cost_key not in info:
            raise ValueError(
                f"A step's info has no {self.cost_key!r}, only {list(info or ())}. Name the cost "
                "with cost_key, and let every step report it, if only as 0."
            )
        return info[self.cost_key]


class SerialEnvBatch(EnvBatch):
    """Ordinary environments, of which more are made as they are needed.

    The first steps are checked and copied, until two environments are seen to share no buffer.
    """

    def __init__(
        self,
        observations: Observations,
        actions: Actions,
        mask_reader: MaskReader,
        envs: Sequence[Env[Any, Any]],
        make: Callable[[], Env[Any, Any]] | None,
        horizon: int,
    ) -> None:
        self._flatten, self._make, self.mask_reader = observations.from_list, make, mask_reader
        self._unstack, self._horizon = actions.unstack, horizon
        self.envs: list[Env[Any, Any]] = []
        self._steps: list[Callable[[Any], Any]] = []
        self._ids: set[int] = set()
        for env in envs:
            self._add(env)
        self.width = len(envs) if make is None else _WIDTH
        self._has_method = any(env.has_wrapper_attr(MASK_METHOD) for env in envs)
        self.has_masks = self._has_method or mask_reader.observed is not None
        self._infos: Sequence[Any] = ()
        self._n_trusted = 0  # The most slots that can step without checks and copies.

    def reset(self, seeds: list[int]) -> Array:
        while self._make is not None and len(self.envs) < len(seeds):
            self._add(self._make())
        self._running = self.envs[: len(seeds)]
        self._steppers = self._steps[: len(seeds)]
        starts, infos = [], []
        for env, seed in zip(self._running, seeds, strict=True):
            observation, info = read_reset(env.reset(seed=seed))
            starts.append(_snapshot(observation))
            infos.append(self._copy_of(info))
        self._infos = infos
        self._look_for_masks()
        return self._flatten(starts)

    def masks(self, rows: Array) -> Masks | None:
        given = {FROM_INFO: [info.get(MASK_KEY) if info else None for info in self._infos]}
        if self._has_method:
            given[FROM_METHOD] = [ask_for_mask(env) for env in self._running]
        return self.mask_reader.read(rows, given)

    def step(self, actions: Any) -> Step:
        each = self._unstack(actions)
        if len(each) > self._n_trusted:
            replies = self._step_with_care(each)
        else:
            replies = [step(action) for step, action in zip(self._steppers, each, strict=True)]
        try:
            observations, rewards, terminated, truncated, infos = zip(*replies, strict=True)
        except (TypeError, ValueError):
            for reply in replies:
                check_step_length(reply)
            raise
        self._infos = infos
        if not self.has_masks and any(infos):
            self._look_for_masks()
        if self.cost_key is not None:
            self.costs = [self._cost(info) for info in infos]
        return self._flatten(observations), rewards, terminated, truncated

    def keep(self, rows: Indices) -> None:
        kept = rows.tolist()
        self._steppers = [self._steppers[row] for row in kept]
        self._running = [self._running[row] for row in kept]
        self._infos = [self._infos[row] for row in kept]

    def close(self) -> None:
        for env in self.envs if self._make else ():
            env.close()

    def _add(self, env: Env[Any, Any]) -> None:
        if id(env.unwrapped) in self._ids:
            self._make = None  # It is the user's own after all, and stays open.
            raise ValueError(
                "The function that makes environments gave the same object twice, so episodes "
                "would disturb each other. Make a new one in each call, or give the object as env."
            )
        self.envs.append(env)
        self._steps.append((stepping_layer(env, self._horizon) if self._make else env).step)
        self._ids.add(id(env.unwrapped))

    def _look_for_masks(self) -> None:
        for info in self._infos:
            if info and MASK_KEY in info:
                self.has_masks = True

    def _step_with_care(self, actions: Any) -> list[Any]:
        replies, buffers = [], []
        for step, action in zip(self._steppers, actions, strict=True):
            check_step(reply := step(action))
            observation, reward, terminated, truncated, info = reply
            own = _snapshot(observation), deepcopy(reward), bool(terminated), bool(truncated)
            replies.append((*own, self._copy_of(info)))
            entries = list(self._read(info).values())
            buffers.append([*_buffers([observation, reward, *entries]), info if entries else None])
        if len(buffers) == 1:
            self._n_trusted = 1
        elif not any(map(_overlap, *buffers[:2])):
            self._n_trusted = self.width
        return replies

    def _read(self, info: Any) -> dict[str, Any]:
        return {key: info[key] for key in (MASK_KEY, self.cost_key) if key and key in (info or ())}

    def _copy_of(self, info: Any) -> dict[str, Any]:
        """Copy the entries that are read. The others need not allow that."""
        if info and (MASK_KEY in info or self.cost_key in info):
            return {**info, **_snapshot(self._read(info))}
        return dict(info or ())


def _snapshot(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, int | np.generic):
        return value
    if isinstance(value, Mapping):
        return {key: _snapshot(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_snapshot(item) for item in value]
    return value.clone() if hasattr(value, "clone") else value  # A tensor has that method.


def _buffers(values: Any) -> Iterator[Any]:
    """Give the arrays and containers among some values that could be written over."""
    for value in values:
        if isinstance(value, dict | list) or _is_array(value):
            yield value
        if isinstance(value, dict | list | tuple):
            yield from _buffers(value.values() if isinstance(value, dict) else value)


def _is_array(value: Any) -> bool:
    return hasattr(value, "__array__") and not isinstance(value, np.generic)


def _overlap(first: Any, second: Any) -> bool:
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return np.may_share_memory(first, second)
    return first is second and first is not None
