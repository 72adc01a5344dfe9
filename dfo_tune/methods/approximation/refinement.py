"""The end of a search by ranks, once noise decides them: a walk that minimizes the mean.

Ranks seek the best typical loss. They overlook a rare disaster, and narrow the search until noise
is all that it sees. Evaluating points again to find that out is from Hansen and others (2009).
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.approximation.calibration import RootMeanSquare
from dfo_tune.methods.approximation.estimators import TwoPointEstimator
from dfo_tune.methods.approximation.geometries import Euclidean
from dfo_tune.methods.approximation.rates import Adaptive
from dfo_tune.methods.approximation.walk import Walk
from dfo_tune.methods.base import Problem, Steps, sample
from dfo_tune.numerics.statistics.covariance import Covariance
from dfo_tune.numerics.statistics.evolution import Evolution
from dfo_tune.types import Array

_REPEATED = 0.3  # A gap that keeps less than this share on a new sample was mostly noise.
_ALARMS = 6  # So many such gaps, in the later half of a descent, end it. Large ones count thrice.
_RECENT = 5  # Generations, of which the least gap stands for one without a rare event.
_STEP = 2.0  # The walk's first steps, in widths.


class NoiseTest:
    """Tells when noise decides one descent's ranks, by the gap from its best to its worst point.

    Attributes
    ----------
    noise : float
        The size of the noise in such a gap, or zero while the ranks can be trusted.
    """

    def __init__(self, problem: Problem, samples: Iterator[int]) -> None:
        self.noise, self._problem, self._samples = 0.0, problem, samples
        self._usual, self._ends = RootMeanSquare(), np.empty((0, problem.n))
        self._recent: deque[float] = deque(maxlen=_RECENT)
        self._alarms: deque[int] = deque(maxlen=_ALARMS)

    def follow(self, points: Array, losses: Array) -> Steps[None]:
        """Measure a generation's gap again if it is larger than usual. In a descent, few are."""
        if losses.max() == math.inf or not (gap := float(np.ptp(losses))):
            return
        usual, self._ends = self._usual.value, points[[losses.argmin(), losses.argmax()]]
        self._usual.add(gap)
        self._recent.append(gap)
        if 0 < usual <= gap and ((yield from self._gaps(1)) < _REPEATED * gap).any():
            self._alarms.extend([self._usual.count] * int(min(gap / usual, _ALARMS / 2)))
            if len(self._alarms) == _ALARMS and 2 * self._alarms[0] >= self._usual.count:
                self.noise = self._usual.value

    def confirm(self, n_samples: int) -> Steps[None]:
        """Test a descent that has converged, which it can do between two rare events."""
        if len(self._ends):
            gaps = yield from self._gaps(min(n_samples, self._problem.n_samples or n_samples))
            if len(gaps) and (noise := math.hypot(*(gaps - gaps.mean())) / math.sqrt(len(gaps))):
                self.noise = noise if noise > abs(np.median(gaps)) else 0.0

    def width(self, search: Evolution, step: float) -> float:
        """Give the width at which a parabola would rise by the noise, within the first `step`."""
        wanted = search.width * math.sqrt(max(self.noise / min(self._recent), 1.0))
        return min(wanted, max(step, search.width))

    def _gaps(self, n_samples: int) -> Steps[Array]:
        losses = yield from sample(self._ends, list(islice(self._samples, n_samples)))
        best, worst = losses[:, losses.max(axis=0) < math.inf]
        return worst - best


def refine(
    problem: Problem,
    start: Array,
    covariance: Covariance,
    width: float,
    pairs: int,
    rng: Generator,
    samples: Iterator[int],
) -> Steps[str]:
    """Follow the natural gradient of a distribution whose shape is fixed, and average the steps."""
    problem = replace(problem, starts=(start,))
    if problem.noise == "seeded":  # Pairs that share a sample would meet too few rare events.
        pairs = 1
    estimator = _Shaped(problem, rng, width / problem.space.breadth, pairs, covariance)
    estimator.samples = samples
    return Walk(estimator, Adaptive(problem), Euclidean(problem), _STEP * width).run()


class _Shaped(TwoPointEstimator):
    def __init__(
        self, problem: Problem, rng: Generator, width: float, pairs: int, covariance: Covariance
    ) -> None:
        super().__init__(problem, rng, width, "sphere", pairs)
        self._covariance = covariance
        self._unit = float(np.linalg.norm(covariance.deviations)) / math.sqrt(problem.n)

    def moves(self) -> Array:
        return self._covariance.colour(super().moves()) / self._unit
