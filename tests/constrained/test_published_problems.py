"""Problems in their published units, on which a descent can end infeasible or short."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from dfo_tune import Float, Int, MeasuredConstraint, minimize

WEIGHTS = np.array([[4, 2.25, 1, 0.25], [0.16, 0.36, 0.64, 0.64]])


def vessel(shell, head, radius, length):
    cost = radius * (0.6224 * shell * length + 1.7781 * head * radius + 19.84 * shell**2)
    volume = np.pi * radius**2 * (length + 4 * radius / 3)
    rows = [0.0193 * radius - shell, 0.00954 * radius - head, 1296000 - volume]
    return cost + 3.1661 * shell**2 * length, rows


def spring(wire, coil, turns):
    shear = coil * (4 * coil - wire) / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2)
    rows = [1 - turns * coil**3 / (71785 * wire**4), shear - 1, 1 - 140.45 * wire / coil**2 / turns]
    return wire**2 * coil * (turns + 2), [*rows, wire + coil - 1.5]


def rings(a, b):
    """Hock and Schittkowski's 19."""
    rows = [100 - (a - 5) ** 2 - (b - 5) ** 2, (a - 6) ** 2 + (b - 5) ** 2 - 82.81]
    return (a - 10) ** 3 + (b - 20) ** 3, rows


def poles(*x):
    """Their 72."""
    return 1 + sum(x), WEIGHTS @ np.reciprocal(x) - [0.0401, 0.010085]


def exponentials(a, b, c):
    """Their 34."""
    return -a, [np.exp(a) - b, np.exp(b) - c]


# The start, the bounds and the minimum.
PUBLISHED = {
    vessel: ([1, 1, 50, 100], [(0.0625, 99)] * 2 + [(10, 200)] * 2, 5885.33277),
    spring: ([0.1, 0.5, 10], [(0.05, 2), (0.25, 1.3), (2, 15)], 0.012665233),
    rings: ([20.1, 5.84], [(13, 100), (0, 100)], -6961.81388),
    poles: ([1, 1, 1, 1], [(0.001, 1e5 * k) for k in (4, 3, 2, 1)], 727.67936),
    exponentials: ([0, 1.05, 2.9], [(0, 100), (0, 100), (0, 10)], -np.log(np.log(10))),
}


def solve(parts, x0, form, **options):
    def at(x):
        return parts(*(x[name] for name in x0) if isinstance(x, dict) else x)

    if form == "measured":
        return minimize(at, x0, n_constraints=len(at(x0)[1]), seed=0, **options)
    rule = NonlinearConstraint(lambda x: at(x)[1], -np.inf, 0)
    return minimize(lambda x: at(x)[0], x0, constraints=rule, seed=0, **options)


@pytest.mark.parametrize("form", ["cheap", "measured"])
@pytest.mark.parametrize("drawn", [False, True])
@pytest.mark.parametrize("parts", PUBLISHED)
def test_the_default_converges_to_the_minimum(parts, drawn, form):
    x0, bounds, least = PUBLISHED[parts]
    x0 = np.random.default_rng(0).uniform(*np.transpose(bounds)) if drawn else np.array(x0, float)
    result = solve(parts, x0, form, bounds=bounds)
    assert (result.converged, result.fun) == (True, pytest.approx(least, rel=1e-5))


@pytest.mark.parametrize(
    "method", ["augmented-lagrangian", "penalty", "filter", "extreme-barrier", "box-complex"]
)
def test_a_schedule_that_runs_out_is_not_convergence(method):
    x0, bounds, least = PUBLISHED[vessel]
    result = solve(vessel, x0, "measured", bounds=bounds, method=method, max_evals=2500)
    assert result.converged == (result.nfev < 2500)
    assert not result.converged or result.fun == pytest.approx(least, rel=1e-5)


def test_the_augmented_lagrangian_goes_on_while_infeasible():
    x0, bounds, least = PUBLISHED[rings]
    result = solve(rings, x0, "measured", bounds=bounds, method="augmented-lagrangian")
    assert (result.success, result.fun) == (True, pytest.approx(least, rel=1e-5))


@pytest.mark.parametrize("form", ["cheap", "measured"])
def test_the_vessel_of_whole_plates(form):
    space = {"shell": Int(1, 99), "head": Int(1, 99)}
    space |= {"radius": Float(10, 200), "length": Float(10, 200)}
    start = dict(zip(space, [30, 20, 50, 100], strict=True))
    result = solve(
        lambda s, h, *rest: vessel(s / 16, h / 16, *rest), start, form, space=space, max_evals=1000
    )
    assert (result.converged, result.fun) == (True, pytest.approx(6059.71434, rel=1e-6))


MIXED = {"x0": {"k": 5, "x": 0, "y": 0.5}, "max_evals": 2000, "seed": 0}
MIXED["space"] = {"k": Int(0, 9), "x": Float(-4, 4), "y": Float(-4, 4)}


@pytest.mark.parametrize("method", ["auto", "mixed-mads", "bfo", "integer-line-search"])
def test_an_integer_does_not_keep_the_reals_from_sliding_along_a_constraint(method):
    disc = NonlinearConstraint(lambda p: p["x"] ** 2 + p["y"] ** 2, 0, 1)
    result = minimize(
        lambda p: abs(p["k"] - 3) + 3 * p["x"] + 4 * p["y"],
        constraints=disc,
        method=method,
        **MIXED,
    )
    assert (result.converged, result.fun) == (True, pytest.approx(-5, abs=1e-6))


@pytest.mark.parametrize("form", ["cheap", "measured"])
def test_an_equality_may_tie_reals_to_an_integer(form):
    def fun(p):
        return p["x"] ** 2 + p["y"] ** 2 - 2 * p["k"], [p["x"] + p["y"] - p["k"]]

    if form == "cheap":
        tie = NonlinearConstraint(lambda p: fun(p)[1], 0, 0)
        result = minimize(lambda p: fun(p)[0], constraints=tie, **MIXED)
    else:
        result = minimize(fun, constraints=MeasuredConstraint(0, 0), **MIXED)
    assert result.x == pytest.approx({"k": 2, "x": 1, "y": 1}, abs=1e-4)
