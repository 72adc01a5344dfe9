"""Everything that a method knows about the problem it solves."""

from dataclasses import dataclass

import numpy as np

from dfo_tune.problem.constraints import Constraints
from dfo_tune.problem.space import Space
from dfo_tune.types import Array, Noise


@dataclass(frozen=True)
class Problem:
    """Minimize the mean over samples of `f(point, sample)`, where samples are numbered 0, 1, ...

    Attributes
    ----------
    starts : tuple of ndarray
        Points to try first.
    noise : {"none", "random", "seeded"}
        Under "seeded", evaluations with the same sample share their randomness. Under "random"
        they do not, and the sample only tells one repeat of a point from another.
    n_samples : int or None
        How many samples exist: 1 without noise, the number of splits in a cross-validation,
        and None if there is no end to them.
    budget : int or None
        The evaluations that a method may plan with, where that is known at the start.
    """

    space: Space
    constraints: Constraints
    starts: tuple[Array, ...] = ()
    noise: Noise = "none"
    n_samples: int | None = 1
    budget: int | None = None

    @property
    def n(self) -> int:
        """The number of coordinates in a point."""
        return self.space.n

    @property
    def noisy(self) -> bool:
        return self.n_samples != 1

    @property
    def x0(self) -> Array:
        """The first start, or else the feasible point nearest the middle of the space."""
        if self.starts:
            return self.starts[0]
        return self.project((self.space.lower + self.space.upper) / 2)

    def project(self, points: Array) -> Array:
        """Move one point, or each row, to the nearest place within bounds and constraints."""
        if not self.constraints:
            return self.space.clip(points)
        return np.apply_along_axis(self.constraints.project, -1, points)
