"""Pattern search with ranking and selection (survey section 6.2).

Sriver, Chrissis and Abramson (2009), with the sequential procedure of Kim and Nelson (2001).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_between
from dfo_tune.methods.algorithm import Steps
from dfo_tune.methods.protocol import MethodInfo, Recommendation
from dfo_tune.methods.sampled_search import SampledSearch, longest, stencil
from dfo_tune.methods.sampling import Sampler
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array

_FIRST_STAGE = 4  # Samples, from which the variances are estimated.
_GROWTH = 1.2  # Looking less often than after every sample only makes the procedure safer.
_LOOSEST = 2.0  # The indifference, in standard deviations of the poll's means.


@dataclass(kw_only=True)
class RankingSelection(SampledSearch):
    """Poll the axes, and sample the points until the best is known with some confidence.

    Points within an *indifference* of the best count as correct. It starts from the spread of the
    poll's means, and falls with the step.

    Parameters
    ----------
    confidence : float, default=0.8
        The least probability of a correct selection in each poll, if the noise is about normal.
    step, tolerance : float, optional
        As for `StochasticDirectSearch`.
    """

    info = MethodInfo("ranking-selection", "stochastic", noise=True, max_variables=500)

    confidence: float = 0.8

    def check(self) -> None:
        super().check()
        check_between("confidence", self.confidence, 0, 1)

    def search(self, problem: Problem, x: Array, step: float, rng: Generator) -> Steps[None]:
        sampler, successes, indifference = Sampler(problem), 0, math.inf
        while not self.converged(step, x):
            means = yield from sampler.means(points := stencil(problem, x, step), _FIRST_STAGE)
            indifference = min(indifference, _LOOSEST * means.spread or math.inf)
            best = yield from select_best(sampler, points, indifference, self.confidence)
            if best:
                x, successes = points[best], successes + 1
                if successes % (problem.n + 1) == 0:
                    step, indifference = longest(2 * step, x, problem), 2 * indifference
            else:
                step, indifference, successes = step / 2, indifference / 4, 0
            yield Recommendation(x)


def select_best(
    sampler: Sampler, points: Array, indifference: float, confidence: float
) -> Steps[int]:
    """Drop each point once its sum of losses leaves a triangle around another's. Ties go first."""
    means = yield from sampler.means(points, _FIRST_STAGE)
    size, alive = means.losses.shape[1], np.arange(len(points))
    if not means.error:
        return int(means.values.argmin())
    risk = 2 * (1 - confidence) / (len(points) - 1)
    constant = (size - 1) * (risk ** (-2 / (size - 1)) - 1)  # Kim and Nelson's h^2.
    variances = (means.losses[:, None] - means.losses).var(axis=2, ddof=1)
    while True:
        heights = constant * variances[np.ix_(alive, alive)] / (2 * indifference * size)
        margins = np.maximum(heights - indifference / 2, 0.0)
        kept = (means.values[:, None] <= means.values + margins).all(axis=1)
        more = sampler.feasible(_GROWTH * size)
        if more == size or not margins[np.ix_(kept, kept)].any():
            return int(alive[means.values.argmin()])
        alive, size = alive[kept], more
        means = yield from sampler.means(points[alive], size)
