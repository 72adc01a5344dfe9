"""An ellipsoid that shrinks to hold what a cut leaves of it."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from dfo_tune.types import Array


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
