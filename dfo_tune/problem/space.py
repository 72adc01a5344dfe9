"""The interface between a user's variables and the vectors on which methods work."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from dfo_tune.problem.axes import Axis
from dfo_tune.types import Array, Indices


class Space(ABC):
    """A map from *points*, vectors whose coordinates have comparable scales, to a user's `x`.

    Attributes
    ----------
    lower, upper : ndarray
        Bounds on the points, which may be infinite.
    size : float
        The number of distinct points; infinite if any variable is real.
    continuous : bool
        Whether every variable is real.
    """

    lower: Array
    upper: Array
    size: float = math.inf
    continuous: bool = True

    @property
    def n(self) -> int:
        return len(self.lower)

    @property
    def bounded(self) -> bool:
        """Whether every bound is finite."""
        return bool(np.isfinite(self.upper - self.lower).all())

    @cached_property
    def confined(self) -> bool:
        """Whether any bound is finite."""
        return bool(np.isfinite([self.lower, self.upper]).any())

    @abstractmethod
    def decode(self, point: Array) -> Any:
        """Give a new `x` for a point."""

    @abstractmethod
    def encode(self, x: Any) -> Array:
        """Give the point for an `x`, or raise ValueError if it is outside the space."""

    @abstractmethod
    def describe(self) -> Any:
        """Give plain data that identifies the space."""

    def clip(self, points: Array) -> Array:
        """Move points within the bounds. Without any, this gives the same array."""
        if not self.confined:
            return points
        return np.minimum(np.maximum(points, self.lower), self.upper)

    def snap(self, points: Array) -> Array:
        """Give the canonical form of points, which is the same for all that have the same `x`."""
        return self.clip(points)

    def features(self, points: Array) -> tuple[Array, Indices]:
        """Embed points of a bounded space so that distance reflects how much they differ.

        Returns the embedding, in which each variable spans a distance of one, and for each of
        its columns the coordinate that it comes from.
        """
        return (points - self.lower) / (self.upper - self.lower), np.arange(self.n)

    def axes(self) -> Iterator[tuple[str, Axis]]:
        """Give the name and the axis of each variable that has a range. Names may repeat."""
        return iter(())

    def grid(self) -> Iterator[Array]:
        """Give every point of a space whose size is finite."""
        raise TypeError("A space with real variables has no grid.")
