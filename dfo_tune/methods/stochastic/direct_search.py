"""Direct search on sample means (survey section 6.2), after Kim and Zhang (2010)."""

from dataclasses import dataclass

from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Problem, Recommendation, Steps
from dfo_tune.methods.parts.sampled_search import (
    WIDEN,
    SampledSearch,
    best_guess,
    longest,
    stencil,
    straight,
)
from dfo_tune.methods.parts.sampling import IterateAverage, Sampler
from dfo_tune.types import Array


@dataclass(kw_only=True)
class StochasticDirectSearch(SampledSearch):
    """Poll the axes on enough samples to tell the points apart, which is more as the step shrinks.

    Unlike the published rule, its sample follows the measured noise and not a fixed sequence. Where
    luck may decide a poll, the answer is an average of the minima of parabolas through the polls.
    In a long run under skewed noise, replicated differences may take over to find the least mean.

    Parameters
    ----------
    step : float, optional
        The first step, as a share of each variable's scale. The default is 0.2, or 0.35 where
        some parameters are discrete.
    tolerance : float, default=1e-8
        The step at which the search has converged. Under noise it seldom gets there.

    References
    ----------
    Kim and Zhang (2010), "Convergence properties of direct search methods for stochastic
    optimization". Survey section 6.2.
    """

    info = MethodInfo("stochastic-direct-search", "stochastic", noise=True, max_variables=2000)

    def search(self, problem: Problem, x: Array, step: float, rng: Generator) -> Steps[None]:
        sampler, successes = Sampler(problem), 0
        answer = IterateAverage(problem)
        while not self.converged(step, x):
            sampler.renew()
            means = yield from sampler.compare(points := stencil(problem, x, step))
            best, width = means.values.argmin(), step
            if means.values[best] < means.values[0] - means.error:
                x, successes = points[best], successes + 1
                step *= 2 if straight(means) or successes % (problem.n + 1) == 0 else 1
            elif sampler.resolved:
                step, successes = step / 2, 0
            step = longest(step if sampler.resolved else WIDEN * step, x, problem)
            yield Recommendation(answer.add(best_guess(problem, x, points, means, width), means))
