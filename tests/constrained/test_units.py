"""Neither the variables' units nor a constraint's change the answer, or the verdict on it."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from dfo_tune import MeasuredConstraint, Relaxable, minimize


def solved(result):
    assert result.converged
    return result.fun


@pytest.mark.parametrize("start", [[1e4, 3e-12], [3e6, 1e-13]])
def test_a_tiny_start_is_a_scale_under_constraints_too(start):
    def loss(x):
        return np.square(x / [1e6, 1e-12] - 1).sum()

    idle = LinearConstraint([1, 0], ub=1e9)
    assert solved(minimize(loss, start, constraints=idle, seed=0)) < 1e-10


def test_a_tiny_start_may_stand_for_zero():
    budget = LinearConstraint([1, 1], ub=2)
    result = minimize(lambda x: np.square(x - 3).sum(), [1e-9, 0.5], constraints=budget, seed=0)
    assert solved(result) == pytest.approx(8)


@pytest.mark.parametrize("units", [[1e-3, 1e6], [1e-4, 1e4], [1e-8, 1e-8]])
def test_a_start_of_zero_tells_no_units(units):
    disc = NonlinearConstraint(lambda x: np.square(x / units).sum(), -np.inf, 1)
    result = minimize(lambda x: (x / units).sum(), [0, 0], constraints=disc, seed=0)
    assert solved(result) == pytest.approx(-np.sqrt(2))


@pytest.mark.parametrize("volume", [1e-9, 1e-6, 1e9])
@pytest.mark.parametrize("form", ["cheap", "as a difference", "relaxed", "measured"])
def test_an_equality_holds_as_closely_in_any_units(volume, form):
    side = volume ** (1 / 3)

    def content(x):
        return np.pi * x[0] ** 2 * x[1]

    def can(x):
        area = 2 * np.pi * x[0] * x.sum() / side**2
        return (area, [content(x)]) if form == "measured" else area

    rules = {
        "cheap": NonlinearConstraint(content, volume, volume),
        "as a difference": {"type": "eq", "fun": lambda x: content(x) - volume},
        "relaxed": Relaxable(NonlinearConstraint(content, volume, volume)),
        "measured": MeasuredConstraint(volume, volume),
    }
    bounds = [(side / 100, 10 * side)] * 2
    result = minimize(can, [side, side], bounds=bounds, constraints=rules[form], seed=0)
    assert solved(result) == pytest.approx(3 * (2 * np.pi) ** (1 / 3), rel=1e-5)
    assert content(result.x) == pytest.approx(volume, rel=1e-5)


def test_a_steep_cost_on_a_bound_hides_no_other_slope():
    bounds, limit = [(0, 2)] * 3, LinearConstraint([1, 1, 1], ub=2)
    options = {"bounds": bounds, "constraints": limit, "seed": 0}
    result = minimize(lambda x: x @ [1e7, -1, -0.5], [0.5, 0.1, 0.1], **options)
    assert solved(result) == pytest.approx(-2, rel=1e-5)
