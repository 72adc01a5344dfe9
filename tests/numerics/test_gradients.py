import numpy as np
import pytest
from scipy import integrate, optimize

from dfo_tune.numerics.gradients.estimates import DIRECTIONS, kernel
from dfo_tune.numerics.subproblems.lasso import sparse_fit
from dfo_tune.problem.spaces.convex import onto_simplex


@pytest.mark.parametrize("name", DIRECTIONS)
def test_a_direction_times_its_slope_has_the_gradient_as_its_mean(name):
    rng, gradient = np.random.default_rng(0), np.array([1.0, -2.0, 0.5])
    directions = np.array([DIRECTIONS[name](rng, 3) for _ in range(10_000)])
    assert directions @ gradient @ directions / 10_000 == pytest.approx(gradient, abs=0.1)
    assert directions.mean(axis=0) == pytest.approx(0, abs=0.04)


@pytest.mark.parametrize("smoothness", [2, 3, 5])
def test_a_kernel_keeps_the_linear_term_alone(smoothness):
    for power in range(smoothness + 1):
        moment = integrate.quad(lambda r, j: r**j * kernel(r, smoothness) / 2, -1, 1, (power,))[0]
        assert moment == pytest.approx(float(power == 1), abs=1e-9)


def test_the_lasso_finds_a_few_entries_from_fewer_rows_than_columns():
    rows, weights = np.random.default_rng(0).choice([-1.0, 1.0], (40, 500)), np.zeros(500)
    weights[[3, 77, 400]] = 2, -1, 3
    assert sparse_fit(rows, rows @ weights) == pytest.approx(weights, abs=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_the_projection_onto_a_simplex_is_scipys_nearest_point(seed):
    v, total = np.random.default_rng(seed).normal(size=6), optimize.LinearConstraint([1] * 6, 1, 1)
    options = {"bounds": [(0, 1)] * 6, "constraints": total, "tol": 1e-14}
    nearest = optimize.minimize(lambda w: (w - v) @ (w - v), np.ones(6) / 6, **options).x
    assert onto_simplex(v, 1.0) == pytest.approx(nearest, abs=1e-6)
