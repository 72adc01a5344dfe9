"""What the local methods for several fidelities have in common."""

import math
from abc import abstractmethod
from dataclasses import dataclass

from numpy.random import Generator

from dfo_tune.methods.base import Algorithm, Problem, Recommendation, Steps, evaluate
from dfo_tune.methods.base.endings import CONVERGED, DIVERGED
from dfo_tune.methods.parts.descent import Point, diverged
from dfo_tune.methods.parts.local import StepOptions, find_working_point, first_step
from dfo_tune.methods.parts.scaling import LossScale
from dfo_tune.types import Array


class FidelityEvaluator:
    """Gives the losses at any fidelity, at the nearest feasible points and in one safe unit."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._scale = problem, LossScale()

    def losses(self, level: int, points: Array) -> Steps[Array]:
        return self._scale((yield from evaluate(self.problem.project(points), level=level)))

    def probe(self, level: int, x: Array) -> Steps[Point]:
        return Point(self.problem.project(x), (yield from self.losses(level, x[None])).item())


@dataclass(kw_only=True)
class LevelSearch(StepOptions, Algorithm):
    """A descent from a start that works at the full fidelity."""

    tolerance: float = 1e-6

    @abstractmethod
    def descend(
        self, levels: FidelityEvaluator, start: Point, step: float, rng: Generator
    ) -> Steps[Array]:
        """Give the point at which the full objective has converged."""

    def default_budget(self, problem: Problem) -> int:
        return 100 * (problem.n + 1)

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        x, step = problem.x0, first_step(self.step, problem.space)
        if (yield from evaluate([x])).item() == math.inf:
            x = yield from find_working_point(problem, x, step, rng)
        yield Recommendation(x)
        levels = FidelityEvaluator(problem)
        x = yield from self.descend(levels, (yield from levels.probe(0, x)), step, rng)
        return DIVERGED if diverged(x) else CONVERGED
