"""An ellipsoid that shrinks to hold what a cut leaves of it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from dfo_tune.numerics.singular_values import lstsq
from dfo_tune.types import Array


class HalfSpace(NamedTuple):
    """The points x with normal @ x <= limit."""

    normal: Array
    limit: float


@dataclass
class Ellipsoid:
    """The points centre + axes @ u, for |u| <= 1."""

    centre: Array
    axes: Array

    @classmethod
    def around(cls, lower: Array, upper: Array) -> Self:
        """Give the smallest that holds a box."""
        return cls((lower + upper) / 2, np.diag((upper - lower) * math.sqrt(len(lower)) / 2))

    @property
    def radius(self) -> float:
        """The geometric mean of its half-axes."""
        return math.exp(np.linalg.slogdet(self.axes)[1] / len(self.centre))

    def cut(self, normal: Array, level: float) -> None:
        """Keep the part where u's component along a normal is at most a level below 1 / n.

        The new ellipsoid is the smallest that holds it (Bland, Goldfarb and Todd 1981).
        """
        n, depth = len(normal), min(-level, 0.5)
        normal = normal / (np.linalg.norm(normal) or 1.0)
        across = n * math.sqrt((1 - depth**2) / (n**2 - 1)) if n > 1 else 1.0
        along, arm = n * (1 - depth) / (n + 1), self.axes.dot(normal)
        self.centre = self.centre - arm * (1 + n * depth) / (n + 1)
        self.axes = across * self.axes + (along - across) * np.outer(arm, normal)

    def half_space(self, normal: Array, level: float) -> HalfSpace:
        """Give what `cut` would keep, in a form that outlasts this ellipsoid."""
        outward = lstsq(self.axes.T, normal / np.linalg.norm(normal), 0)
        return HalfSpace(outward, outward.dot(self.centre) + level)

    def cut_by(
        self, halves: Iterable[HalfSpace], kept: Array, shallowest: float, most: int
    ) -> None:
        """Make the deepest cut of several, again and again while its level is below some value.

        A cut leaves an ellipsoid that bulges past the earlier ones, so those can serve again.
        One that would remove the point to be `kept` is moved back.
        """
        outward, limits = map(np.array, zip(*halves, strict=True))
        limits = np.maximum(limits, outward.dot(kept))
        for _ in range(most):
            normals = outward.dot(self.axes)
            lengths = np.linalg.norm(normals, axis=1).clip(np.finfo(float).tiny)
            levels = (limits - outward.dot(self.centre)) / lengths
            if not levels.min() < shallowest:
                return
            self.cut(normals[levels.argmin()], levels.min())
