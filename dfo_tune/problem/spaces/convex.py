"""The spaces of arrays in a convex set."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from dfo_tune.problem.spaces.box import read_vector
from dfo_tune.problem.spaces.sets import Ball, ConvexSet, ProbabilitySimplex
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array

_ROUNDING = 1e-12  # A point this near its projection stays, so projecting twice changes nothing.
_NEARLY_INSIDE = 1e-6  # A start that is no further outside was meant to be on the edge.


def onto_simplex(v: Array, total: float) -> Array:
    """Give the nearest weights with some sum (Held, Wolfe and Crowder 1974)."""
    v = v - v.max()  # A long vector would otherwise lose the digits that matter.
    shifts = (np.sort(v)[::-1].cumsum() - total) / np.arange(1, len(v) + 1)
    return np.maximum(v - shifts.max(), 0.0)


class ConvexSpace(Space):
    """All variables have one scale, a power of two, so the nearest point is the nearest `x`."""

    confined = True
    span = 1.0
    scale = 1.0

    @abstractmethod
    def _nearest(self, point: Array) -> Array: ...

    def clip(self, points: Array) -> Array:
        if points.ndim == 1:
            return self._nearest(points) if np.isfinite(points).all() else points
        return np.reshape([self.clip(point) for point in points], points.shape)

    def decode(self, point: Array) -> Array:
        return point * self.scale

    def encode(self, x: Any) -> Array:
        point = read_vector(x) / self.scale
        if len(point) != self.n:
            raise ValueError(f"A start has {len(point)} variables, not {self.n}.")
        if np.abs((nearest := self.clip(point)) - point).max() > _NEARLY_INSIDE:
            raise ValueError(
                f"A start is outside the space. The nearest point in it is {self.decode(nearest)}."
            )
        return nearest


class BallSpace(ConvexSpace):
    def __init__(self, ball: Ball) -> None:
        self.scale, self.norm = 2.0 ** round(math.log2(2 * ball.radius)), ball.norm
        self.centre, self.radius = read_vector(ball.center) / self.scale, ball.radius / self.scale
        self.lower, self.upper = self.centre - self.radius, self.centre + self.radius
        self.breadth = 2 * self.radius / self.n ** (1 / self.norm)

    def _length(self, offsets: Array) -> Array:
        return np.linalg.norm(offsets, self.norm, axis=-1)

    def _nearest(self, point: Array) -> Array:
        if (length := self._length(offset := point - self.centre)) <= self.radius:
            return point
        inside = self.radius - _ROUNDING * max(self.radius, float(self._length(self.centre)) / 100)
        if self.norm == 2:
            return self.centre + offset * (inside / length)
        return self.centre + np.sign(offset) * onto_simplex(np.abs(offset), inside)

    def spread(self, unit: Array) -> Array:
        cube = 2 * unit - 1
        shrink = np.abs(cube).max(axis=-1) / np.maximum(self._length(cube), _ROUNDING)
        return self.centre + self.radius * cube * shrink[..., None]

    def around(self, point: Array, moves: Array) -> Array:
        moves, offset = self.breadth * moves, point - self.centre
        room = max(self.radius * (1 - _ROUNDING) - self._length(moves).max(), 0.0)
        share = min(room / (float(self._length(offset)) or 1.0), 1.0)
        return self.clip(self.centre + share * offset + moves)

    def vertex(self, gradient: Array) -> Array:
        if self.norm == 1:
            gradient = gradient * (np.arange(self.n) == np.abs(gradient).argmax())
        gradient = gradient / (np.abs(gradient).max() or 1.0)
        return self.centre - gradient * (self.radius / (self._length(gradient) or 1.0))

    def describe(self) -> Any:
        centre, radius = self.decode(self.centre).tolist(), self.radius * self.scale
        return {"center": centre, "radius": radius, "norm": self.norm}


class SimplexSpace(ConvexSpace):
    def __init__(self, simplex: ProbabilitySimplex) -> None:
        self.lower, self.upper = np.zeros(int(simplex.n)), np.ones(int(simplex.n))
        self.breadth = 2 / self.n

    def _nearest(self, point: Array) -> Array:
        inside = point.min() >= 0 and abs(point.sum() - 1) <= _ROUNDING * math.sqrt(self.n)
        return point if inside else onto_simplex(point, 1.0)

    def spread(self, unit: Array) -> Array:
        weights = -np.log1p(-unit) + _ROUNDING
        return weights / weights.sum(axis=-1, keepdims=True)

    def around(self, point: Array, moves: Array) -> Array:
        moves = self.breadth * (moves - moves.mean(axis=-1, keepdims=True))
        even, least = 1 / self.n, point.min()
        needed = min(-moves.min(), even)
        share = (needed - least) / (even - least) if least < needed else 0.0
        return self.clip(point + share * (even - point) + moves)

    def vertex(self, gradient: Array) -> Array:
        return (np.arange(self.n) == gradient.argmin()).astype(float)

    def describe(self) -> Any:
        return {"simplex": self.n}


class ProjectedSpace(ConvexSpace):
    def __init__(self, given: ConvexSet, start: Any) -> None:
        if start is None:
            raise ValueError("A ConvexSet does not tell the number of variables. Give x0.")
        self._project, x0 = given.project, read_vector(start)
        self.scale = 2.0 ** round(math.log2(max(np.abs(x0).max(), 1.0)))
        self.lower, self.upper = np.full(len(x0), -np.inf), np.full(len(x0), np.inf)

    def _nearest(self, point: Array) -> Array:
        nearest = (
            read_vector(self._project(self.decode(point)), "What project returns") / self.scale
        )
        if len(nearest) != self.n:
            raise ValueError(f"project must return {self.n} numbers, not {len(nearest)}.")
        return point if np.abs(nearest - point).max() <= _ROUNDING else nearest

    def describe(self) -> Any:
        return {"projection": self.n, "scale": self.scale}
