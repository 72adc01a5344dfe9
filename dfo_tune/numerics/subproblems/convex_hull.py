"""The shortest vector in a convex hull, which gives the steepest descent at a kink."""

import numpy as np
from scipy.optimize import nnls

from dfo_tune.types import Array


def shortest_vector(vertices: Array, rays: Array) -> Array:
    """Give the shortest sum of a point in some vertices' hull and one in some rays' cone.

    Non-negative least squares, with the weights' sum as one more residual, finds the right
    weights times a factor (Lawson and Hanson 1974, chapter 23).
    """
    if not (size := np.abs(vertices).max()):
        return vertices[0]
    columns = np.vstack([vertices / size, rays]).T
    sums = np.repeat([1.0, 0.0], [len(vertices), len(rays)])
    target = np.append(np.zeros(len(columns)), 1.0)
    weights = nnls(np.vstack([columns, sums]), target, maxiter=50 * len(sums))[0]
    return columns.dot(weights) * (size / sums.dot(weights))
