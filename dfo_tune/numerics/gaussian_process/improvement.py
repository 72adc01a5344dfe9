"""Expected improvement, as a logarithm that still ranks points whose chances underflow."""

import math

import numpy as np
from scipy.special import erfcx

from dfo_tune.types import Array

_CERTAIN = 8.0  # This many deviations ahead, the improvement is the gain itself.
_HOPELESS = -1e3  # This many behind, the exact formula cancels and its asymptote takes over.
_THINNEST = 1e-300  # The ends of a box's side may differ by rounding alone.


def log_expected_improvement(gain: Array, variance: Array) -> Array:
    """Give log E[max(G, 0)] for normal G of mean `gain` (after Ament et al. 2023)."""
    spread = np.sqrt(variance)
    z = gain / spread
    near = np.clip(z, _HOPELESS, _CERTAIN)
    mills_ratio = erfcx(-near / math.sqrt(2)) * math.sqrt(math.pi / 2)
    log_density = -(np.minimum(z, _CERTAIN) ** 2 + math.log(2 * math.pi)) / 2
    beyond = np.log(np.maximum(z / _CERTAIN, 1)) - 2 * np.log(np.maximum(z / _HOPELESS, 1))
    return np.log(spread) + log_density + np.log1p(near * mills_ratio) + beyond


def log_expected_volume(means: Array, variances: Array, lower: Array, upper: Array) -> Array:
    """Give the log of the volume, within some boxes, that each normal vector should dominate.

    Its coordinates are independent, so a box's share is a product over its sides. A side's is
    the expected improvement on its upper end, less that on its lower end.
    """
    volumes = np.zeros((len(means), len(lower)))
    for mean, variance, low, high in zip(means.T, variances.T, lower.T, upper.T, strict=True):
        ends, which = np.unique([low, high], return_inverse=True)
        finite = np.isfinite(ends)
        reach = np.full((len(means), len(ends)), -np.inf)
        reach[:, finite] = log_expected_improvement(ends[finite] - mean[:, None], variance[:, None])
        near, far = (reach[:, columns] for columns in which.reshape(2, -1))
        volumes += far + np.log(np.maximum(-np.expm1(near - far), _THINNEST))
    largest = volumes.max(axis=1)
    return largest + np.log(np.exp(volumes - largest[:, None]).sum(axis=1))
