"""The interface between a user's variables and the vectors on which methods work."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from dfo_tune.problem.spaces.axes import Axis, DiscreteAxis
from dfo_tune.types import Array, Indices, Mask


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
    breadth : float
        About the side of the largest cube that fits in the space, or 1 if it has no end.
    discrete : sequence of (int, DiscreteAxis)
        The coordinates that are not real, each with its axis.
    """

    lower: Array
    upper: Array
    size: float = math.inf
    continuous: bool = True
    breadth: float = 1.0
    discrete: Sequence[tuple[int, DiscreteAxis]] = ()

    @property
    def n(self) -> int:
        return len(self.lower)

    @cached_property
    def real(self) -> Mask:
        """Marks the coordinates that are not discrete."""
        return ~np.isin(np.arange(self.n), [column for column, _ in self.discrete])

    @cached_property
    def bounded(self) -> bool:
        """Whether every bound is finite."""
        return bool(np.isfinite(self.upper - self.lower).all())

    @cached_property
    def confined(self) -> bool:
        """Whether any bound is finite."""
        return bool(np.isfinite([self.lower, self.upper]).any())

    @cached_property
    def span(self) -> float:
        """About the distance across the space, or across a cube of the variables' scales."""
        return math.sqrt(self.n)

    @abstractmethod
    def decode(self, point: Array) -> Any:
        """Give a new `x` for a point."""

    @abstractmethod
    def encode(self, x: Any) -> Array:
        """Give the point for an `x`, or raise ValueError if it is outside the space."""

    @abstractmethod
    def describe(self) -> Any:
        """Give plain data that identifies the space."""

    @property
    def limits(self) -> tuple[Array, Array] | None:
        """The lower and upper bounds, unless all are infinite."""
        return (self.lower, self.upper) if self.confined else None

    def units(self) -> Array:
        """Give the change in each entry of an array `x` for one in its coordinate; 0 if fixed."""
        change: Array = self.decode(np.ones(self.n)) - self.decode(np.zeros(self.n))
        return change

    def clip(self, points: Array) -> Array:
        """Move points within the bounds. Without any, this gives the same array."""
        if not self.confined:
            return points
        return np.minimum(np.maximum(points, self.lower), self.upper)

    def around(self, point: Array, moves: Array) -> Array:
        """Give a point's neighbours for some moves, which are in units of `breadth`.

        Where clipping would tilt them, a space first draws the point towards its middle.
        """
        return self.clip(point + moves)

    def spread(self, unit: Array) -> Array:
        """Map points of the unit cube onto a bounded space."""
        return self.lower + unit * (self.upper - self.lower)

    def vertex(self, gradient: Array) -> Array:
        """Give a point of a bounded space at which a linear function is least."""
        return self.spread((1 - np.sign(gradient)) / 2)

    def offers(self, snapped: Array) -> bool:
        """Say whether an evaluated point may still be chosen, which a narrowed space can deny."""
        return True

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
