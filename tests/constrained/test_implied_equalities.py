"""Inequalities that leave no room are solved as the equalities that they are."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from dfo_tune import minimize


def both_ways(rows, factor=1.0):
    return lambda x: np.r_[rows(x), -factor * np.array(rows(x))]


def loss_77(x):
    return (x[0] - 1) ** 2 + (x[0] - x[1]) ** 2 + ((x[2:] - 1) ** [2, 4, 6]).sum()


def rows_77(x):
    """Those of Hock and Schittkowski's problem 77."""
    return x[0] ** 2 * x[3] + np.sin(x[3] - x[4]) - 8**0.5, x[1] + x[2] ** 4 * x[
        3
    ] ** 2 - 8 - 2**0.5


def one_sided(x):
    """They cancel where x[0] is positive, and both hold below -1."""
    return np.array([x[0] - 1, 1 - abs(x[0])])


# The loss, rows that should be at most zero, a start, and the minimum.
PROBLEMS = {
    "line": (lambda x: x @ x, both_ways(lambda x: x.sum() - 1), [1, 0], 0.5),
    "tiny": (lambda x: x @ x, both_ways(lambda x: 1e-9 * (x.sum() - 1), 3.7), [3, 0.7], 0.5),
    "large": (lambda x: x.sum() / 1e4, both_ways(lambda x: x @ x - 1e8), [1e4, 300], -(2**0.5)),
    "two": (loss_77, both_ways(rows_77), [2] * 5, 0.24150513),
    "cycle": (lambda x: np.square(x - [1, 2, 6]).sum(), lambda x: x - np.roll(x, 1), [0, 1, 2], 14),
    "none": (lambda x: np.square(x + 5).sum(), one_sided, [-3, 0], 0),
}


@pytest.mark.parametrize("measured", [False, True])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_default_converges_to_the_minimum(name, measured):
    fun, rows, x0, least = PROBLEMS[name]
    if measured:
        n_rows = len(rows(np.array(x0, float)))
        result = minimize(lambda x: (fun(x), rows(x)), x0, n_constraints=n_rows, seed=0)
    else:
        result = minimize(fun, x0, constraints=NonlinearConstraint(rows, -np.inf, 0), seed=0)
    assert (result.converged, result.maxcv) == (True, 0)
    assert result.fun == pytest.approx(least, abs=1e-5)
    assert result.nfev < 300


def test_scipys_dicts_make_an_equality_together():
    rules = [{"type": "ineq", "fun": lambda x, s=s: s * (x @ x - 1)} for s in (1, -1)]
    result = minimize(lambda x: 3 * x[0] + 4 * x[1], [2, 0.3], constraints=rules, seed=0)
    assert (result.converged, result.x) == (True, pytest.approx([-0.6, -0.8], abs=1e-5))


@pytest.mark.filterwarnings("error")
def test_a_run_that_has_found_one_resumes_as_it_would_have_gone_on(tmp_path):
    def run(**options):
        def fun(x):
            return loss_77(x), both_ways(rows_77)(x)

        return minimize(fun, [2] * 5, n_constraints=4, seed=0, **options)

    run(max_evals=60, checkpoint=tmp_path / "run")
    resumed = run(max_evals=400, checkpoint=tmp_path / "run")
    assert (resumed.converged, resumed.fun) == (True, run(max_evals=400).fun)
