"""What every method that needs a structure promises."""

import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from sklearn import clone

from dfo_tune import (
    Composite,
    Elements,
    Float,
    InnerProblem,
    Int,
    Residuals,
    WorstCase,
    list_methods,
    minimize,
)
from dfo_tune.methods.registry import METHODS

KINDS = {info.name: info.structures[0] for info in list_methods() if info.structures}
NESTED = ("WorstCase", "InnerProblem")
BOX = [(-2.0, 3.0)] * 2

pytestmark = pytest.mark.parametrize("method", KINDS)


def misses(x):
    return x - 1 + 0.1 * (x - 1) ** 3


def solve(method, vector, x0=(-1.5, 2.5), budget=300, **options):
    """Bring two numbers near zero in the method's own form. Give the result, and each x tried."""
    kind, calls = KINDS[method], []

    def fun(x, other=None):
        calls.append(x.copy())
        r = vector(x)
        if kind in NESTED:
            return r @ r * (2 - (other[0] - 0.3) ** 2)
        return r if kind == "Residuals" else r * r

    def follower(x, z):
        calls.append(x.copy())
        return (z[0] - 0.3) ** 2

    structure = {
        "Residuals": Residuals(),
        "Composite": Composite(max),
        "Elements": Elements([[0], [1]]),
        "WorstCase": WorstCase([(0, 1)]),
        "InnerProblem": InnerProblem(follower, bounds=[(0, 1)]),
    }[kind]
    options = {"max_evals": budget * (20 if kind in NESTED else 1), "seed": 0} | options
    return minimize(fun, x0, method=method, structure=structure, **options), calls


@pytest.mark.parametrize("budget", [1, 2, 4])
def test_the_budget_is_used_exactly(method, budget):
    result, calls = solve(method, misses, max_evals=budget)
    assert len(calls) == result.nfev == len(result.history) == budget


def test_it_finds_the_minimum(method):
    result, _ = solve(method, misses)
    assert result.success
    assert result.x == pytest.approx([1, 1], abs=1e-3)


def test_a_bound_is_met_but_never_overstepped(method):
    result, calls = solve(method, misses, [0.2, 0.5], bounds=[(1e-4, 0.3), (0.3, 0.7)])
    assert (np.array(calls) >= [1e-4, 0.3]).all()
    assert (np.array(calls) <= [0.3, 0.7]).all()
    assert result.x[0] == pytest.approx(0.3, abs=1e-4)


def test_constraints_hold_at_every_evaluated_point(method):
    rule = LinearConstraint([[1, 1]], ub=1)
    result, calls = solve(method, misses, bounds=BOX, constraints=rule, budget=60)
    assert np.sum(calls, axis=1).max() <= 1
    assert result.x == pytest.approx([0.5, 0.5], abs=0.1)


@pytest.mark.parametrize("start", [(-1.5, 0), (1.55, 2)])
def test_a_failing_region_is_survived(method, start):
    result, _ = solve(method, lambda x: misses(x) * [math.nan if x[0] > 1.5 else 1, 1], start)
    assert result.x == pytest.approx([1, 1], abs=0.01)


def test_an_objective_that_always_fails_is_reported(method):
    result, _ = solve(method, lambda x: x * math.nan, budget=20)
    assert not result.success


@pytest.mark.parametrize("size", [1e-60, 1e60])
def test_the_size_of_the_objective_does_not_matter(method, size):
    result, _ = solve(method, lambda x: size * misses(x))
    assert result.x == pytest.approx([1, 1], abs=1e-3)


def test_a_flat_objective_is_survived(method):
    result, _ = solve(method, lambda x: np.ones(2), budget=50)
    assert result.success
    assert np.isfinite(result.x).all()


def test_noise_is_survived(method):
    rng = np.random.default_rng(0)
    noise = "none" if KINDS[method] in NESTED else "random"
    result, _ = solve(method, lambda x: misses(x) + rng.normal(0, 0.001, 2), noise=noise)
    assert result.x == pytest.approx([1, 1], abs=0.1)


def test_a_resume_changes_nothing(method, tmp_path):
    whole, calls = solve(method, misses, budget=30, checkpoint=tmp_path / "whole")
    lines = (tmp_path / "whole").read_bytes().splitlines(keepends=True)
    (tmp_path / "cut").write_bytes(b"".join(lines[:5]) + lines[5][:25])
    resumed, rest = solve(method, misses, budget=30, checkpoint=tmp_path / "cut")
    np.testing.assert_array_equal(rest[2:], calls[3:])  # Two calls check the records.
    np.testing.assert_array_equal(resumed.x, whole.x)


def test_named_parameters_work_or_are_refused_at_once(method):
    space = {"rate": Float(0.01, 100, log=True), "count": Int(0, 9)}

    def vector(p):
        return np.array([math.log(p["rate"] / 3), (p["count"] - 6) / 3])

    if method in ("df-sane", "partially-separable"):
        with pytest.raises(ValueError, match="array"):
            solve(method, pytest.fail, None, space=space)
    else:
        result, _ = solve(method, vector, None, space=space)
        assert np.abs(vector(result.x)).max() < 0.4


def test_a_plain_objective_is_refused_with_the_mend(method):
    with pytest.raises(ValueError, match=f"structure={KINDS[method]}"):
        minimize(pytest.fail, [0.0], method=method)


def test_options_follow_scikit_learn(method):
    assert clone(METHODS[method]()) == METHODS[method]()
