import numpy as np
import pytest
from scipy.optimize import linprog

from dfo_tune import FDLBFGS, SPSA, Composite, Smoothing, least_squares, minimize

CB2 = 1.9522245  # The minimum of Charalambous and Bandler's problem, as Lukšan and Vlček give it.


def cb2(x):
    return [x[0] ** 2 + x[1] ** 4, (2 - x[0]) ** 2 + (2 - x[1]) ** 2, 2 * np.exp(x[1] - x[0])]


@pytest.mark.parametrize("outer", [max, lambda v: v.max()], ids=["known", "opaque"])
def test_a_composite_needs_far_fewer_calls_than_mads(outer):
    options = {"x0": [1, -0.1], "target": CB2 + 1e-6, "seed": 0}
    told = minimize(cb2, structure=Composite(outer), **options)
    assert (told.method, told.fun) == ("composite-trust-region", pytest.approx(CB2, abs=1e-6))
    assert told.components == pytest.approx(cb2(told.x))
    assert told.nfev < minimize(lambda x: max(cb2(x)), method="mads", **options).nfev / 5


def test_a_linear_one_norm_fit_agrees_with_linear_programming():
    A, b = np.split(np.random.default_rng(0).normal(size=(30, 6)), [5], axis=1)
    columns = np.hstack([A, -A, np.eye(30), -np.eye(30)])
    least = linprog(np.repeat([0, 1], [10, 60]), A_eq=columns, b_eq=b.ravel()).fun
    fit = least_squares(lambda x: A @ x - b.ravel(), np.zeros(5), loss="absolute", max_evals=12)
    assert fit.fun == pytest.approx(least, rel=1e-6)


def test_manifold_sampling_solves_a_censored_one_norm_fit():
    t, floor = np.linspace(0, 4, 15), 0.8

    def curve(x):
        return x[0] * np.exp(-x[1] * t) + x[2]

    readings = np.maximum(curve([3, 1.2, 0.5]), floor)
    readings[4] += 1
    censored = Composite(lambda v: np.abs(readings - np.maximum(v, floor)).sum())
    result = minimize(
        curve, [2, 0.5, 1], structure=censored, method="manifold-sampling", max_evals=150, seed=0
    )
    assert result.x == pytest.approx([3, 1.2, 0.5], abs=1e-4)


@pytest.mark.parametrize("method", [None, FDLBFGS()])
def test_smoothing_reaches_the_kinked_minimum(method):
    result = minimize(cb2, [1, -0.1], structure=Composite(max), method=Smoothing(method=method))
    assert result.fun == pytest.approx(CB2, abs=1e-5)


def test_smoothing_rounds_an_outer_function_of_unknown_form():
    opaque = Composite(lambda v: v.max())
    result = minimize(cb2, [1, -0.1], structure=opaque, method="smoothing", seed=0)
    assert result.fun == pytest.approx(CB2, abs=1e-3)


def test_smoothing_refuses_a_method_for_noise():
    with pytest.raises(ValueError, match="wraps a sequential method"):
        minimize(pytest.fail, [0], structure=Composite(max), method=Smoothing(method=SPSA()))


def test_an_outer_function_must_give_a_number():
    with pytest.raises(TypeError, match="must return one number"):
        minimize(cb2, [1, 0], structure=Composite(np.abs))
