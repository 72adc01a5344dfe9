"""Gradient estimates from function values."""

import numpy as np
from numpy.random import Generator

from dfo_tune.types import Array


def rademacher(rng: Generator, n: int) -> Array:
    """Draw a direction whose entries are -1 or 1."""
    return rng.integers(2, size=n) * 2.0 - 1.0


def two_point_gradient(points: Array, losses: Array) -> Array:
    """Estimate a gradient from the two ends of a random chord (survey section 6.1).

    For ends x + c u and x - c u with Rademacher u this is Spall's estimate, whose mean is the
    gradient of any quadratic. The chord is measured, since a bound may have shortened it.
    """
    chord = points[0] - points[1]
    length = chord @ chord
    return chord * (len(chord) * (losses[0] - losses[1]) / length) if length else chord


def simplex_gradient(vertices: Array, losses: Array) -> Array:
    """Give the slope of the plane through a simplex's values; the least one if it is flat."""
    edges, rises = vertices[1:] - vertices[0], losses[1:] - losses[0]
    return np.asarray(np.linalg.lstsq(edges, rises, rcond=None)[0], float)
