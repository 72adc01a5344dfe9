"""Pattern search with ranking and selection (survey section 6.2).

Sriver, Chrissis and Abramson (2009), with the sequential procedure of Kim and Nelson (2001).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_between
from dfo_tune.methods.base import MethodInfo, Problem, Recommendation, Steps
from dfo_tune.methods.parts.sampled_search import (
    WIDEN,
    ScheduledSearch,
    best_guess,
    longest,
    stencil,
    straight,
)
from dfo_tune.methods.parts.sampling import IterateAverage, Sampler
from dfo_tune.types import Array

_FIRST_STAGE = 4  # Samples, from which the variances are estimated.
_DECAY = 0.95  # Of theory's indifference and risk. The risks must have a finite sum.
_LEAST_RISK = 1e-15  # A smaller one would round the confidence to 1.
_CLEAR = 50.0  # With an indifference of so many standard errors, two samples will do.
_GROWTH = 1.2  # Looking less often than after every sample only makes the procedure safer.
_INDIFFERENCE = 2.0  # In standard deviations of the poll's means.


@dataclass(kw_only=True)
class RankingSelection(ScheduledSearch):
    """Poll the axes, and sample the points until the best is known with some confidence.

    Points within an *indifference* of the best count as correct.

    Unlike the published rule, the default keeps the confidence fixed and takes the indifference
    from each poll's spread. It widens a poll that noise drowns, and answers with an average of the
    minima of parabolas through such polls. In a long run under skewed noise, replicated differences
    may take over to find the least mean.

    Parameters
    ----------
    confidence : float, default=0.8
        The least probability of a correct selection in each poll, if the noise is about normal.
    step, tolerance : float, optional
        As for `StochasticDirectSearch`.
    schedule : {"adaptive", "theory"}
        "theory" has the published sequences: after each selection, the indifference and the
        probability of a wrong selection both fall by 5%.
    indifference : float, optional
        For "theory", the first one. The default is twice the spread of the first poll's means.

    References
    ----------
    Sriver, Chrissis and Abramson (2009), "Pattern search ranking and selection algorithms for mixed
    variable simulation-based optimization". Survey section 6.2. Also known as MGPS-RS.
    """

    info = MethodInfo("ranking-selection", "stochastic", noise=True, max_variables=500)
    constants = ("indifference",)

    confidence: float = 0.8
    indifference: float | None = None

    def check(self) -> None:
        super().check()
        check_between("confidence", self.confidence, 0, 1)

    def search(self, problem: Problem, x: Array, step: float, rng: Generator) -> Steps[None]:
        sampler, successes, answer = Sampler(problem), 0, IterateAverage(problem)
        while not self.converged(step, x):
            sampler.renew()
            means = yield from sampler.compare(points := stencil(problem, x, step))
            indifference = _INDIFFERENCE * means.spread or math.inf
            best = yield from select_best(sampler, points, indifference, self.confidence)
            x, successes = points[best], successes + 1 if best else 0
            yield Recommendation(answer.add(best_guess(problem, x, points, means, step), means))
            if not sampler.resolved:
                step *= WIDEN
            elif not best:
                step /= 2
            elif straight(means) or successes % (problem.n + 1) == 0:
                step *= 2
            step = longest(step, x, problem)

    def search_by_theory(
        self, problem: Problem, x: Array, step: float, rng: Generator
    ) -> Steps[None]:
        sampler, risk = Sampler(problem), 1 - self.confidence
        sampler.size = sampler.feasible(_FIRST_STAGE)
        spread = (yield from sampler.means(stencil(problem, x, step))).spread
        indifference = self.indifference or _INDIFFERENCE * spread or 1.0
        while not self.converged(step, x):
            points = stencil(problem, x, step)
            best = yield from select_best(sampler, points, indifference, 1 - risk)
            x, step = points[best], longest(2 * step, x, problem) if best else step / 2
            indifference, risk = _DECAY * indifference, max(_DECAY * risk, _LEAST_RISK)
            sampler.renew()
            yield Recommendation(x)


def select_best(
    sampler: Sampler, points: Array, indifference: float, confidence: float
) -> Steps[int]:
    """Drop each point once its sum of losses leaves a triangle around another's. Ties go first."""
    means = yield from sampler.means(points)
    if _CLEAR * means.error > indifference:
        means = yield from sampler.means(points, max(sampler.size, _FIRST_STAGE))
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
