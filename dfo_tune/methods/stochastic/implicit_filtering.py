"""Implicit filtering on sample means (survey section 6.2), of Chen and Kelley (2016)."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Problem, Recommendation, Steps
from dfo_tune.methods.parts.differences import free_part
from dfo_tune.methods.parts.sampled_search import (
    WIDEN,
    SampledSearch,
    best_guess,
    longest,
    stencil,
    stencil_model,
)
from dfo_tune.methods.parts.sampling import IterateAverage, Sampler
from dfo_tune.numerics.gradients.quasi_newton import QuasiNewton
from dfo_tune.types import Array

_MEMORY = 10  # Steps that shape the next one.
_LONGEST = 4.0  # A quasi-Newton step, in widths of the stencil.
_BACKTRACKS = np.array([1.0, 0.4])  # The shares of it that are tried together.


@dataclass(kw_only=True)
class StochasticImplicitFiltering(SampledSearch):
    """Take quasi-Newton steps on a central stencil, with more samples as the stencil shrinks.

    Unlike the published rule, its sample follows the measured noise and not a power of the step.
    Under loud noise the stencil widens, and the answer is an average of its parabolas' minima. In a
    long run under skewed noise, replicated differences may take over to find the least mean.

    Parameters
    ----------
    step, tolerance : float, optional
        As for `StochasticDirectSearch`.

    References
    ----------
    Chen and Kelley (2016), "Optimization with hidden constraints and embedded Monte Carlo
    computations". Survey section 6.2.
    """

    info = MethodInfo("stochastic-implicit-filtering", "stochastic", noise=True, max_variables=2000)

    def search(self, problem: Problem, x: Array, step: float, rng: Generator) -> Steps[None]:
        sampler, inverse = Sampler(problem), QuasiNewton(_MEMORY)
        last: tuple[Array, Array] | None = None
        answer = IterateAverage(problem)
        while not self.converged(step, x):
            sampler.renew()
            means = yield from sampler.compare(points := stencil(problem, x, step))
            gradient, width = stencil_model(points, means.values)[0], step
            if last is not None and sampler.resolved:
                inverse.update(x - last[0], gradient - last[1])
            last, free = (x, gradient), free_part(gradient, x, problem.space)
            if means.values.min() < means.values[0]:
                move = free * inverse.step(free * gradient, 2 * step)
                move *= min(1.0, _LONGEST * step / (np.linalg.norm(move) or step))
                trials = problem.project(x + np.outer(_BACKTRACKS, move))
                trials = np.vstack([trials, points[means.values.argmin()]])
                x = trials[(yield from sampler.means(trials)).values.argmin()]
            elif sampler.resolved:  # A stencil failure: this scale has no more to tell.
                step /= 2
            far = np.linalg.norm(x - last[0]) > (_LONGEST - 1) * step
            step = longest(WIDEN * step if far or not sampler.resolved else step, x, problem)
            yield Recommendation(answer.add(best_guess(problem, x, points, means, width), means))
