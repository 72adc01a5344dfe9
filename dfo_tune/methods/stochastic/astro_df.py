"""Trust regions with adaptive sampling, or ASTRO-DF (survey section 6.3).

Shashaani, Hashemi and Pasupathy (2018), with the diagonal Hessian and the step to the best point
of the stencil of Ha and Shashaani (2024).
"""

import math
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Problem, Recommendation, Steps, sample
from dfo_tune.methods.parts.sampled_search import (
    WIDEN,
    ScheduledSearch,
    diagonal_model,
    longest,
    model_step,
    stencil,
    stencil_model,
)
from dfo_tune.methods.parts.sampling import FEWEST, IterateAverage, Means, Sampler, known_means
from dfo_tune.numerics.statistics.means import mean_and_stderr
from dfo_tune.numerics.subproblems.quadratic import Quadratic
from dfo_tune.types import Array

_POOR, _GOOD = 0.1, 0.6  # Shares of the expected decrease.
_SHRINK, _GROW = 0.7, 1.5
_CRITICAL = 0.1  # A step below this share of the radius calls for a closer look.
_PRECISION = 0.25  # The standard error, as a share of the model's change across the region.
_INFLATION = 1.01  # Theory's least sample is this power of the iteration, which must be above 1.
_LOOK_AGAIN = 1.1  # The factor of a sample between two looks at its standard error.
_FORCING = 0.1  # Times `precision` and the radius squared: the least gain of a stencil's point.
_FLAT = 1e-3  # Times `precision` and the radius: a gradient below this takes no step.


@dataclass(kw_only=True)
class ASTRODF(ScheduledSearch):
    """Sample a stencil until its standard error matches the error of a model on that radius.

    Near a minimum that is the square of the radius, so samples are spent only when they matter.

    Unlike the published rule, the default takes one sample size for a whole stencil from the
    model's own change, widens a stencil that noise drowns, and averages the last iterates. Both
    schedules have the diagonal Hessian and the direct-search step of Ha and Shashaani (2024). In a
    long run under skewed noise, replicated differences may take over to find the least mean.

    Parameters
    ----------
    step, tolerance : float, optional
        As for `StochasticDirectSearch`.
    schedule : {"adaptive", "theory"}
        "theory" has the published sampling rule. In iteration k each point gets `m = k ** 1.01`
        samples, and more until its standard error is within `precision * radius ** 2 / sqrt(m)`.
    precision : float, optional
        That constant, in variables that are divided by their scales. The default lets the first
        standard error be the spread of the first stencil's means.

    References
    ----------
    Shashaani, Hashemi and Pasupathy (2018), "ASTRO-DF: a class of adaptive sampling trust-region
    algorithms for derivative-free stochastic optimization". Survey section 6.3.
    """

    info = MethodInfo("astro-df", "stochastic", noise=True, max_variables=500)
    constants = ("precision",)

    precision: float | None = None

    def search(self, problem: Problem, x: Array, step: float, rng: Generator) -> Steps[None]:
        sampler = Sampler(problem)
        answer = IterateAverage(problem)
        while not self.converged(step, x):
            sampler.renew()
            means = yield from sampler.compare(points := stencil(problem, x, step), _model_error)
            trial, gain = model_step(problem, x, diagonal_model(points, means, step), step)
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
            yield Recommendation(answer.add(x, means))

    def search_by_theory(
        self, problem: Problem, x: Array, step: float, rng: Generator
    ) -> Steps[None]:
        spread = (yield from Sampler(problem).means(stencil(problem, x, step))).spread
        precision = self.precision or math.sqrt(FEWEST) * (spread or 1.0) / step**2
        for k in count(1):
            if self.converged(step, x):
                return
            least = max(k**_INFLATION, FEWEST)
            limit = precision * step**2 / math.sqrt(least)
            values = yield from _estimates(
                problem, points := stencil(problem, x, step), least, limit
            )
            trial, gain, by_model, steep = x, 0.0, -math.inf, False
            if values.max() < math.inf:
                gradient, bends = stencil_model(points, values)
                trial, gain = model_step(problem, x, Quadratic(gradient, np.diag(bends)), step)
                by_model = (
                    values[0] - (yield from _estimates(problem, trial[None], least, limit))[0]
                )
                steep = bool(np.linalg.norm(gradient) >= _FLAT * precision * step)
            if values.min() < values[0] - max(by_model, _FORCING * precision * step**2):
                x, step = points[values.argmin()], longest(_GROW * step, x, problem)
            elif steep and by_model > _POOR * gain:
                x, step = trial, longest(_GROW * step, x, problem)
            else:
                step *= _SHRINK
            yield Recommendation(x)


def _estimates(problem: Problem, points: Array, least: float, limit: float) -> Steps[Array]:
    """Sample each point until its own standard error is within a limit. Give the means."""
    values, waiting = np.full(len(points), math.inf), np.arange(len(points))
    most, size = problem.n_samples or math.inf, math.ceil(least)
    while len(waiting):
        losses = yield from sample(points[waiting], range(size := int(min(size, most))))
        values[waiting] = known_means(losses, problem.n_samples)
        errors = np.array([mean_and_stderr(row)[1] for row in losses])
        waiting = waiting[(errors > limit) & (values[waiting] < math.inf) & (size < most)]
        size = math.ceil(_LOOK_AGAIN * size)
    return values


def _model_error(means: Means) -> float:
    """Give a share of the model's linear and quadratic terms at the radius."""
    ahead, behind = np.split(means.values[1:] - means.values[0], 2)
    return _PRECISION * math.sqrt(np.mean(ahead**2 + behind**2))
