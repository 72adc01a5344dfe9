"""A pseudo-inverse for the tables of regressions, which are often nearly singular."""

import numpy as np
from scipy import linalg

from dfo_tune.types import Array


def pseudo_inverse(table: Array, cutoff: float = 1e-15) -> Array:
    """Give `numpy.linalg.pinv`, whose own driver can fail on a cluster of tiny singular values."""
    left, values, right = linalg.svd(table, False, check_finite=False, lapack_driver="gesvd")
    kept = values > cutoff * values.max()
    return np.asarray((right[kept].T / values[kept]) @ left[:, kept].T)
