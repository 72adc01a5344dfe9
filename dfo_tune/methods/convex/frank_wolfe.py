"""The conditional gradient method on two-point estimates (survey section 6.4).

Balasubramanian and Ghadimi (2018). In place of their growing batches, the estimates are averaged
over time, as in Sahu, Zaheer and Kar (2019).
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.algorithm import Steps
from dfo_tune.methods.approximation.estimators import TwoPointEstimator
from dfo_tune.methods.approximation.geometries import Euclidean
from dfo_tune.methods.approximation.rates import Adaptive
from dfo_tune.methods.approximation.walk import Approximation, Walk
from dfo_tune.methods.protocol import MethodInfo
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array


@dataclass(kw_only=True)
class FrankWolfe(Approximation):
    """Move part of the way to the corner of the feasible set that the mean gradient favours.

    Every iterate is a mixture of corners, so none needs a projection.

    Parameters
    ----------
    step : float, default=0.2
        The share of the way that the first step covers.
    width : float, default=0.15
        As for `MirrorDescent`.
    """

    info = MethodInfo("frank-wolfe", "convex", noise=True, needs_bounds=True)

    def descend(self, problem: Problem, rng: Generator) -> Steps[str]:
        estimator = TwoPointEstimator(problem, rng, self.width, "rademacher")
        return _Conditional(estimator, Adaptive(problem.n), Euclidean(problem), self.step).run()


class _Conditional(Walk):
    def __post_init__(self) -> None:
        super().__post_init__()
        self._gradient, self._steps = np.zeros_like(self.answer), 0

    def move(self, gradient: Array, size: float) -> None:
        problem, x = self.estimator.problem, self.geometry.x
        rounds, self._steps = self._steps / problem.n, self._steps + 1
        self._gradient += (gradient - self._gradient) / (problem.n * (1 + rounds) ** (2 / 3))
        share = min(self.step / (1 + self.step * self._steps / 2), 1.0)  # This tends to 2 / k.
        x = x + share * (problem.space.vertex(self._gradient) - x)
        self.geometry.place(problem.project(x) if problem.constraints else x)
