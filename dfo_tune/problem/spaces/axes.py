"""Axes: each maps the unit interval onto the values of one parameter.

A uniform draw from the interval is a draw from the user's range or distribution. A discrete
axis gives each value a bin, and the bin's centre stands for it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from dfo_tune.checks import is_number
from dfo_tune.problem.description import describe
from dfo_tune.problem.spaces.dimensions import Float, Int
from dfo_tune.types import Array, Indices


class Axis(ABC):
    """One parameter's values, laid out along [0, 1]."""

    levels: float = math.inf  # How many values there are.
    ordered: bool = True  # Whether neighbouring values are alike.
    log: bool = False  # Whether equal steps along it are equal ratios.

    @abstractmethod
    def decode(self, position: float) -> Any:
        """Give the value at a position."""

    @abstractmethod
    def locate(self, value: Any) -> float | None:
        """Give the position of a value, of the nearest end for a number beyond it, or None."""

    @abstractmethod
    def describe(self) -> Any:
        """Give plain data that identifies the axis."""

    def snap(self, positions: Array) -> Array:
        """Move positions to those that stand for their values."""
        return positions


class ContinuousAxis(Axis):
    """An axis of real numbers, on which a located value decodes to exactly itself."""

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = float(low), float(high)
        # Rounding would otherwise turn a start of C=1.0 into 1.0000000000000002.
        self._exact = {0.0: self.low, 1.0: self.high}

    @abstractmethod
    def _value(self, position: float) -> float: ...

    @abstractmethod
    def _position(self, value: float) -> float: ...

    def decode(self, position: float) -> float:
        if position in self._exact:
            return self._exact[position]
        return min(max(self._value(position), self.low), self.high)

    def locate(self, value: Any) -> float | None:
        if not is_number(value):
            return None
        if not self.low < value < self.high:
            return float(value >= self.high)
        position = min(max(self._position(float(value)), 0.0), 1.0)
        self._exact.setdefault(position, float(value))
        return position


class FloatAxis(ContinuousAxis):
    def __init__(self, dimension: Float) -> None:
        super().__init__(dimension.low, dimension.high)
        self.log = dimension.log
        self._scale = _Scale(self.low, self.high, dimension.log)

    def _value(self, position: float) -> float:
        return float(self._scale.value(position))

    def _position(self, value: float) -> float:
        return float(self._scale.position(value))

    def describe(self) -> Any:
        return {"float": [self.low, self.high], "log": self._scale.log}


class DiscreteAxis(Axis):
    """An axis with a bin for each value. Their indices are its *levels*."""

    @abstractmethod
    def level(self, positions: Array | float) -> Indices:
        """Give the index of the value at each position."""

    @abstractmethod
    def centre(self, level: int) -> float:
        """Give the position that stands for a value."""


class IntAxis(DiscreteAxis):
    def __init__(self, dimension: Int) -> None:
        self.low, self.high = int(dimension.low), int(dimension.high)
        self.levels, self.log = self.high - self.low + 1, dimension.log
        self._scale = _Scale(self.low - 0.5, self.high + 0.5, dimension.log)

    def decode(self, position: float) -> int:
        return min(max(round(float(self._scale.value(position))), self.low), self.high)

    def locate(self, value: Any) -> float | None:
        if not is_number(value):
            return None
        return float(self._scale.position(float(round(min(max(value, self.low), self.high)))))

    def snap(self, positions: Array) -> Array:
        values = np.rint(self._scale.value(positions))
        return self._scale.position(np.minimum(np.maximum(values, self.low), self.high))

    def level(self, positions: Array | float) -> Indices:
        return (
            np.rint(self._scale.value(positions)).clip(self.low, self.high).astype(int) - self.low
        )

    def centre(self, level: int) -> float:
        return float(self._scale.position(float(self.low + level)))

    def describe(self) -> Any:
        return {"int": [self.low, self.high], "log": self._scale.log}


class ListAxis(DiscreteAxis):
    """An axis of listed values, whose bins are as wide as their weights."""

    def __init__(
        self, values: Sequence[Any], weights: Array | None = None, *, ordered: bool
    ) -> None:
        self.values = values
        self.levels = len(values)
        self.ordered = ordered
        widths = np.ones(len(values)) if weights is None else weights
        edges = np.concatenate([[0.0], np.cumsum(widths)]) / widths.sum()
        self._inner_edges = edges[1:-1]
        self._centres = (edges[:-1] + edges[1:]) / 2

    def level(self, positions: Array | float) -> Indices:
        return np.asarray(self._inner_edges.searchsorted(positions, side="right"))

    def centre(self, level: int) -> float:
        return float(self._centres[level])

    def decode(self, position: float) -> Any:
        return self.values[int(self.level(position))]

    def locate(self, value: Any) -> float | None:
        # Identity, then likeness, then nearness: 1 and 1.0 are different settings of max_features.
        wanted = describe(value)
        levels = [i for i, item in enumerate(self.values) if item is value] or [
            i for i, item in enumerate(self.values) if describe(item) == wanted
        ]
        if not levels and is_number(value):
            gaps = {i: abs(item - value) for i, item in enumerate(self.values) if is_number(item)}
            levels = sorted(gaps, key=gaps.__getitem__)
        return self.centre(levels[0]) if levels else None

    def snap(self, positions: Array) -> Array:
        return self._centres[self.level(positions)]

    def describe(self) -> Any:
        return {"choice": describe(list(self.values)), "edges": self._inner_edges.round(9).tolist()}


class _Scale:
    """A linear or logarithmic map between [0, 1] and [low, high]."""

    def __init__(self, low: float, high: float, log: bool) -> None:
        self.log = bool(log)
        self._start, end = (math.log(low), math.log(high)) if log else (low, high)
        self._width = end - self._start

    def value(self, position: Any) -> Any:
        linear = self._start + self._width * position
        return np.exp(linear) if self.log else linear

    def position(self, value: Any) -> Any:
        return ((np.log(value) if self.log else value) - self._start) / self._width
