"""The space of a problem within which lies another."""

from typing import Any, NamedTuple

import numpy as np

from dfo_tune.problem.problem import Problem
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array


class Pair(NamedTuple):
    """The arguments of a call, and whether it is one of an `InnerProblem`'s own function."""

    x: Any
    inner: Any
    lower_level: bool


class NestedSpace(Space):
    """A point of each problem, and a last coordinate that says which function to call."""

    def __init__(self, outer: Problem, inner: Problem) -> None:
        self.outer, self.inner = outer, inner
        self.lower = np.concatenate([outer.space.lower, inner.space.lower, [0]])
        self.upper = np.concatenate([outer.space.upper, inner.space.upper, [1]])

    def join(self, xs: Array, inners: Array, *, lower_level: bool = False) -> Array:
        """Give a row for each pair of an outer and an inner point."""
        pairs = [(x, z) for x in np.atleast_2d(xs) for z in np.atleast_2d(inners)]
        return np.array([np.concatenate([*pair, [lower_level]]) for pair in pairs])

    def decode(self, point: Array) -> Pair:
        x, inner = np.split(point[:-1], [self.outer.n])
        return Pair(self.outer.space.decode(x), self.inner.space.decode(inner), bool(point[-1]))

    def encode(self, x: Any) -> Array:
        points = self.outer.space.encode(x.x), self.inner.space.encode(x.inner)
        return self.join(*points, lower_level=x.lower_level)[0]

    def snap(self, points: Array) -> Array:
        x, inner, level = np.split(points, [self.outer.n, self.n - 1], axis=-1)
        return np.concatenate([self.outer.space.snap(x), self.inner.space.snap(inner), level], -1)

    def describe(self) -> Any:
        return [[p.space.describe(), p.constraints.describe()] for p in (self.outer, self.inner)]
