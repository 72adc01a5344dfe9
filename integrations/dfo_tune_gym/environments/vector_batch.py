"""A vector environment as an `EnvBatch`, with a slot for each sub-environment."""

import warnings
from contextlib import suppress
from copy import deepcopy
from functools import partial
from operator import setitem
from typing import Any

import numpy as np
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv

from dfo_tune.types import Array, Indices
from dfo_tune_gym.environments.batch import EnvBatch, Step
from dfo_tune_gym.environments.conformance import check_step_length, read_column, read_reset
from dfo_tune_gym.environments.layers import layers, workers_have
from dfo_tune_gym.environments.masks import (
    FROM_INFO,
    FROM_METHOD,
    MASK_METHOD,
    MaskReader,
    ask_for_mask,
)
from dfo_tune_gym.policies.actions import MASK_KEY, Actions, Masks, masks_by_row
from dfo_tune_gym.policies.observations import Observations


class VectorEnvBatch(EnvBatch):
    """Only each slot's first episode counts, whatever resets it after.

    An idle slot must step too. It repeats a busy one's action, or takes its first allowed one.
    """

    def __init__(
        self,
        observations: Observations,
        actions: Actions,
        mask_reader: MaskReader,
        env: Any,
        *,
        owned: bool,
    ) -> None:
        self._flatten, self._actions = observations.from_batch, actions
        self.env, self._base, self._owned = env, layers(env)[-1], owned
        self.mask_reader = mask_reader
        self.width = self.together = env.num_envs
        mode = getattr(self._base, "autoreset_mode", None)
        mode = mode or getattr(env, "metadata", {}).get("autoreset_mode")
        self._manual = mode in (AutoresetMode.DISABLED, AutoresetMode.DISABLED.value)
        self._reset_stays_pending = (
            isinstance(self._base, AsyncVectorEnv)
            and not self._base.shared_memory
            and mode == AutoresetMode.NEXT_STEP
        )
        self._ask = _mask_method(env)
        self.has_masks = self._ask is not None or mask_reader.observed is not None
        self._masks: Masks | None = None
        self._no_masks = [None] * self.width
        self._stepped = False

    def reset(self, seeds: list[int]) -> Array:
        self._running, self.idle_steps = np.arange(len(seeds)), 0
        if self._reset_stays_pending:
            _cancel_autoresets(self._base)
        own_seeds = isinstance(self._base, SyncVectorEnv | AsyncVectorEnv)
        padded: list[int | None] = [*seeds, *seeds[:1] * (self.width - len(seeds))]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "EnvPool seeds are fixed")
            batch, infos = read_reset(self.env.reset(seed=padded if own_seeds else seeds[0]))
        rows = self._rows(batch)
        self._read_masks(rows, self._given_masks(infos))
        return rows[self._running]

    def masks(self, rows: Array) -> Masks | None:
        return None if self._masks is None else self._masks[self._running]

    def step(self, actions: Any) -> Step:
        running, width = self._running, self.width
        if self._masks is None:
            padded = self._actions.map(lambda own: own[:1].repeat(width, axis=0), actions)
        else:
            padded = self._actions(np.zeros((width, self._actions.size)), self._masks)
        self._actions.map(lambda whole, own: setitem(whole, running, own), padded, actions)
        self._stepped = False  # After an error within the step, its processes may be gone.
        check_step_length(reply := self.env.step(padded))
        self._stepped = True
        batch, rewards, terminated, truncated, infos = reply
        rewards = read_column("reward", rewards, width)[running]
        terminated = read_column("terminated", terminated, width)
        truncated = read_column("truncated", truncated, width)
        if self.cost_key is not None:
            self.costs = self._costs(infos)
        self.idle_steps += width - len(running)
        rows, given = self._rows(batch), self._given_masks(infos)
        outcome = rows[running], rewards, terminated[running], truncated[running]
        if self._manual and (ended := np.logical_or(terminated, truncated)).any():
            batch, infos = self.env.reset(options={"reset_mask": ended.copy()})
            rows[ended], fresh = self._rows(batch)[ended], self._given_masks(infos)
            given = [(fresh if over else given)[i] for i, over in enumerate(ended)]
        if self.has_masks:
            self._read_masks(rows, given)
        return outcome

    def keep(self, rows: Indices) -> None:
        self._running = self._running[rows]

    def close(self) -> None:
        if self._owned:
            self.env.close()
        elif self._reset_stays_pending and self._stepped:
            with suppress(OSError, EOFError):  # Ctrl-C ends its processes too.
                _cancel_autoresets(self._base)

    def _rows(self, batch: Any) -> Array:
        if len(rows := self._flatten(batch)) != self.width:
            raise ValueError(
                f"The vector environment has num_envs={self.width}, but gave {len(rows)} "
                "observations. Return one for each, along the first axis."
            )
        return rows

    def _given_masks(self, infos: Any) -> Any:
        """Give each slot's mask in `info`, or None in its place."""
        if not infos:
            return self._no_masks
        if isinstance(infos, list | tuple):
            masks = [info.get(MASK_KEY) for info in infos]
            self.has_masks |= any(mask is not None for mask in masks)
            return masks
        if MASK_KEY not in infos:
            return self._no_masks
        self.has_masks, present = True, infos.get(f"_{MASK_KEY}", [True] * self.width)
        masks = self._per_slot(deepcopy(infos[MASK_KEY]), FROM_INFO)
        return [mask if own else None for mask, own in zip(masks, present, strict=True)]

    def _per_slot(self, masks: Any, source: str) -> Any:
        if isinstance(masks, tuple) and all(np.ndim(part) == 2 for part in masks):
            masks = list(zip(*masks, strict=True))  # It has an array for each choice.
        if (each := masks_by_row(masks, self.width)) is None:
            raise ValueError(
                f"The vector environment's {source} must hold a mask for each of its {self.width} "
                f"environments, along the first axis, but is {masks!r:.80}."
            )
        return each

    def _read_masks(self, rows: Array, in_infos: Any) -> None:
        given = {FROM_INFO: in_infos}
        if self._ask is not None:
            given[FROM_METHOD] = self._per_slot(self._ask(), FROM_METHOD)
        self._masks = self.mask_reader.read(rows, given)

    def _costs(self, infos: Any) -> Any:
        """A slot that has been reset within the step has that step's info in `final_info`."""
        if isinstance(infos, list | tuple):
            return [self._cost(infos[i].get("final_info", infos[i])) for i in self._running]
        if (finals := infos.get("final_info")) is None:
            return read_column("cost", self._cost(infos), self.width)[self._running]
        ended, others = np.asarray(infos["_final_info"]), infos.get(self.cost_key, 0.0)
        costs = np.where(ended, read_column("cost", self._cost(finals), self.width), others)
        return costs[self._running]


def _mask_method(env: Any) -> Any:
    """Find a function that gives the masks of all slots, or None."""
    *_, base = chain = layers(env)
    for layer in chain:
        if callable(method := getattr(layer, MASK_METHOD, None)):
            return method
    if workers_have(base, MASK_METHOD):
        return lambda: list(base.call(MASK_METHOD))
    if isinstance(base, SyncVectorEnv) and any(e.has_wrapper_attr(MASK_METHOD) for e in base.envs):
        return lambda: [ask_for_mask(sub_env) for sub_env in base.envs]
    return None


def _cancel_autoresets(base: Any) -> None:
    """Without shared memory, a slot that has ended spends its next step on an unseeded reset.

    `reset` does not cancel that, and a real step could end other slots. So take a step in which
    the environments' own `step` is replaced by one that does nothing.
    """
    observation = deepcopy(base.single_observation_space).sample()
    base.set_attr("step", partial(_stand_still, observation))
    base.step(deepcopy(base.action_space).sample())
    base.call("__delattr__", "step")


def _stand_still(observation: Any, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
    return observation, 0.0, False, False, {}
