"""Step rules, which give the factor of each gradient estimate."""

import math
from abc import ABC, abstractmethod

import numpy as np

from dfo_tune.methods.approximation.calibration import UsualSize, averages_noise
from dfo_tune.methods.approximation.estimators import GradientEstimator
from dfo_tune.methods.base import Problem, Steps, sample
from dfo_tune.numerics.gradients.estimates import rademacher
from dfo_tune.types import Array

DECAYS = {"constant": 0.0, "root": 0.5, "harmonic": 1.0}  # The powers of k in the theory's rules.

_BENDS = 2, 16  # The fewest and the most in a measure of curvature. Each round has twice as many.
_FIRST_REVIEW, _REVIEW_GROWTH = 10, 3  # Steps until it is measured again, and their factor.


class StepRule(ABC):
    given = False  # Whether the user set the rates, which then must not grow.

    def prepare(self, x: Array) -> Steps[None]:
        """Make any evaluations that the next rate needs."""
        yield from ()

    @abstractmethod
    def rate(self, size: float, distance: float) -> float:
        """Give the rate for an estimate of some size, and a guess at the distance to go."""


class Adaptive(StepRule):
    """The rate distance / (size * sqrt(k)) of convex theory, with the estimates' recent size.

    The count begins at n, since that many random directions make one gradient.
    """

    def __init__(self, problem: Problem, n: float | None = None) -> None:
        self._n, self._size = n or problem.n, UsualSize(problem)

    def rate(self, size: float, distance: float) -> float:
        typical = self._size.divisor(size)
        return distance / (typical * math.sqrt(self._n + self._size.count))


class Scheduled(StepRule):
    """A given gain, divided by a power of k."""

    given = True

    def __init__(self, gain: float, decay: float) -> None:
        self._gain, self._decay, self._count = gain, decay, 0

    def rate(self, size: float, distance: float) -> float:
        self._count += 1
        return self._gain / self._count**self._decay


class Steady(StepRule):
    """Half the rate that is best without noise, which is one over the trace of the Hessian.

    Attributes
    ----------
    trace : float
        The latest measure of it. Noise makes it larger, which errs on the safe side.
    """

    def __init__(self, estimator: GradientEstimator) -> None:
        self._estimator, self._size = estimator, UsualSize(estimator.problem)
        self._steps, self._due, self._bends, self.trace = 0, 0, _BENDS[0], 0.0

    def prepare(self, x: Array) -> Steps[None]:
        if self._steps >= self._due:
            self._due = max(_FIRST_REVIEW, _REVIEW_GROWTH * self._due)
            self.trace = (yield from _measure_trace(self._estimator, x, self._bends)) or self.trace
            self._bends = min(2 * self._bends, _BENDS[1])
        self._steps += 1

    def rate(self, size: float, distance: float) -> float:
        """Keep a typical step within a share of the distance, which falls if there is noise."""
        problem = self._estimator.problem
        count = problem.n + self._steps * averages_noise(problem)
        steepness = self._size.divisor(size) * math.sqrt(count)
        return 1 / max(2 * self.trace, steepness / distance)


def _measure_trace(estimator: GradientEstimator, x: Array, count: int) -> Steps[float]:
    """Take the root mean square of second differences; zero if none succeeds.

    Each has a sample of its own, since a step must be safe on the steeper samples too.
    """
    problem, bends = estimator.problem, []
    for _ in range(count):
        move = estimator.bend_width * rademacher(estimator.rng, problem.n)
        ahead, behind = problem.around(x, np.array([move, -move]))
        points, half = [ahead, problem.project((ahead + behind) / 2), behind], (ahead - behind) / 2
        high, middle, low = (yield from sample(points, [next(estimator.samples)]))[:, 0]
        if max(high, middle, low) < math.inf and half.any():
            bends.append(abs(high - 2 * middle + low) * problem.n / half.dot(half))
    return math.hypot(*bends) / math.sqrt(len(bends) or 1)
