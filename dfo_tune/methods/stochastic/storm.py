"""Trust regions with random models and estimates, or STORM (survey section 6.3).

Chen, Menickelly and Scheinberg (2018), in the form with linear regression.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Problem, Recommendation, Steps
from dfo_tune.methods.parts.sampled_search import (
    WIDEN,
    ScheduledSearch,
    downhill,
    longest,
    plane_gradient,
)
from dfo_tune.methods.parts.sampling import IterateAverage, Sampler
from dfo_tune.numerics.geometry.directions import householder_basis, maximal_set
from dfo_tune.numerics.gradients.estimates import regression_gradient, sphere
from dfo_tune.types import Array

_SUCCESS = 0.1  # The share of the model's decrease that the estimates must show.
_FACTOR = 1.6  # Of the radius, either way.
_FLAT = 1e-3  # Of the first model's slope over its radius: theory's least such ratio for a success.


@dataclass(kw_only=True)
class STORM(ScheduledSearch):
    """Fit a plane to new random points in each iteration, and judge its step on new samples.

    No result is used twice, so one that is wildly wrong spoils one iteration at most.

    Unlike the published rule, the default measures the sample that a radius needs, does not shrink
    a radius that noise drowns, and averages the last iterates. In a long run under skewed noise,
    replicated differences may take over to find the least mean.

    Parameters
    ----------
    step, tolerance : float, optional
        As for `StochasticDirectSearch`.
    schedule : {"adaptive", "theory"}
        "theory" has the published rules: points drawn from the ball, samples that grow as the
        radius to the power -4, and a radius that shrinks unless the gain and the slope suffice.
    noise_radius : float, optional
        For "theory", the radius below which a point needs more than one sample. The default is the
        first step. If the only noise is corrupt values, give a tiny one: means would spread them.

    References
    ----------
    Chen, Menickelly and Scheinberg (2018), "Stochastic optimization using a trust-region method and
    random models". Survey section 6.3.
    """

    info = MethodInfo("storm", "stochastic", noise=True, max_variables=500)
    constants = ("noise_radius",)

    noise_radius: float | None = None

    def search(self, problem: Problem, x: Array, step: float, rng: Generator) -> Steps[None]:
        sampler = Sampler(problem, fresh=True)
        answer = IterateAverage(problem)
        while not self.converged(step, x):
            moves = step * maximal_set(householder_basis(problem.n, rng))
            means = yield from sampler.compare(points := np.vstack([x, problem.project(x + moves)]))
            gradient = plane_gradient(points, means.values, np.square(points - x).sum(axis=1))
            trial, success = downhill(problem, x, gradient, step), False
            if (gain := gradient.dot(x - trial)) > 0:
                before, after = (yield from sampler.means(np.array([x, trial]))).values
                success = before - after > _SUCCESS * gain
            if success or means.lost:
                x, step = trial, longest(_FACTOR * step, trial, problem)
            else:
                step = step / _FACTOR if sampler.resolved else longest(WIDEN * step, x, problem)
            yield Recommendation(answer.add(x, means))

    def search_by_theory(
        self, problem: Problem, x: Array, step: float, rng: Generator
    ) -> Steps[None]:
        n, sampler, noise_radius = (
            problem.n,
            Sampler(problem, fresh=True),
            self.noise_radius or step,
        )
        flattest = math.inf  # The least slope of a success, for each unit of the radius.
        while not self.converged(step, x):
            size = sampler.feasible(min((noise_radius / step) ** 4, problem.budget or math.inf))
            moves = [sphere(rng, n) * rng.random() ** (1 / n) for _ in range(2 * n + 1)]
            means = yield from sampler.means(
                points := problem.project(x + step * np.array(moves)), size
            )
            gradient = regression_gradient(points, means.values)
            trial, slope = downhill(problem, x, gradient, step), float(np.linalg.norm(gradient))
            flattest = _FLAT * slope / step if flattest == math.inf and slope else flattest
            before, after = (yield from sampler.means(np.array([x, trial]), size)).values
            if before - after > _SUCCESS * gradient.dot(x - trial) > 0 and slope >= flattest * step:
                x, step = trial, longest(_FACTOR * step, trial, problem)
            else:
                step /= _FACTOR
            yield Recommendation(x)
