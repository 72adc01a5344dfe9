"""Step-size approximation in randomized search, or STARS (survey section 4.2.1).

Chen and Wild (2015).
"""

import math
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.approximation.calibration import RootMeanSquare, averages_noise
from dfo_tune.methods.approximation.estimators import ForwardEstimator
from dfo_tune.methods.approximation.geometries import Euclidean
from dfo_tune.methods.approximation.rates import Steady
from dfo_tune.methods.approximation.theory import Published, forward_slope, units
from dfo_tune.methods.approximation.walk import Approximation, Walk
from dfo_tune.methods.base import MethodInfo, Problem, Recommendation, Steps, sample
from dfo_tune.methods.base.endings import DIVERGED
from dfo_tune.methods.parts.descent import diverged
from dfo_tune.types import Array

_NARROWEST = 1e-7  # Of the variables' scales. Below this, rounding is the noise.
_PROBES, _SPACING = 6, 1e-3  # The points that measure the noise, and their distance in widths.
_REVIEW = 10  # Times n steps between those measures.
_FALL = 0.7  # The most that the width may fall at once, since one measure can be luckily low.
_OUTLIER, _FOLLOW = 20.0, 0.1  # Times the differences' geometric mean; the latest one's weight.


@dataclass(kw_only=True)
class STARS(Published, Approximation):
    """Take constant steps on forward differences, whose width is the best for the noise.

    It falls at a linear rate to a floor that the noise sets, and follows noise that changes.

    Unlike Chen and Wild, who are given the noise and the curvature, it measures both as it goes,
    and averages steps that shorten at the floor. `schedule="theory"` is their rule.

    Parameters
    ----------
    step : float, default=0.2
        The longest typical step, as a share of the variables' scale.
    width : float, default=0.15
        The greatest width, in the same units. Loud noise may exceed the default, but no other.
    schedule : {"adaptive", "theory"}
        "theory" is the paper's fixed step and width for additive noise.
    curvature, deviation : float, optional
        For "theory": the gradient's Lipschitz constant in the units of `x`, and the standard
        deviation of the noise.

    References
    ----------
    Chen and Wild (2015), "Randomized derivative-free optimization of noisy convex functions".
    Survey section 4.2.1. Also known as step-size approximation in randomized search.
    """

    info = MethodInfo("stars", "convex", noise=True)

    curvature: float | None = None
    deviation: float | None = None

    def check(self) -> None:
        super().check()
        self.check_constants("curvature", "deviation")

    def descend(self, problem: Problem, rng: Generator) -> Steps[str]:
        if self.curvature and self.deviation:
            curvature = self.curvature * units(problem).max() ** 2
            return _as_published(problem, rng, curvature, self.deviation)
        estimator = _Fitted(problem, rng, self.width)
        return Walk(estimator, estimator.rule, Euclidean(problem), self.step).run()


def _as_published(
    problem: Problem, rng: Generator, curvature: float, deviation: float
) -> Steps[str]:
    x, n, samples = problem.x0, problem.n, count(1)
    width = (8 * n / (n + 6) ** 3) ** 0.25 * math.sqrt(deviation / curvature)
    while not diverged(x):
        u = rng.standard_normal(n)
        slope = yield from forward_slope(problem, x, u, width, next(samples))
        x = problem.project(x - slope * u / (4 * curvature * (n + 4)))
        yield Recommendation(x)
    return DIVERGED


class _Fitted(ForwardEstimator):
    """A forward difference errs by width * trace / 2, and by sqrt(2) * noise / width."""

    decay = 0.0

    def __init__(self, problem: Problem, rng: Generator, width: float) -> None:
        super().__init__(problem, rng, width, "gaussian")
        self.rule, self._widest = Steady(self), width
        self.noise_width.active = False
        self._widens = width == STARS.width and averages_noise(problem)
        self._rise, self._outliers = 0.0, RootMeanSquare()
        self._trace = 0.0

    @property
    def bend_width(self) -> float:
        """A bend that is all noise would give back its own width, so try a greater one."""
        return max(super().bend_width, 2 * self.noise_width.least)

    def gradient(self, x: Array) -> Steps[Array]:
        due = self.calls % (_REVIEW * self.problem.n) == 0
        revised = self._widens and self.rule.trace != self._trace
        if self.problem.space.continuous and (due or revised):
            noise, self._trace = (yield from self._measure_noise(x)), self.rule.trace
            if self._trace and noise < math.inf:
                self._fit(x, math.hypot(noise, self._outliers.value / math.sqrt(2)))
        return (yield from super().gradient(x))

    def _fit(self, x: Array, noise: float) -> None:
        best = math.sqrt(math.sqrt(8) * noise / self._trace) / self.problem.space.breadth
        best = max(best, _FALL * self.first_width if self.calls else 0.0, _NARROWEST)
        self.first_width = min(best, self._widest)
        if self._widens:
            self.noise_width.least = min(best, self.noise_width.ceiling(x, self.calls + 1))

    def slopes(self, ahead: Array, behind: Array, distance: float) -> Array:
        """Keep account of the rare noise that a few probes would miss."""
        rise = abs(ahead.item() - behind.item())
        if averages_noise(self.problem) and 0 < rise < math.inf:
            usual = self._rise or rise
            self._outliers.add(rise if rise > _OUTLIER * usual else 0.0)
            self._rise = usual ** (1 - _FOLLOW) * rise**_FOLLOW
        return super().slopes(ahead, behind, distance)

    def _measure_noise(self, x: Array) -> Steps[float]:
        """Take third differences along a short line. What a shared sample cancels is no noise."""
        ends = self.problem.around(x, np.outer([1, -1], _SPACING * self.width * self.draw(1)))
        line = self.problem.project(np.linspace(ends[0], ends[1], _PROBES))
        losses = (yield from sample(line, [next(self.samples)]))[:, 0]
        if losses.max() == math.inf or len(np.unique(losses)) == 1:
            return math.inf  # A failure or a plateau tells nothing.
        return math.hypot(*np.diff(losses, 3)) / math.sqrt(math.comb(6, 3) * (_PROBES - 3))
