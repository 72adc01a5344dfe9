"""Sets of directions for a poll (survey sections 2.1.2 and 3.2), with one direction to a row."""

import math

import numpy as np
from numpy.random import Generator

from dfo_tune.numerics.geometry.stencils import inward
from dfo_tune.types import Array

_NEAR, _POISED = 3.0, 0.1  # In radii: points so near must reach so far in every direction.


def axis(n: int, index: int) -> Array:
    """Give one of the 2 n directions along the axes, in the order +e_0, -e_0, +e_1, ..."""
    direction = np.zeros(n)
    direction[index // 2 % n] = -1.0 if index % 2 else 1.0
    return direction


def maximal_set(basis: Array) -> Array:
    """Give a basis and its negative, which span the space positively."""
    return np.vstack([basis, -basis])


def minimal_set(basis: Array) -> Array:
    """Give a basis and its negative sum: n + 1 directions, the fewest that span positively."""
    return np.vstack([basis, -basis.sum(axis=0)])


def householder_basis(n: int, rng: Generator) -> Array:
    """Reflect the axes in a random plane (Abramson, Audet, Dennis and Le Digabel 2009)."""
    normal = rng.standard_normal(n)
    return np.eye(n) - np.outer(normal, normal * (2 / normal.dot(normal)))


def triangular_basis(n: int, size: int, rng: Generator) -> Array:
    """Shuffle a random triangle of integers with +-size on its diagonal (Audet and Dennis 2006)."""
    triangle = np.tril(rng.integers(1 - size, size, (n, n)), -1)
    triangle = triangle + np.diag(rng.choice([-1.0, 1.0], n) * size)
    return triangle[np.ix_(rng.permutation(n), rng.permutation(n))]


def regular_simplex(n: int) -> Array:
    """Give the vertices of a simplex whose edges are all 1: the origin, and n with no entry < 0."""
    shared = (math.sqrt(n + 1) - 1) / (n * math.sqrt(2))
    return np.vstack([np.zeros(n), shared + np.eye(n) / math.sqrt(2)])


def inward_direction(x: Array, lower: Array, upper: Array, rng: Generator) -> Array:
    """Draw a unit vector that points to the roomier side in every variable."""
    direction = np.abs(rng.standard_normal(len(x))) * inward(x, lower, upper)
    return direction / math.sqrt(direction.dot(direction))


def free_direction(x: Array, lower: Array, upper: Array, rng: Generator) -> Array:
    """Draw a unit vector that keeps to the bounds on which x lies; at a vertex, that is zero.

    Almost any other would leave one of them, at a loss that hides its gain (Gratton et al. 2019).
    """
    direction = rng.standard_normal(len(x)) * ((lower < x) & (x < upper))
    return direction / (math.sqrt(direction.dot(direction)) or 1.0)


def leaving_direction(x: Array, lower: Array, upper: Array, rng: Generator) -> Array:
    """Draw an axis that leaves one of the bounds on which x lies; with none, give zero."""
    if not len(held := np.flatnonzero((x <= lower) | (x >= upper))):
        return np.zeros_like(x)
    index = rng.choice(held)
    return axis(len(x), 2 * index + (x[index] >= upper[index]))


def unexplored_directions(
    points: Array, x: Array, radius: float, lower: Array, upper: Array, rng: Generator
) -> Array:
    """Give unit moves from x, away from bounds, in the directions where no near point lies.

    With none, the points are poised for a linear model within the radius.
    """
    us = (points - x) / radius
    us = us[np.square(us).sum(axis=1) <= _NEAR**2]
    reaches, directions = np.linalg.eigh(us.T.dot(us))
    moves = directions.T[reaches < _POISED**2]
    moves *= rng.choice([-1, 1], (len(moves), 1))
    ahead, behind = (
        np.abs((x + s * radius * moves).clip(lower, upper) - x).sum(1) for s in (1, -1)
    )
    return np.where((ahead >= behind / 2)[:, None], moves, -moves)
