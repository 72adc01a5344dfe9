"""A monotone map that makes losses fit for a Gaussian process.

Tuning losses have a long bad tail, which unwarped would drown the small differences among good
points. The map is linear over the better half, where a mean must stay a mean, and logarithmic
beyond it.
"""

import math

import numpy as np

from dfo_tune.types import Array

_FARTHEST = 1e100  # In widths from the median. Beyond it a ratio might overflow.
_LINEAR_WIDTHS = 2.0  # A new record further below the median than this is compressed too.
_FAILURE_MARGIN = 0.5  # How much worse than the worst loss a failure is, in standard deviations.


class Warp:
    """Compresses and standardizes losses, calibrated on some of them. Failures are infinite."""

    def __init__(self, losses: Array) -> None:
        values = losses[losses < math.inf] if losses.min() < math.inf else np.zeros(1)
        self._median = float(np.quantile(values, 0.5, method="higher"))
        gaps = np.abs(values - self._median)
        nearest = gaps[gaps > 0].min() if gaps.any() else 1.0
        self._width = float(self._median - values.min() or nearest)
        bent = self._bend(values)
        self._level, self._scale = float(bent.mean()), float(bent.std()) or 1.0
        self._failure = float(bent.max()) + _FAILURE_MARGIN * self._scale

    def __call__(self, losses: Array) -> Array:
        return (np.minimum(self._bend(losses), self._failure) - self._level) / self._scale

    @property
    def unit(self) -> float:
        """The difference between good losses that becomes a difference of one."""
        return self._width * self._scale

    def invert(self, warped: float) -> float:
        """Give the loss that has a warped value."""
        bent = warped * self._scale + self._level
        linear = min(max(bent, -_LINEAR_WIDTHS), 0)
        beyond = math.expm1(min(abs(bent - linear), math.log(_FARTHEST)))
        return self._median + self._width * (linear + math.copysign(beyond, bent))

    def _bend(self, losses: Array) -> Array:
        with np.errstate(over="ignore"):
            z = np.clip((losses - self._median) / self._width, -_FARTHEST, _FARTHEST)
        linear = np.clip(z, -_LINEAR_WIDTHS, 0)
        return linear + np.copysign(np.log1p(np.abs(z - linear)), z)
