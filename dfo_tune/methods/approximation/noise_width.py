"""Widths that grow for as long as differences are lost in noise."""

import math

import numpy as np
from scipy import linalg

from dfo_tune.methods.approximation.calibration import FORGETTING, RootMeanSquare, averages_noise
from dfo_tune.methods.base import Problem, Steps, sample
from dfo_tune.numerics.statistics.means import RecentMean
from dfo_tune.types import Array

_BEND_INTERVAL = 8  # Differences between two second differences.
_REPEAT_INTERVAL = 3  # Times as many between two repeats.
_SHIFT = 1 / 256  # Of a repeat, in widths. The very same points and sample would tell nothing.
_AUDIBLE = 5.0  # The bend that is aimed at, in standard errors of a gradient's differences.
_SCATTER = 3.0  # Times the noise, which is the most that noise alone would scatter the bends.
_WIDEST = 2.4  # In scales, which is 16 usual widths.
_WIDEST_SHARE = 1 / 3  # Of the bounds, or of the distance covered.
_LEAST_SHARE = 0.4  # Of the width, at a bound. With none, a variable could never leave it.


class NoiseWidth:
    """The least width at which the loss bends by more than the noise that averaging leaves.

    At a narrower one, the steps so far could not have placed the minimum. A repeated difference
    now and then gives the noise, and a second difference gives the curvature.

    Attributes
    ----------
    least : float
        That width. Its ceiling falls as k ** (-1 / 6), so that its bias vanishes.
    """

    def __init__(self, problem: Problem, batch: int, loudest: float) -> None:
        """Take estimates of `batch` differences, and aim for a bend of at most `loudest` noises."""
        self.least, self.active = 0.0, averages_noise(problem) and problem.space.continuous
        self._problem, self._batch, self._loudest = problem, batch, loudest
        self._interval, self._heard = math.ceil(_BEND_INTERVAL / batch), 0.0
        self._room = _WIDEST_SHARE * float((problem.space.upper - problem.space.lower).max())
        self._differences, self._noise_share = RootMeanSquare(), RecentMean(1)
        self._bend, self._square = RecentMean(FORGETTING), RecentMean(FORGETTING)
        self._scatter = RootMeanSquare()

    def due(self, k: int) -> bool:
        """Say whether estimate k should come with a second difference."""
        return self.active and k % self._interval == 0

    def ceiling(self, x: Array, k: int) -> float:
        covered = linalg.blas.dnrm2(x - self._problem.x0) / math.sqrt(len(x))
        return min(max(_WIDEST, _WIDEST_SHARE * covered) * k ** (-1 / 6), self._room)

    def shares(self, x: Array, moves: Array, usual: float) -> Array | float:
        """Give the share of each entry of some widened moves that has room on both sides of x.

        A difference that a bound cuts short on one side measures the slope at another place.
        """
        space = self._problem.space
        if self.least <= usual or not space.confined or self._problem.constraints:
            return 1.0
        room = np.minimum(x - space.lower, space.upper - x) / space.breadth
        room = np.maximum(room, max(usual, _LEAST_SHARE * self.least))
        return room / np.maximum(np.abs(moves), room)

    def add_differences(
        self, x: Array, ends: Array, losses: Array, index: int, level: float = 0.0
    ) -> Steps[None]:
        """Take the points ahead and then those behind, or one point and a level to compare it with.

        Differences are repeated in proportion to their squares, so that no rare event is missed.
        """
        if not self.active or losses.max() == math.inf:
            return
        m = self._batch
        rises = losses[:m] - (losses[m:] if len(losses) > m else level)
        self._differences.add(size := math.hypot(*rises) / math.sqrt(m))
        self._heard += (size / self._differences.value) ** 2 if size else 0.0
        if self._heard < min(_REPEAT_INTERVAL * self._interval, self._differences.count / 2):
            return
        self._heard, i = 0.0, np.abs(rises).argmax()
        near = self._problem.project(ends[i::m] + _SHIFT * (x - ends[i::m]))
        again = (yield from sample(near, [index]))[:, 0]
        if again.max() < math.inf and rises[i]:
            change = again[0] - (again[1] if len(again) > 1 else level) - rises[i]
            self._noise_share.add(min(abs(change / rises[i]), 1.0) ** 2)

    def add_bend(self, x: Array, bend: float, width: float) -> None:
        """Take a second difference, and choose the width anew."""
        if not math.isfinite(bend) or not (k := self._differences.count):
            return
        noise = self._differences.value * math.sqrt(self._noise_share.value)
        aim = noise * min(_AUDIBLE * math.sqrt(len(x) / (self._batch * k)), self._loudest)
        curvature = self._curvature(bend, width, noise)
        wanted = math.sqrt(aim / curvature) if curvature else math.inf if aim else 0.0
        self.least = min(wanted, 2 * width, self.ceiling(x, k))

    def _curvature(self, bend: float, width: float, noise: float) -> float:
        """Give what is sure of it, from the bends' mean or from a scatter that is not noise."""
        self._scatter.add(abs(term := bend * width**2))
        scatter, square = self._scatter.value, float(self._square.add(width**4))
        error = scatter / math.sqrt(self._scatter.count / 2 + 1)  # One rare event is no bend.
        mean = abs(float(self._bend.add(term))) - error
        return max(mean, scatter / _SCATTER - noise * math.sqrt(square), 0.0) / square
