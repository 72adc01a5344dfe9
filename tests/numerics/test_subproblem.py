import numpy as np
import pytest
from scipy.optimize import minimize

from dfo_tune.numerics.subproblems.quadratic import (
    Quadratic,
    bounded_step,
    cubic_step,
    exact_step,
    truncated_cg,
)

seeds = pytest.mark.parametrize("seed", range(12))


def indefinite(seed, n=5):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(n, n))
    return Quadratic(rng.normal(size=n), root + root.T + seed % 3 * 4 * np.eye(n))


def assert_global_minimum(model, s, shift):
    """Moré and Sorensen's conditions, which are necessary and sufficient."""
    shifted = model.hessian + shift * np.eye(len(s))
    assert shifted @ s == pytest.approx(-model.gradient, abs=1e-4)
    assert np.linalg.eigvalsh(shifted)[0] > -1e-4


@seeds
@pytest.mark.parametrize("radius", [0.01, 1.0, 30.0])
def test_the_exact_step_is_a_global_minimum(seed, radius):
    model = indefinite(seed)
    s = exact_step(model, radius)
    shift = -s @ (model.gradient + model.hessian @ s) / (s @ s)
    assert_global_minimum(model, s, shift)
    assert np.linalg.norm(s) <= radius * (1 + 1e-12)
    assert shift > -1e-6
    assert shift < 1e-6 or np.linalg.norm(s) == pytest.approx(radius)


def test_the_hard_case_moves_along_the_lowest_eigenvector():
    s = exact_step(Quadratic(np.array([0.0, 3.0]), np.diag([-2.0, 1.0])), 2.0)
    assert [abs(s[0]), s[1]] == pytest.approx([np.sqrt(3), -1])


@seeds
def test_the_cubic_step_is_a_global_minimum(seed):
    model = indefinite(seed)
    s = cubic_step(model, 0.7)
    assert_global_minimum(model, s, 0.7 * np.linalg.norm(s))


@seeds
def test_conjugate_gradients_gain_at_least_the_cauchy_decrease(seed):
    model = indefinite(seed)
    s = truncated_cg(model, 1.0)
    ray = -model.gradient / np.linalg.norm(model.gradient)
    assert model(s) <= min(model(t * ray) for t in np.linspace(0, 1, 101)) + 1e-12
    assert np.linalg.norm(s) <= 1 + 1e-12


def test_conjugate_gradients_reach_an_inner_minimum():
    model = Quadratic(np.array([1.0, -4.0, 9.0]), np.diag([1.0, 4.0, 9.0]))
    assert truncated_cg(model, 10.0) == pytest.approx([-1, 1, -1])


@seeds
@pytest.mark.parametrize("solve", [exact_step, truncated_cg])
def test_a_bounded_step_descends_within_the_ball_and_slanted_bounds(seed, solve):
    model, rng = indefinite(seed), np.random.default_rng(seed)
    axes = np.eye(5) + 0.2 * rng.normal(size=(5, 5))
    lower, upper = -rng.uniform(0, 0.5, 5) * [0, 1, 1, 1, 1], rng.uniform(0, 0.5, 5)
    s = bounded_step(solve, model, 0.6, axes, lower, upper)
    assert model(s) < 0
    assert np.linalg.norm(s) <= 0.6 + 1e-9
    assert np.clip(axes @ s, lower, upper) == pytest.approx(axes @ s, abs=1e-9)


def test_a_bounded_step_slides_along_a_bound_to_scipys_minimum():
    model = Quadratic(np.array([-4.0, -1.0]), np.array([[2.0, 1.0], [1.0, 2.0]]))
    lower, upper = np.array([-1.0, -1.0]), np.array([0.5, 1.0])
    expected = minimize(model, [0, 0], bounds=[(-1, 0.5), (-1, 1)]).x
    s = bounded_step(exact_step, model, 9.0, np.eye(2), lower, upper)
    assert s == pytest.approx(expected, abs=1e-5)
