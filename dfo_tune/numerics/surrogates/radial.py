"""Interpolation by cubic radial functions and a plane, through any number of points."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from dfo_tune.types import Array

_RIDGE = 1e-10  # It allows points that coincide, and makes flat what too few points leave open.


def interpolate(points: Array, values: Array) -> Callable[[Array], Array]:
    """Give a function of rows, whose change from the first point's value fits the others'."""
    origin = points[0]
    size = np.abs(points - origin).max() or 1.0
    known = (points - origin) / size
    tail, k = np.column_stack([np.ones(len(known)), known]), known.shape[1] + 1
    system = np.block([[cdist(known, known) ** 3, tail], [tail.T, np.zeros((k, k))]])
    system.flat[:: len(system) + 1] += np.repeat([_RIDGE, -_RIDGE], [len(known), k])
    weights = np.linalg.solve(system, np.append(values - values[0], np.zeros(k)))

    def model(rows: Array) -> Array:
        us = (rows - origin) / size
        return (
            values[0]
            + (cdist(us, known) ** 3).dot(weights[:-k])
            + weights[-k]
            + us @ weights[1 - k :]
        )

    return model
