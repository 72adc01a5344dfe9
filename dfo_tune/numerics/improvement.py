"""Expected improvement, as a logarithm that still ranks points whose chances underflow."""

import math

import numpy as np
from scipy.special import erfcx

from dfo_tune.types import Array

_CERTAIN = 8.0  # This many deviations ahead, the improvement is the gain itself.
_HOPELESS = -1e3  # This many behind, the exact formula cancels and its asymptote takes over.


def log_expected_improvement(gain: Array, variance: Array) -> Array:
    """Give log E[max(G, 0)] for normal G of mean `gain` (after Ament et al. 2023)."""
    spread = np.sqrt(variance)
    z = gain / spread
    near = np.clip(z, _HOPELESS, _CERTAIN)
    mills_ratio = erfcx(-near / math.sqrt(2)) * math.sqrt(math.pi / 2)
    log_density = -(np.minimum(z, _CERTAIN) ** 2 + math.log(2 * math.pi)) / 2
    beyond = np.log(np.maximum(z / _CERTAIN, 1)) - 2 * np.log(np.maximum(z / _HOPELESS, 1))
    return np.log(spread) + log_density + np.log1p(near * mills_ratio) + beyond
