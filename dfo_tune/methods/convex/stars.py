"""Step-size approximation in randomized search, or STARS (survey section 4.2.1).

Chen and Wild (2015). They are given the noise's variance and the gradient's Lipschitz constant.
Here both are measured, and measured again as the run goes on.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.algorithm import Steps, sample
from dfo_tune.methods.approximation.estimators import ForwardEstimator
from dfo_tune.methods.approximation.geometries import Euclidean
from dfo_tune.methods.approximation.rates import Steady
from dfo_tune.methods.approximation.walk import Approximation, Walk
from dfo_tune.methods.protocol import MethodInfo
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array

_NARROWEST = 1e-7  # Of the variables' scales. Below this, rounding is the noise.
_PROBES, _SPACING = 6, 1e-3  # The points that measure the noise, and their distance in widths.
_REVIEW = 10  # Times n steps between those measures.
_FALL = 0.7  # The most that the width may fall at once, since one measure can be luckily low.


@dataclass(kw_only=True)
class STARS(Approximation):
    """Take constant steps on forward differences, whose width is the best for the noise.

    It falls at a linear rate to a floor that the noise sets, and follows noise that changes.

    Parameters
    ----------
    step : float, default=0.2
        The longest typical step, as a share of the variables' scale.
    width : float, default=0.15
        The greatest width, in the same units.
    """

    info = MethodInfo("stars", "convex", noise=True)

    def descend(self, problem: Problem, rng: Generator) -> Steps[str]:
        estimator = _Fitted(problem, rng, self.width)
        return Walk(estimator, estimator.rule, Euclidean(problem), self.step).run()


class _Fitted(ForwardEstimator):
    """A forward difference errs by width * trace / 2, and by sqrt(2) * noise / width."""

    decay = 0.0

    def __init__(self, problem: Problem, rng: Generator, width: float) -> None:
        super().__init__(problem, rng, width, "gaussian")
        self.rule, self._widest = Steady(self), width

    def gradient(self, x: Array) -> Steps[Array]:
        if self.problem.space.continuous and self.calls % (_REVIEW * self.problem.n) == 0:
            noise, trace = (yield from self._measure_noise(x)), self.rule.trace
            if trace and noise < math.inf:
                best = math.sqrt(math.sqrt(8) * noise / trace) / self.problem.space.breadth
                least = max(_FALL * self.first_width if self.calls else 0.0, _NARROWEST)
                self.first_width = min(max(best, least), self._widest)
        return (yield from super().gradient(x))

    def _measure_noise(self, x: Array) -> Steps[float]:
        """Take third differences along a short line. What a shared sample cancels is no noise."""
        ends = self.problem.around(x, np.outer([1, -1], _SPACING * self.width * self.draw(1)))
        line = self.problem.project(np.linspace(ends[0], ends[1], _PROBES))
        losses = (yield from sample(line, [next(self.samples)]))[:, 0]
        if losses.max() == math.inf or len(np.unique(losses)) == 1:
            return math.inf  # A failure or a plateau tells nothing.
        return math.hypot(*np.diff(losses, 3)) / math.sqrt(math.comb(6, 3) * (_PROBES - 3))
