"""Trust regions with adaptive sampling, or ASTRO-DF (survey section 6.3).

Shashaani, Hashemi and Pasupathy (2018), with the diagonal Hessian and the step to the best point
of the stencil of Ha and Shashaani (2024).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.algorithm import Steps
from dfo_tune.methods.protocol import MethodInfo, Recommendation
from dfo_tune.methods.sampled_search import (
    WIDEN,
    SampledSearch,
    longest,
    model_step,
    stencil,
    stencil_model,
)
from dfo_tune.methods.sampling import Means, Sampler
from dfo_tune.numerics.subproblem import Quadratic
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array

_POOR, _GOOD = 0.1, 0.6  # Shares of the expected decrease.
_SHRINK, _GROW = 0.7, 1.5
_CRITICAL = 0.1  # A step below this share of the radius calls for a closer look.
_PRECISION = 0.25  # The standard error, as a share of the model's change across the region.


@dataclass(kw_only=True)
class ASTRODF(SampledSearch):
    """Sample a stencil until its standard error matches the error of a model on that radius.

    Near a minimum that is the square of the radius, so samples are spent only when they matter.

    Parameters
    ----------
    step, tolerance : float, optional
        As for `StochasticDirectSearch`.
    """

    info = MethodInfo("astro-df", "stochastic", noise=True, max_variables=500)

    def search(self, problem: Problem, x: Array, step: float, rng: Generator) -> Steps[None]:
        sampler = Sampler(problem)
        while not self.converged(step, x):
            means = yield from sampler.compare(points := stencil(problem, x, step), _model_error)
            gradient, bends = stencil_model(points, means.values)
            trial, gain = model_step(problem, x, Quadratic(gradient, np.diag(bends)), step)
            rivals = np.array([x, trial, points[means.values.argmin()]])
            values = (yield from sampler.means(rivals)).values
            ratio = (values[0] - values.min()) / gain if gain > 0 else 0.0
            length = float(np.linalg.norm(rivals[values.argmin()] - x))
            x = rivals[values.argmin()]
            if not sampler.resolved:
                step *= WIDEN
            elif ratio < _POOR or length < _CRITICAL * step:
                step *= _SHRINK
            elif ratio > _GOOD and length > _SHRINK * step:
                step *= _GROW
            step = longest(step, x, problem)
            yield Recommendation(x)


def _model_error(means: Means) -> float:
    """Give a share of the model's linear and quadratic terms at the radius."""
    ahead, behind = np.split(means.values[1:] - means.values[0], 2)
    return _PRECISION * math.sqrt(np.mean(ahead**2 + behind**2))
