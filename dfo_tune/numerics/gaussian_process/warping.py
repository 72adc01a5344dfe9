"""Monotone maps that make losses and constraints fit for a Gaussian process.

Tuning losses have a long bad tail, which unwarped would drown the small differences among good
points. The map is linear over the better losses, where a mean must stay a mean, and logarithmic
beyond them.
"""

import math
from typing import NamedTuple

import numpy as np

from dfo_tune.types import Array

_FARTHEST = 1e100  # In widths from the knee. Beyond it a ratio might overflow.
_LINEAR_WIDTHS = 2.0  # A new record further below the knee than this is compressed too.
_FAILURE_MARGIN = 0.5  # How much worse than the worst loss a failure is, in standard deviations.


class WarpShape(NamedTuple):
    """A warp's shape: the quantile at which it turns logarithmic, and how gently."""

    knee: float = 0.5
    softness: float = 1.0  # Its width, in distances from the least loss to the knee.


# The usual one, one for losses that span decades, and one that spares all but disasters.
BENDS = WarpShape(), WarpShape(knee=0.1), WarpShape(softness=5.0)
# A front runs through high losses of each objective, so those must stay distinct.
FRONT_BEND = WarpShape(knee=0.75, softness=2.0)
# Most of a learning curve's losses are early ones, and high.
CURVE_BEND = WarpShape(knee=0.3)


class Warp:
    """Compresses and standardizes losses, calibrated on some of them. Failures are infinite.

    Losses up to `spared` are not compressed, wherever the bend's knee would be.
    """

    def __init__(
        self, losses: Array, bend: WarpShape = BENDS[0], spared: float = -math.inf
    ) -> None:
        values = losses[losses < math.inf] if losses.min() < math.inf else np.zeros(1)
        self._knee = max(float(np.quantile(values, bend.knee, method="higher")), spared)
        gaps = np.abs(values - self._knee)
        nearest = gaps[gaps > 0].min() if gaps.any() else 1.0
        self._width = bend.softness * float(self._knee - values.min() or nearest)
        bent = self._bend(values)
        self._level, self._scale = float(bent.mean()), float(bent.std()) or 1.0
        self._failure = float(bent.max()) + _FAILURE_MARGIN * self._scale
        # How much the map stretches those losses, which makes likelihoods under two comparable.
        self.log_stretch = -float(np.maximum(bent, 0).sum()) - len(bent) * math.log(self.unit)

    def __call__(self, losses: Array) -> Array:
        return (np.minimum(self._bend(losses), self._failure) - self._level) / self._scale

    def restandardize(self, level: float, scale: float) -> None:
        """Move a warped level to zero, and stretch a warped difference to one."""
        self._level, self._scale = self._level + level * self._scale, scale * self._scale

    @property
    def unit(self) -> float:
        """The difference between good losses that becomes a difference of one."""
        return self._width * self._scale

    def invert(self, warped: Array) -> Array:
        """Give the losses that have these warped values."""
        bent = warped * self._scale + self._level
        linear = np.clip(bent, -_LINEAR_WIDTHS, 0)
        beyond = np.expm1(np.minimum(np.abs(bent - linear), math.log(_FARTHEST)))
        return self._knee + self._width * (linear + np.copysign(beyond, bent))

    def _bend(self, losses: Array) -> Array:
        with np.errstate(over="ignore"):
            z = np.clip((losses - self._knee) / self._width, -_FARTHEST, _FARTHEST)
        linear = np.clip(z, -_LINEAR_WIDTHS, 0)
        return linear + np.copysign(np.log1p(np.abs(z - linear)), z)


class SignedWarp:
    """Compresses a constraint's values on both sides of zero, and keeps their signs.

    A constraint that is exactly zero wherever it holds would leave a model in doubt there, so
    zero counts as some way inside.
    """

    def __init__(self, values: Array) -> None:
        finite = values[np.isfinite(values) & (values != 0)]
        self._width = float(np.median(np.abs(finite))) if len(finite) else 1.0
        self._zero = float((finite[finite < 0] / 2).max(initial=-self._width))
        self._reach = float(np.abs(finite).max(initial=self._width))
        self._scale = 1.0
        self._scale = math.sqrt(np.mean(self(values) ** 2))

    def __call__(self, values: Array) -> Array:
        inside = np.clip(np.where(values == 0, self._zero, values), -self._reach, self._reach)
        with np.errstate(over="ignore"):
            z = np.clip(inside / self._width, -_FARTHEST, _FARTHEST)
        return np.arcsinh(z) / self._scale
