"""Gradient estimates from function values."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import legendre
from numpy.random import Generator

from dfo_tune.numerics.singular_values import lstsq
from dfo_tune.types import Array

_MISSED = 1e-4  # Points that extend this share of their most in a direction do not span it.


def rademacher(rng: Generator, n: int) -> Array:
    """Draw a direction whose entries are -1 or 1."""
    return rng.integers(2, size=n) * 2.0 - 1.0


def gaussian(rng: Generator, n: int) -> Array:
    return rng.standard_normal(n)


def sphere(rng: Generator, n: int) -> Array:
    direction = rng.standard_normal(n)
    return direction * math.sqrt(n / direction.dot(direction))


def coordinate(rng: Generator, n: int) -> Array:
    direction = np.zeros(n)
    direction[rng.integers(n)] = math.sqrt(n) * rademacher(rng, 1).item()
    return direction


# Each direction u has mean zero and E[u u'] = I, so u times the slope along u has the gradient as
# its mean. That includes the factor n, which the survey's sphere estimators leave out.
DIRECTIONS: dict[str, Callable[[Generator, int], Array]] = {
    draw.__name__: draw for draw in (rademacher, gaussian, sphere, coordinate)
}


def kernel(r: float, smoothness: int) -> float:
    """Weigh a difference over the share r of a width, with r uniform on [-1, 1].

    E[r k(r)] is 1, and E[r^j k(r)] is 0 for the other j up to the smoothness, which cancels those
    terms of Taylor's series (Bach and Perchet 2016).
    """
    units = np.eye(smoothness + 1)
    slopes = legendre.legval(0.0, legendre.legder(units))
    return float(legendre.legval(r, (2 * np.arange(smoothness + 1) + 1) * slopes))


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
    return lstsq(edges, rises)


def regression_gradient(points: Array, losses: Array) -> Array:
    """Give the slope of the nearest plane, which is zero in directions that the points miss."""
    offsets, rises = points - points.mean(axis=0), losses - losses[0]
    return lstsq(offsets, rises, _MISSED)


def hadamard_directions(rng: Generator, n: int) -> Iterator[Array]:
    """Give Rademacher directions in sweeps, over each of which any two entries are uncorrelated.

    A sweep's estimates thus add up to the gradient itself (Bhatnagar, Fu, Marcus and Wang 2003).
    Each is the rows of a Hadamard matrix, in a random order and with random columns and signs.
    """
    parities = np.ones(1)
    while len(parities) < n:
        parities = np.concatenate([parities, -parities])
    while True:
        columns, signs = rng.permutation(len(parities))[:n], rademacher(rng, n)
        for row in rng.permutation(len(parities)):
            yield signs * parities[row & columns]
