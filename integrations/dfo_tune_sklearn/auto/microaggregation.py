"""Microaggregation (Defays and Nanopoulos 1993), so that a model holds no rare value.

Trees keep some of their training values, as thresholds, ranges and leaves. They cannot keep one
that they never saw.
"""

import numpy as np

from dfo_tune.types import Array
from dfo_tune_sklearn.tables.cells import FEWEST_ROWS


def microaggregate(values: Array) -> Array:
    """Replace each rare value by the mean of a few neighbours in rank, in each column."""
    if values.ndim == 2:
        result = np.empty_like(values)
        for i, column in enumerate(values.T):
            result[:, i] = microaggregate(column)
        return result
    known = np.flatnonzero(~np.isnan(values))
    order = known[values[known].argsort()]
    ranked, result = values[order], np.full_like(values, np.nan)
    if n_groups := len(order) // FEWEST_ROWS:
        groups = np.minimum(np.arange(len(order)) // FEWEST_ROWS, n_groups - 1)
        means = np.bincount(groups, ranked) / np.bincount(groups)
        ties = np.r_[0, np.cumsum(ranked[1:] != ranked[:-1])]
        result[order] = np.where(np.bincount(ties)[ties] >= FEWEST_ROWS, ranked, means[groups])
    return result
