"""What each method for integers and categories shows."""

from itertools import product

import numpy as np
import pytest

from dfo_tune import BFO, AugmentedLagrangian, Float, Int, minimize

GRID = {"a": Int(-20, 20), "b": Int(-20, 20)}


def ridge(p):
    """Along the diagonal, no move of one variable gains."""
    return 10 * (p["a"] - p["b"]) ** 2 + 0.1 * (p["a"] + p["b"] - 14) ** 2


@pytest.mark.parametrize("method", ["mixed-mads", "bfo"])
def test_a_category_that_looks_worse_is_found_to_be_better(method):
    bowls = {"red": (0, 1), "green": (-2, 2), "blue": (3, 0)}

    def fun(p):
        centre, floor = bowls[p["colour"]]
        return (p["x"] - centre) ** 2 + floor + (p["n"] - 3 - centre) ** 2

    space = {"colour": list(bowls), "x": Float(-5, 5), "n": Int(0, 9)}
    result = minimize(fun, {"colour": "red", "x": 0, "n": 3}, space=space, method=method, seed=0)
    assert result.x == {"colour": "blue", "x": pytest.approx(3, abs=1e-5), "n": 6}


def test_recursion_leaves_a_mesh_isolated_point(monkeypatch):
    monkeypatch.setattr("dfo_tune.engine.convergence.answer._FEW", 0)  # Or the engine leaves it.

    def fun(p):
        return 10 * (p["x"] - p["n"]) ** 2 + 0.1 * (p["n"] - 7) ** 2

    options = {"x0": {"x": 1, "n": 1}, "space": {"x": Float(0, 10), "n": Int(0, 10)}, "seed": 0}
    assert minimize(fun, method=BFO(depth=0, step=0.05), **options).x["n"] == 1
    assert minimize(fun, method=BFO(step=0.05), **options).x == pytest.approx({"x": 7, "n": 7})


def test_primitive_directions_cross_the_lattice_on_integers_only():
    start = {"a": -9, "b": -9}
    result = minimize(ridge, start, space=GRID, method="integer-line-search", seed=0)
    assert result.x == {"a": 7, "b": 7}
    assert {type(value) for p in result.history.x for value in p.values()} == {int}
    assert result.nfev < 150


@pytest.mark.parametrize("seed", range(3))
def test_secants_certify_a_convex_minimum(seed):
    rng = np.random.default_rng(seed)
    A, centre = rng.normal(size=(3, 3)), rng.uniform(-4, 4, 3)

    def fun(p):
        miss = A @ (np.array([p[name] for name in "abc"]) - centre)
        return miss @ miss + np.abs(miss).max()

    result = minimize(fun, space=dict.fromkeys("abc", Int(-5, 5)), method="convex-integer")
    every = (dict(zip("abc", each, strict=True)) for each in product(range(-5, 6), repeat=3))
    assert result.fun == min(map(fun, every))
    assert "is certified" in result.message
    assert result.nfev < 11**3 / 10


def test_a_function_that_is_not_convex_gets_no_certificate():
    result = minimize(lambda p: -ridge(p), space=GRID, method="convex-integer")
    assert "not convex" in result.message


@pytest.mark.parametrize(
    ("space", "message"),
    [({"x": Float(0, 1)}, "only parameters that are Int"), ({"n": Int(0, 10**6)}, "100,000")],
)
def test_secants_refuse_what_they_cannot_enumerate(space, message):
    with pytest.raises(ValueError, match=message):
        minimize(pytest.fail, space=space, method="convex-integer")


@pytest.mark.parametrize("method", ["mixed-mads", "bfo", "integer-line-search", "convex-integer"])
def test_a_rule_holds_at_every_point(method):
    options = {"constraints": lambda p: p["a"] + p["b"] <= 6, "method": method, "seed": 0}
    result = minimize(ridge, {"a": -9, "b": -9}, space=GRID, **options)
    assert max(p["a"] + p["b"] for p in result.history.x) <= 6
    assert result.x == {"a": 3, "b": 3}


def test_a_wrapper_brings_measured_constraints_to_integers():
    def fun(p):
        return ridge(p), [p["a"] + p["b"] - 6.5]

    method = AugmentedLagrangian()
    result = minimize(fun, {"a": 9, "b": 0}, space=GRID, n_constraints=1, method=method, seed=0)
    assert result.x == {"a": 3, "b": 3}


def test_auto_polls_from_a_start_when_the_budget_is_large():
    result = minimize(ridge, {"a": 0, "b": 0}, space=GRID, max_evals=100, seed=0)
    assert (result.method, result.x) == ("mixed-mads", {"a": 7, "b": 7})
