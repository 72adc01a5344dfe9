"""Interpolation with the Laplacian kernel, an exponential of the distance along the axes.

It is nearly a sum of broken lines, one for each variable. So it follows a steep rise in one
variable without overshooting, and carries that over to other values of the rest.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from dfo_tune.types import Array

_LENGTH = 2.0  # In mean distances. The longer it is, the less the variables interact.
_RIDGE = 1e-8  # It allows points that coincide.


def interpolate(points: Array, values: Array) -> Callable[[Array], Array]:
    """Give a function of rows that takes some values at some points."""
    distances, mean = cdist(points, points, "cityblock"), values.mean()
    length = _LENGTH * distances.mean() or 1.0
    kernel = np.exp(-distances / length) + _RIDGE * np.eye(len(points))
    weights = np.linalg.solve(kernel, values - mean)
    return lambda rows: mean + np.exp(-cdist(rows, points, "cityblock") / length).dot(weights)
