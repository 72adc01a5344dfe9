"""What the global methods that work in the unit cube have in common."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Algorithm, Problem, Steps, evaluate
from dfo_tune.methods.parts.scaling import LARGEST, LossScale
from dfo_tune.types import Array


class CubeEvaluator:
    """Evaluates points of the unit cube, and gives losses of a safe size.

    Attributes
    ----------
    best, least : ndarray, float
        The best place so far, and its loss.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.n, self._scale = problem, problem.n, LossScale()
        self.best, self.least, self._worst = np.full(self.n, 0.5), math.inf, -math.inf
        self.count = 0

    def place(self, us: Array) -> Array:
        return self.problem.project(self.problem.space.spread(us))

    def locate(self, points: Array) -> Array:
        space = self.problem.space
        return (points - space.lower) / (space.upper - space.lower)

    def losses(self, us: Array) -> Steps[Array]:
        """Give the loss at each row. A failure's is infinite."""
        losses = yield from evaluate(self.place(us))
        self.count += len(losses)
        if not (works := losses < math.inf).any():
            return losses
        losses = self._scale(losses)
        if losses.min() < self.least:
            self.best, self.least = us[losses.argmin()].copy(), float(losses.min())
        self._worst = max(self._worst, float(losses[works].max()))
        return losses

    def filled(self, us: Array) -> Steps[Array]:
        """Give the same, but a failure counts as the worst loss so far."""
        losses = yield from self.losses(us)
        return np.minimum(losses, self._worst if self.least < math.inf else LARGEST)


@dataclass
class CubeSearch(Algorithm):
    """A method that covers the bounds, and so makes no more of a start than to evaluate it."""

    @abstractmethod
    def cover(self, cube: CubeEvaluator, rng: Generator) -> Steps[str]: ...

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        if problem.starts:
            yield from evaluate(problem.starts[:1])
        return (yield from self.cover(CubeEvaluator(problem), rng))
