"""The stochastic line search of Paquette and Scheinberg (2020), in survey section 6.3."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Problem, Recommendation, Steps
from dfo_tune.methods.parts.sampled_search import (
    SampledSearch,
    best_guess,
    diagonal_model,
    longest,
    stencil,
)
from dfo_tune.methods.parts.sampling import IterateAverage, Means, Sampler
from dfo_tune.types import Array

_ARMIJO = 0.1  # The share of the tangent's decrease that makes a success.
_FACTOR = 2.0  # Of the rate, after each test.
_LONGEST = 4.0  # A step, in widths of the differences.
_NORM_TEST = 0.7  # The gradient's standard error may be this share of its norm.


@dataclass(kw_only=True)
class StochasticLineSearch(SampledSearch):
    """Make one Armijo test on new samples for each gradient, and double or halve the rate by it.

    The test need only be right more often than not, so the steps need no schedule.

    Unlike the published method, it is given no variances and no gradients: a norm test on central
    differences sets the sample. Under loud noise the answer averages their parabolas' minima. In a
    long run under skewed noise, replicated differences may take over to find the least mean.

    Parameters
    ----------
    step, tolerance : float, optional
        As for `StochasticDirectSearch`.

    References
    ----------
    Paquette and Scheinberg (2020), "A stochastic line search method with expected complexity
    analysis". Survey section 6.3.
    """

    info = MethodInfo("stochastic-line-search", "stochastic", noise=True, max_variables=2000)

    def search(self, problem: Problem, x: Array, step: float, rng: Generator) -> Steps[None]:
        sampler, rate = Sampler(problem, fresh=True), math.inf
        answer = IterateAverage(problem)
        while not self.converged(step, x):
            means = yield from sampler.compare(points := stencil(problem, x, step), _norm_test)
            (gradient, hessian), length = diagonal_model(points, means, step), 0.0
            if means.error:  # Tests that noise decides must not take the rate below a safe one.
                rate = max(rate, 1 / np.abs(hessian).sum())
            if steepness := float(np.linalg.norm(gradient)):
                rate = min(rate, _LONGEST * step / steepness)
                trial = problem.project(x - rate * gradient)
                before, after = (yield from sampler.means(np.array([x, trial]))).values
                length = float(np.linalg.norm(trial - x))
                passed = after < before + _ARMIJO * gradient.dot(trial - x)
                x, rate = (trial, rate * _FACTOR) if passed else (x, rate / _FACTOR)
            yield Recommendation(answer.add(best_guess(problem, x, points, means, step), means))
            if sampler.resolved:  # The differences' bias should be no more than the step's.
                step = longest(min(max(length, step / 2), 2 * step), x, problem)
            elif means.spread < 2 * means.error or means.lost:
                step = longest(2 * step, x, problem)


def _norm_test(means: Means) -> float:
    """Allow an error in proportion to the gradient, unless the differences' bias is larger."""
    ahead, behind = np.split(means.values[1:], 2)
    return _NORM_TEST * math.sqrt(np.mean((ahead - behind) ** 2) / 2)
