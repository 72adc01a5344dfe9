from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from dfo_tune.numerics.geometry import directions
from dfo_tune.numerics.geometry.directions import maximal_set, minimal_set
from dfo_tune.numerics.subproblems.convex_hull import shortest_vector

sizes = pytest.mark.parametrize("n", [2, 3, 5])


def cosine_measure(directions):
    """Give the cosine of the widest angle between any vector and its nearest direction.

    It is zero here for a set that does not span positively. The worst vector is at equal angles
    to some basis in the set (Hare and Jarry-Bolduc 2020), so the cost is exponential in n.
    """
    units = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    n = units.shape[1]
    bases = [b for b in map(np.array, combinations(units, n)) if np.linalg.matrix_rank(b) == n]
    centres = [sign * np.linalg.solve(basis, np.ones(n)) for basis in bases for sign in (1, -1)]
    edges = [-column for basis in bases for column in np.linalg.inv(basis).T]
    cosines = (units.dot(v).max() / np.linalg.norm(v) for v in centres + edges)
    return max(float(min(cosines, default=0.0)), 0.0)


@sizes
def test_cosine_measures_have_their_known_values(n):
    simplex = directions.regular_simplex(n)
    assert pdist(simplex) == pytest.approx(1)
    assert cosine_measure(simplex - simplex.mean(axis=0)) == pytest.approx(1 / n)
    assert cosine_measure(maximal_set(np.eye(n))) == pytest.approx(n**-0.5)
    expected = (n**2 + 2 * (n - 1) * np.sqrt(n)) ** -0.5  # Nævdal (2019).
    assert cosine_measure(minimal_set(np.eye(n))) == pytest.approx(expected)


@sizes
def test_a_set_that_does_not_span_positively_measures_zero(n):
    assert cosine_measure(np.eye(n)) == 0
    assert cosine_measure(maximal_set(np.eye(n))[:-1]) == pytest.approx(0)


@sizes
def test_random_bases_span_positively_with_their_negatives(n):
    rng = np.random.default_rng(n)
    assert cosine_measure(maximal_set(directions.householder_basis(n, rng))) == pytest.approx(
        n**-0.5
    )
    triangle = directions.triangular_basis(n, 8, rng)
    assert np.array_equal(triangle, triangle.round())
    assert abs(np.linalg.det(triangle)) == pytest.approx(8**n)


def test_random_directions_keep_to_bounds_or_leave_one():
    place = np.array([0.0, 0.5, 0.2, 1.0]), np.zeros(4), np.ones(4), np.random.default_rng(0)
    assert (directions.free_direction(*place) != 0).tolist() == [False, True, True, False]
    leaving = {tuple(directions.leaving_direction(*place)) for _ in range(20)}
    assert leaving == {(1, 0, 0, 0), (0, 0, 0, -1)}


@pytest.mark.parametrize(
    ("vertices", "rays", "shortest"),
    [
        ([[2, 1], [-1, 1]], [], [0, 1]),
        ([[3, 4], [6, 9]], [], [3, 4]),
        ([[1, 0], [-1, 1], [-1, -1]], [], [0, 0]),
        ([[3e9, 4e9]], [[-1, 0]], [0, 4e9]),
    ],
)
def test_the_shortest_vector_of_a_hull_is_found(vertices, rays, shortest):
    found = shortest_vector(np.array(vertices, float), np.reshape(rays, (-1, 2)))
    assert found == pytest.approx(shortest, abs=1e-12 * np.abs(vertices).max())
