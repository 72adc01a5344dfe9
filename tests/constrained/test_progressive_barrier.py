"""The progressive barrier is the method of Audet and Dennis (2009)."""

import math

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import dfo_tune
from dfo_tune import Float, Int, MeasuredConstraint, ProgressiveBarrier, Relaxable, minimize
from dfo_tune.methods.constrained.incumbents import Incumbents, Trial


def solve(fun, x0, **options):
    return minimize(fun, x0, **{"method": "progressive-barrier", "seed": 0} | options)


def trials(*pairs):
    return [Trial(np.zeros(1), np.array([loss]), violation) for violation, loss in pairs]


def ball(x):
    """The paper's first problem. Its minimum is -n sqrt(3)."""
    return x.sum(), [x @ x - 3 * len(x)]


@pytest.mark.parametrize(
    ("iteration", "threshold", "infeasible", "feasible"),
    [
        ([(3, 1)], 4, (3, 1), 9),  # Dominating: the infeasible incumbent is beaten.
        ([(0, 8), (1, 7)], 4, (4, 2), 8),  # Dominating: the feasible one is.
        ([(1, 7)], 2, (2, 5), 9),  # Improving: down to the next violation, not to the new point's.
        ([(3, 6)], 3, (2, 5), 9),  # Improving, by a point that another dominates.
        ([(5, 0), (0, 10), (math.inf, math.inf)], 4, (4, 2), 9),  # Unsuccessful.
    ],
)
def test_the_threshold_and_the_incumbents_follow_the_kind_of_iteration(
    iteration, threshold, infeasible, feasible
):
    incumbents = Incumbents()
    incumbents.update(trials((0, 9), (2, 5), (4, 2), (6, 3)))
    assert (incumbents.threshold, incumbents.infeasible.scores) == (math.inf, (4, 2))
    incumbents.update(trials(*iteration))
    assert (incumbents.threshold, incumbents.infeasible.scores) == (threshold, infeasible)
    assert incumbents.feasible.loss == feasible


@pytest.mark.parametrize("start", [0, 3])
def test_the_papers_problem_is_solved_from_inside_and_from_outside(start):
    result = solve(ball, np.full(5, start), n_constraints=1)
    assert result.fun == pytest.approx(-5 * math.sqrt(3), abs=1e-6)
    assert result.converged


def test_the_polls_alone_come_near_the_minimum(monkeypatch):
    def no_search(self, centre):
        yield from ()
        return 0.0

    monkeypatch.setattr(
        "dfo_tune.methods.constrained.progressive_barrier._Frame._search", no_search
    )
    result = solve(ball, [3, 3], n_constraints=1, max_evals=1500)
    assert result.fun == pytest.approx(-2 * math.sqrt(3), abs=0.1)  # From 6.


@pytest.mark.parametrize("seed", range(3))
def test_it_follows_a_curved_equality(seed):
    def hs6(x):
        return (1 - x[0]) ** 2, [10 * (x[1] - x[0] ** 2)]

    assert solve(hs6, [-1.2, 1], constraints=MeasuredConstraint(0, 0), seed=seed).fun < 1e-8


def test_it_finds_the_lightest_pressure_vessel():
    def vessel(x):
        shell, head, radius, length = x
        cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
        cost += shell**2 * (3.1661 * length + 19.84 * radius)
        volume = math.pi * radius**2 * (length + 4 * radius / 3)
        return cost, [0.0193 * radius - shell, 0.00954 * radius - head, 1296000 - volume]

    bounds = [(0.0625, 99)] * 2 + [(10, 200)] * 2
    result = solve(vessel, [1, 1, 50, 100], bounds=bounds, n_constraints=3)
    assert result.fun == pytest.approx(5885.33277, rel=1e-6)


def test_neither_function_need_be_smooth():
    def fun(x):
        return np.abs(x - [2, 1]).max(), [np.abs(x).sum() - 1]

    assert solve(fun, [-3, 4], n_constraints=1).fun == pytest.approx(1, abs=1e-5)


def test_it_takes_integers_and_a_relaxed_constraint():
    result = solve(
        lambda p: (p["k"] - 2) ** 2 + p["x"] + 2 * p["y"],
        {"k": 5, "x": 2, "y": 2},
        space={"k": Int(0, 5), "x": Float(-2, 2), "y": Float(-2, 2)},
        constraints=Relaxable(NonlinearConstraint(lambda p: p["x"] ** 2 + p["y"] ** 2, 0, 1)),
    )
    assert result.fun == pytest.approx(-math.sqrt(5), abs=1e-5)


@pytest.mark.parametrize("search", ["NelderMead", "CMAES"])
def test_another_method_may_make_the_search(search):
    method = ProgressiveBarrier(method=getattr(dfo_tune, search)())
    result = solve(ball, [3, 3], n_constraints=1, method=method, max_evals=1000)
    assert result.fun == pytest.approx(-2 * math.sqrt(3), abs=0.02)


def test_without_constraints_it_is_mads():
    ours, plain = (
        solve(lambda x: x @ x, [1, 2], method=name, max_evals=30).history.fun
        for name in ("progressive-barrier", "mads")
    )
    assert list(ours) == list(plain)
