"""A tree of ever smaller boxes."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Self

import numpy as np

from dfo_tune.types import Array


@dataclass(eq=False)
class Cell:
    """A box, with the number and the sum of the losses that have been seen for it.

    Attributes
    ----------
    bound : float
        The least that a method thinks the mean loss in it could be.
    """

    lower: Array
    upper: Array
    depth: int = 0
    count: int = 0
    total: float = 0.0
    bound: float = -math.inf
    children: list[Self] = field(default_factory=list)

    @property
    def centre(self) -> Array:
        return (self.lower + self.upper) / 2

    @property
    def mean(self) -> float:
        return self.total / self.count if self.count else math.inf

    def add(self, loss: float) -> None:
        self.count, self.total = self.count + 1, self.total + loss

    def split(self, parts: int) -> list[Self]:
        """Cut it into equal children. The axes take turns."""
        axis = np.arange(len(self.lower)) == self.depth % len(self.lower)
        edges = np.linspace(self.lower, self.upper, parts + 1)
        self.children = [
            type(self)(
                np.where(axis, low, self.lower), np.where(axis, high, self.upper), self.depth + 1
            )
            for low, high in pairwise(edges)
        ]
        return self.children
