"""The space of arrays, with or without bounds."""

from collections.abc import Iterator
from copy import copy
from typing import Any, Self

import numpy as np
from scipy.optimize import Bounds

from dfo_tune.problem.spaces.axes import Axis, FloatAxis
from dfo_tune.problem.spaces.dimensions import Float
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array

# Bounds this many times wider than the start stand for "no limit" and say nothing about scale.
_UNINFORMATIVE_WIDTH = 1e6


class Box(Space):
    """Arrays within bounds. Points leave out fixed variables and rescale the others.

    A variable's scale is the one given, or the width of its bounds, or else the size of its start
    and at least 1. It is rounded to a power of two, so a start or a bound comes back bit for bit.

    Attributes
    ----------
    guessed : ndarray
        Marks the coordinates of the last kind.
    """

    def __init__(self, x0: Any, bounds: Any, x_scale: Any = None) -> None:
        start = None if x0 is None else read_vector(x0)
        self._low, self._high = read_bounds(bounds, None if start is None else len(start))
        self.free = self._low < self._high
        scale, guessed = self._high - self._low, np.zeros_like(self.free)
        if start is not None:
            magnitude = np.maximum(np.abs(start), 1.0)
            guessed = scale > _UNINFORMATIVE_WIDTH * magnitude
            scale = np.where(guessed, magnitude, scale)
        elif not np.isfinite(scale).all():
            raise ValueError("Some bounds are infinite, so the search needs a start. Give x0.")
        if x_scale is not None:
            scale = np.minimum(_read_scale(x_scale, len(scale)), self._high - self._low)
        self.guessed = guessed[self.free] & (x_scale is None)
        self._set_scale(2.0 ** np.rint(np.log2(scale[self.free])))

    def in_units(self, units: Array) -> Self:
        """Give the same set, with its scales multiplied by some powers of two."""
        other = copy(self)
        other._set_scale(self._scale * units)
        return other

    def _set_scale(self, scale: Array) -> None:
        self._scale = scale
        self.lower = self._low[self.free] / self._scale
        self.upper = self._high[self.free] / self._scale

    def decode(self, point: Array) -> Array:
        if len(point) == len(self._low):
            return point * self._scale
        x = self._low.copy()
        x[self.free] = point * self._scale
        return x

    def encode(self, x: Any) -> Array:
        vector = read_vector(x)
        if len(vector) != len(self._low):
            raise ValueError(f"A start has {len(vector)} variables, not {len(self._low)}.")
        for i in np.flatnonzero((vector < self._low) | (vector > self._high)):
            raise ValueError(
                f"A start has x[{i}] = {vector[i]}, outside its bounds "
                f"({self._low[i]}, {self._high[i]}). Move it, or widen the bounds."
            )
        return vector[self.free] / self._scale

    def axes(self) -> Iterator[tuple[str, Axis]]:
        for i in np.flatnonzero(self.free & np.isfinite(self._high - self._low)):
            yield f"x{i}", FloatAxis(Float(self._low[i], self._high[i]))

    def describe(self) -> Any:
        return {
            "lower": self._low.tolist(),
            "upper": self._high.tolist(),
            "scale": self._scale.tolist(),
        }


def read_vector(x: Any, name: str = "A start") -> Array:
    try:
        vector = np.atleast_1d(np.array(x, dtype=float))
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be an array of numbers, got {x!r}. For named parameters, give space=."
        ) from None
    if vector.ndim != 1 or not vector.size or not np.isfinite(vector).all():
        raise ValueError(f"{name} must be a flat, non-empty array of finite numbers, got {x!r}.")
    return vector


def _read_scale(x_scale: Any, n: int) -> Array:
    try:
        scale = np.broadcast_to(np.array(x_scale, float), n)
    except (TypeError, ValueError):
        scale = np.zeros(1)
    if not (np.isfinite(scale) & (scale > 0)).all():
        raise ValueError(
            f"x_scale must be a positive number, or one for each of the {n} variables, got "
            f"{x_scale!r:.80}. Leave it out to have the scales found."
        )
    return scale


def read_bounds(bounds: Any, n: int | None) -> tuple[Array, Array]:
    if bounds is None:
        bounds = Bounds()
    if isinstance(bounds, Bounds):
        low, high = np.atleast_1d(np.array(bounds.lb, float), np.array(bounds.ub, float))
        if n is not None and len(low) == 1:
            low, high = low.repeat(n), high.repeat(n)
    else:
        try:
            low = np.array([-np.inf if end is None else end for end, _ in bounds], float)
            high = np.array([np.inf if end is None else end for _, end in bounds], float)
        except (TypeError, ValueError):
            raise TypeError(
                "bounds must be a (low, high) pair for each variable or a scipy.optimize.Bounds, "
                f"got {bounds!r}. For named parameters, give space=."
            ) from None
    if n is not None and len(low) != n:
        raise ValueError(f"x0 has {n} variables but bounds has {len(low)}. Give a pair for each.")
    if not len(low):
        raise ValueError("bounds is empty. Give a (low, high) pair for each variable.")
    for i in np.flatnonzero(~(low <= high) | (low == np.inf) | (high == -np.inf)):
        raise ValueError(
            f"The bounds ({low[i]}, {high[i]}) of x[{i}] are reversed or not numbers. "
            "Give the lower end first."
        )
    return low, high
