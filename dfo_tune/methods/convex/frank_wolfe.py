"""The conditional gradient method on two-point estimates (survey section 6.4).

Balasubramanian and Ghadimi (2018).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.approximation.estimators import TwoPointEstimator
from dfo_tune.methods.approximation.geometries import Euclidean
from dfo_tune.methods.approximation.rates import Adaptive
from dfo_tune.methods.approximation.theory import Published, forward_slope
from dfo_tune.methods.approximation.walk import Approximation, Walk
from dfo_tune.methods.base import MethodInfo, Problem, Recommendation, Steps
from dfo_tune.types import Array


@dataclass(kw_only=True)
class FrankWolfe(Published, Approximation):
    """Move part of the way to the corner of the feasible set that the mean gradient favours.

    Every iterate is a mixture of corners, so none needs a projection.

    Unlike Balasubramanian and Ghadimi, who take a large batch for each step, it averages estimates
    over time, as Sahu, Zaheer and Kar (2019) do. `schedule="theory"` is the rule with batches.

    Parameters
    ----------
    step : float, default=0.2
        The share of the way that the first step covers.
    width : float, default=0.15
        As for `MirrorDescent`.
    schedule : {"adaptive", "theory"}
        "theory" is the paper's rule for convex objectives, which needs shared samples. It takes the
        N steps that the budget pays for, at 2 (n + 5) N ** 2 forward differences each.

    References
    ----------
    Balasubramanian and Ghadimi (2018), "Zeroth-order (non)-convex stochastic optimization via
    conditional gradient and gradient updates". Survey section 6.4. Also known as the zeroth-order
    conditional gradient method.
    """

    info = MethodInfo("frank-wolfe", "convex", noise=True, needs_bounds=True)
    weakness = None

    def check(self) -> None:
        super().check()
        self.check_constants()

    def descend(self, problem: Problem, rng: Generator) -> Steps[str]:
        if self.schedule == "theory":
            return _as_published(problem, rng, problem.budget or self.default_budget(problem))
        estimator = TwoPointEstimator(problem, rng, self.width, "rademacher")
        return _Conditional(estimator, Adaptive(problem), Euclidean(problem), self.step).run()


def _as_published(problem: Problem, rng: Generator, budget: int) -> Steps[str]:
    """The paper's ratio B of slope to curvature is 1 here, as for a large enough curvature."""
    x, n = problem.x0, problem.n
    steps = max(int(((budget - 1 - problem.reserve(budget)) / (4 * (n + 5))) ** (1 / 3)), 1)
    batch, width = 2 * (n + 5) * steps**2, math.sqrt(2 / (n + 3) ** 3) / steps
    for k in range(1, steps + 1):
        gradient = np.zeros(n)
        for index in range(1 + (k - 1) * batch, 1 + k * batch):
            u = rng.standard_normal(n)
            ahead, here = problem.around(x, np.array([width * u, np.zeros(n)]))
            gradient += u * (yield from forward_slope(problem, here, ahead - here, 1.0, index))
        x = problem.project(x + 6 / (k + 5) * (problem.space.vertex(gradient) - x))
        yield Recommendation(x)
    return "The steps that the schedule planned for this budget have been taken."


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
