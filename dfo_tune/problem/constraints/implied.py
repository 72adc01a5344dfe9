"""Equalities that are written as inequalities, such as g >= 0 with g <= 0, or a <= b <= c <= a."""

import numpy as np
from scipy.optimize import nnls

from dfo_tune.types import Array, Mask

_MOST_TIED, _SPARE = 50, 10  # Variables, and further points. No rows cancel at so many by chance.
_CANCELLED = 1e-11  # Of the rows' sizes: what rounding leaves of their sum.
_WEIGHT = 1e-6  # A row with less has no part in the sum.


def points_needed(n: int) -> int:
    return min(n, _MOST_TIED) + _SPARE


def implied_equalities(table: Array, *, crossed: bool = True) -> Mask:
    """Mark rows that can hold only at zero, as some weighted sum of them is zero everywhere.

    The table has a column for each row, with its values at some points. Rows may cancel only on one
    side of zero, so unless `crossed` is false, each must have been seen on both.
    """
    implied = np.zeros(table.shape[1], bool)
    sizes = np.abs(table).max(axis=0, initial=0)
    seen = (table > 0).any(axis=0) & (table < 0).any(axis=0) if crossed else sizes > 0
    left = np.flatnonzero(seen & (sizes < np.inf))
    while len(left) > 1:
        system = np.vstack([table[:, left] / sizes[left], np.ones(len(left))])
        try:
            weights, residual = nnls(system, np.append(np.zeros(len(table)), 1))
        except RuntimeError:
            break
        if residual > _CANCELLED or (used := weights > _WEIGHT).sum() >= len(table) - 2:
            break
        implied[left[used]], left = True, left[~used]
    return implied
