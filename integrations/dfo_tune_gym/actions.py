"""A network's outputs as actions. It needs only a space's description, and so no Gymnasium."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from dfo_tune.types import Array
from dfo_tune_gym.observations import Description


class Actions(ABC):
    """Turns rows of `size` outputs into a batch of a space's actions."""

    size: int

    def __init__(self, description: Description) -> None:
        self.description = description
        self.shape = (-1, *description["shape"])
        self.dtype = np.dtype(description["dtype"])

    def __call__(self, outputs: Array) -> np.ndarray[Any, Any]:
        return self._choose(outputs).astype(self.dtype).reshape(self.shape)

    @abstractmethod
    def _choose(self, outputs: Array) -> np.ndarray[Any, Any]: ...


class Amounts(Actions):
    """A Box. Outputs of -1 and 1 reach finite bounds, and an unbounded action is its output."""

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self.low, self.high = (np.array(description[end], float) for end in ("low", "high"))
        self.size, self.whole = len(self.low), self.dtype.kind != "f"
        finite = np.isfinite(self.low) & np.isfinite(self.high)
        low, high = np.where(finite, self.low, -1) / 2, np.where(finite, self.high, 1) / 2
        self.middle, self.reach = (low + high).clip(self.low, self.high), high - low

    def _choose(self, outputs: Array) -> Array:
        amounts = np.minimum(np.maximum(outputs * self.reach + self.middle, self.low), self.high)
        return np.rint(amounts) if self.whole else amounts


class Choices(Actions):
    """Discrete or MultiDiscrete. Each choice goes to the greatest of its own outputs."""

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self.counts, self.starts = description["n"], np.array(description["start"])
        self.size = sum(self.counts)

    def _choose(self, outputs: Array) -> np.ndarray[Any, Any]:
        if len(self.counts) == 1:
            return outputs.argmax(axis=1) + self.starts
        groups = np.split(outputs, np.cumsum(self.counts)[:-1], axis=1)
        return np.column_stack([group.argmax(axis=1) for group in groups]) + self.starts


class Switches(Actions):
    """MultiBinary. A positive output turns its switch on."""

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self.size = math.prod(description["shape"])

    def _choose(self, outputs: Array) -> np.ndarray[Any, Any]:
        return outputs > 0


def actions_for(description: Description) -> Actions:
    if "n" in description:
        return Choices(description)
    return Switches(description) if description["kind"] == "MultiBinary" else Amounts(description)
