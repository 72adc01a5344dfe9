"""The stochastic trust-region response-surface method, or STRONG (survey section 6.3).

Chang, Hong and Wan (2013).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import linalg

from dfo_tune.methods.base import MethodInfo, Problem, Recommendation, Steps
from dfo_tune.methods.parts.sampled_search import (
    WIDEN,
    SampledSearch,
    above_noise,
    downhill,
    longest,
    model_step,
)
from dfo_tune.methods.parts.sampling import IterateAverage, Means, Sampler
from dfo_tune.numerics.geometry.stencils import quadratic_stencil
from dfo_tune.numerics.gradients.estimates import regression_gradient
from dfo_tune.numerics.singular_values import lstsq
from dfo_tune.numerics.statistics.means import worse_than_leader
from dfo_tune.numerics.subproblems.quadratic import Quadratic
from dfo_tune.numerics.surrogates.regression import quadratic_terms, read_quadratic
from dfo_tune.types import Array

_POOR, _GOOD = 0.01, 0.3  # Shares of the expected decrease, as in the paper.
_SHRINK, _GROW = 0.7, 1.4
_SECOND_STAGE = 0.6  # Below this share of the first radius, the models are quadratic.
_LEVEL = 0.3  # Of the test for a decrease. A false success costs less than a lost step.
_TESTED = 2  # The test has this many times the design's samples.


@dataclass(kw_only=True)
class STRONG(SampledSearch):
    """Fit planes to small factorial designs, then quadratics, and test each step for a decrease.

    Unlike the published method, it has no inner loop that adds to a design. A design that noise
    drowns is followed by a wider one with more samples, and the last iterates are averaged. In a
    long run under skewed noise, replicated differences may take over to find the least mean.

    Parameters
    ----------
    step, tolerance : float, optional
        As for `StochasticDirectSearch`.

    References
    ----------
    Chang, Hong and Wan (2013), "Stochastic trust-region response-surface method (STRONG) - a new
    response-surface framework for simulation optimization". Survey section 6.3. It is a
    response-surface method (RSM).
    """

    info = MethodInfo("strong", "stochastic", noise=True, max_variables=50)

    def search(self, problem: Problem, x: Array, step: float, rng: Generator) -> Steps[None]:
        sampler, threshold = Sampler(problem), _SECOND_STAGE * step
        answer = IterateAverage(problem)
        while not self.converged(step, x):
            sampler.renew()
            model = _plane if (linear := step > threshold) else _quadratic
            trial, gain, design = yield from model(problem, x, step, sampler)
            ratio = 0.0
            if gain > 0:
                means = yield from sampler.means(np.array([x, trial]), _TESTED * sampler.size)
                if not means.error or worse_than_leader(means.losses, _LEVEL)[0]:
                    ratio = (means.values[0] - means.values[1]) / gain
            if ratio > _POOR:
                long = ratio > _GOOD and np.linalg.norm(trial - x) > _SHRINK * step
                x, step = trial, longest(_GROW * step if long else step, x, problem)
            elif linear or sampler.resolved:
                step *= _SHRINK
            if not (linear or sampler.resolved):  # The next design is wider, with more samples.
                step = longest(WIDEN * step, x, problem)
                threshold = max(threshold, step)
            yield Recommendation(answer.add(x, design))


def _plane(
    problem: Problem, x: Array, radius: float, sampler: Sampler
) -> Steps[tuple[Array, float, Means]]:
    """Use a fractional factorial of resolution III, which has fewer than 2 n + 1 points."""
    n = problem.n
    signs = linalg.hadamard(2 ** n.bit_length())[:, 1 : n + 1]
    points = problem.project(x + signs * (radius / math.sqrt(n)))
    means = yield from sampler.means(points)
    gradient = regression_gradient(points, means.values)
    trial = downhill(problem, x, gradient, radius)
    return trial, gradient.dot(x - trial), means


def _quadratic(
    problem: Problem, x: Array, radius: float, sampler: Sampler
) -> Steps[tuple[Array, float, Means]]:
    """Use a small composite design: both ends of each axis, and a point for each pair of axes."""
    size, space = math.comb(problem.n + 2, 2), problem.space
    points = problem.project(quadratic_stencil(x, radius, size, space.lower, space.upper))
    means = yield from sampler.compare(points)
    terms, values = quadratic_terms((points - x) / radius), means.values
    fit = read_quadratic(lstsq(terms, values - values[0], 1e-8), problem.n)
    if means.rough:  # A curvature that is mostly noise would send the step to the edge.
        bends, axes = np.linalg.eigh(fit.hessian)
        fit = Quadratic(fit.gradient, axes * above_noise(bends, means.error) @ axes.T)
    return *model_step(problem, x, fit.along(np.eye(problem.n) / radius), radius), means
