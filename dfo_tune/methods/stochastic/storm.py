"""Trust regions with random models and estimates, or STORM (survey section 6.3).

Chen, Menickelly and Scheinberg (2018), in the form with linear regression.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.algorithm import Steps
from dfo_tune.methods.protocol import MethodInfo, Recommendation
from dfo_tune.methods.sampled_search import SampledSearch, downhill, longest
from dfo_tune.methods.sampling import Sampler
from dfo_tune.numerics.directions import householder_basis, maximal_set
from dfo_tune.numerics.gradients import regression_gradient
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array

_SUCCESS = 0.1  # The share of the model's decrease that the estimates must show.
_FACTOR = 1.6  # Of the radius, either way.


@dataclass(kw_only=True)
class STORM(SampledSearch):
    """Fit a plane to new random points in each iteration, and judge its step on new samples.

    No result is used twice, so one that is wildly wrong spoils one iteration at most.

    Parameters
    ----------
    step, tolerance : float, optional
        As for `StochasticDirectSearch`.
    """

    info = MethodInfo("storm", "stochastic", noise=True, max_variables=500)

    def search(self, problem: Problem, x: Array, step: float, rng: Generator) -> Steps[None]:
        sampler = Sampler(problem, fresh=True)
        while not self.converged(step, x):
            moves = step * maximal_set(householder_basis(problem.n, rng))
            means = yield from sampler.compare(points := np.vstack([x, problem.project(x + moves)]))
            gradient = regression_gradient(points, means.values)
            trial, success = downhill(problem, x, gradient, step), False
            if (gain := gradient.dot(x - trial)) > 0:
                before, after = (yield from sampler.means(np.array([x, trial]))).values
                success = before - after > _SUCCESS * gain
            if success or means.lost:
                x, step = trial, longest(_FACTOR * step, trial, problem)
            elif sampler.resolved:
                step /= _FACTOR
            yield Recommendation(x)
