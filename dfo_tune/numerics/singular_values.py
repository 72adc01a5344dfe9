"""The singular value decomposition and its uses, for tables that are nearly singular.

NumPy's quick driver, divide and conquer, can fail on a cluster of tiny singular values. QR
iteration is slower, and does not.
"""

import numpy as np
from scipy import linalg

from dfo_tune.types import Array


def svd(table: Array) -> tuple[Array, Array, Array]:
    """Give the thin decomposition. Raise LinAlgError only if the table is not finite."""
    try:
        return np.linalg.svd(table, full_matrices=False)
    except np.linalg.LinAlgError:
        if not np.isfinite(table).all():
            raise
        return linalg.svd(table, full_matrices=False, lapack_driver="gesvd")


def pseudo_inverse(table: Array, cutoff: float = 1e-15) -> Array:
    """Invert the singular values that exceed some share of the largest."""
    left, values, right = svd(table)
    inverses = 1 / np.where(values > cutoff * values.max(initial=0), values, np.inf)
    return right.T @ (inverses[:, None] * left.T)


def lstsq(table: Array, values: Array, cutoff: float | None = None) -> Array:
    """Give the shortest solution of least squares. The default cutoff is that of rounding."""
    try:
        return np.asarray(np.linalg.lstsq(table, values, rcond=cutoff)[0], float)
    except np.linalg.LinAlgError:
        return pseudo_inverse(table, cutoff or np.spacing(1.0) * max(table.shape)) @ values
