"""The noise in a computed function, from values along a line (survey section 2.3.1)."""

import math

import numpy as np

from dfo_tune.types import Array

_AGREEMENT = 4.0  # The factor within which three orders of differences must give one level.


def noise_level(values: Array) -> float | None:
    """Estimate the noise's standard deviation from values at equal spacings.

    This is the difference table of Moré and Wild (2011). Each order of differences shrinks the
    smooth part, and multiplies the variance of noise by a known factor. The result is zero if the
    spacing is too small to change the values, and None if it is too large to show the noise.
    """
    if not np.isfinite(values).all():
        return None
    if np.count_nonzero(np.diff(values)) < len(values) / 2:
        return 0.0
    table = [np.diff(values, order) for order in range(1, len(values) - 1)]
    levels = [math.sqrt(np.mean(d**2) / math.comb(2 * k, k)) for k, d in enumerate(table, 1)]
    for k, differences in enumerate(table[:-2]):
        three = levels[k : k + 3]
        if max(three) <= _AGREEMENT * min(three) and differences.min() <= 0 <= differences.max():
            return max(levels[k], math.ulp(np.abs(values).max()))
    return None
