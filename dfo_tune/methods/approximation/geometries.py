"""Mirror maps: ways to step against a gradient and stay feasible (survey section 4.2.2)."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import linalg, optimize, special

from dfo_tune.methods.base import Problem
from dfo_tune.problem.spaces.convex import BallSpace, ConvexSpace, SimplexSpace
from dfo_tune.types import Array

TRAVEL = 0.5  # Of the distance covered. With all of it, random steps would feed their own growth.
_MIXED = 0.01  # The share of even weights in a start, since a weight of zero could never grow.


class Geometry(ABC):
    """An iterate `x`, and the way in which it moves."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.place(problem.x0)

    @staticmethod
    def objection(problem: Problem) -> str | None:
        """Say what the geometry needs, if a problem lacks it."""
        return None

    def place(self, x: Array) -> None:
        self.x = x

    @abstractmethod
    def move(self, step: Array) -> None:
        """Move against a gradient times its rate."""

    @abstractmethod
    def size(self, gradient: Array) -> float:
        """Give the dual norm."""

    @abstractmethod
    def distance(self, step: float, answer: Array) -> float:
        """Guess the distance to the minimum, for a first step that is some share of the scale."""


class Euclidean(Geometry):
    """Step and project."""

    def move(self, step: Array) -> None:
        self.x = self.problem.project(self.x - step)

    def size(self, gradient: Array) -> float:
        return linalg.blas.dnrm2(gradient)

    def distance(self, step: float, answer: Array) -> float:
        """Let the guess grow with the distance covered (Ivgi, Hinder and Carmon 2023)."""
        return max(step * self.problem.space.span, TRAVEL * self.size(answer - self.problem.x0))


class Entropy(Geometry):
    """Multiply weights by exponentials. The cost then grows with the logarithm of their number."""

    @staticmethod
    def objection(problem: Problem) -> str | None:
        return None if isinstance(problem.space, SimplexSpace) else "a ProbabilitySimplex as space"

    def place(self, x: Array) -> None:
        self.x, self._logs = x, np.log((1 - _MIXED) * x + _MIXED / len(x))

    def move(self, step: Array) -> None:
        self._logs -= step
        self.x = special.softmax(self._logs)

    def size(self, gradient: Array) -> float:
        return float(np.abs(gradient).max())

    def distance(self, step: float, answer: Array) -> float:
        return 10 * step * math.sqrt(math.log(len(answer)))


class PNorm(Geometry):
    """The map of the sum of |x_i| ** p, with p near 1, which favours few changes from a centre.

    The survey suggests p = 1 itself, but that is not strongly convex.
    """

    def __init__(self, problem: Problem) -> None:
        self._ball = problem.space if isinstance(problem.space, BallSpace) else None
        self._centre = self._ball.centre if self._ball else problem.x0
        self._power = max(math.log(problem.n), 1.0)  # This is 1 / (p - 1).
        super().__init__(problem)

    @staticmethod
    def objection(problem: Problem) -> str | None:
        space = problem.space
        plain = (
            space.norm == 1 if isinstance(space, BallSpace) else not isinstance(space, ConvexSpace)
        )
        return None if plain and not problem.constraints else "bounds or a 1-norm Ball, and no more"

    def move(self, step: Array) -> None:
        offset = self.x - self._centre
        dual = np.sign(offset) * np.abs(offset) ** (1 / self._power) - step / self._power

        def sizes(shift: float) -> Array:
            return np.maximum(np.abs(dual) - shift, 0.0) ** self._power

        shift = 0.0
        if (ball := self._ball) and sizes(0.0).sum() > ball.radius:
            shift = optimize.brentq(lambda s: sizes(s).sum() - ball.radius, 0, np.abs(dual).max())
        self.x = self.problem.project(self._centre + np.sign(dual) * sizes(shift))

    def size(self, gradient: Array) -> float:
        return float(np.abs(gradient).max())

    def distance(self, step: float, answer: Array) -> float:
        return 5 * step * self._power


GEOMETRIES: dict[str, type[Geometry]] = {
    "euclidean": Euclidean,
    "entropy": Entropy,
    "p-norm": PNorm,
}
