"""Objectives that return more than one number: several losses, and measured constraints."""

import math

import numpy as np
import pytest

from dfo_tune import Optimizer, list_methods, minimize

BOX = [(-2, 3)] * 2
ABLE = [info for info in list_methods() if info.several_objectives and not info.needs_fidelities]
able_methods = pytest.mark.parametrize("method", [info.name for info in ABLE])
general_methods = pytest.mark.parametrize("method", [info.name for info in ABLE if info.general])
every_noise = pytest.mark.parametrize("noise", ["none", "random", "seeded"])


def two_bowls(x, seed=None):
    shake = 0 if seed is None else np.random.default_rng(seed).normal(0, 0.05)
    return [x @ x + shake, (x - [1, 0]) @ (x - [1, 0])]


def fenced(x, seed=None):
    return two_bowls(x, seed)[0], [1 - x.sum()]


def never(*_):
    pytest.fail("The objective was called.")


@able_methods
def test_the_front_is_the_undominated_part_of_the_history(method):
    result = minimize(
        two_bowls, bounds=BOX, n_objectives=2, method=method, max_evals=40, seed=0, progress=True
    )
    seen = result.history.fun
    undominated = [row for row in seen.tolist() if not (seen < row).all(axis=1).any()]
    assert result.fun.tolist() == sorted(undominated) == [two_bowls(x) for x in result.x]
    assert result.success
    assert not result.stderr.any()


@able_methods
@every_noise
@pytest.mark.parametrize("budget", [1, 25])
def test_a_constrained_front_uses_its_budget_and_is_feasible(method, noise, budget):
    def fun(x, seed=None):
        return math.nan if x[1] > 2 else (two_bowls(x, seed), 0.5 - x[0])

    options = {"bounds": BOX, "noise": noise, "method": method, "max_evals": budget, "seed": 0}
    result = minimize(fun, [1.0, 1.0], n_objectives=2, n_constraints=1, **options)
    assert (result.nfev, result.maxcv, result.success) == (budget, 0, True)
    assert result.fun.shape == result.stderr.shape == (len(result.x), 2)
    assert min(x[0] for x in result.x) >= 0.5
    assert result.fun == pytest.approx(np.array([two_bowls(x) for x in result.x]), abs=0.5)


@general_methods
@every_noise
def test_the_answer_meets_a_measured_constraint(method, noise):
    result = minimize(
        fenced, bounds=BOX, n_constraints=1, noise=noise, method=method, max_evals=60, seed=0
    )
    assert (result.maxcv, result.success) == (0, True)
    assert result.x.sum() >= 1
    assert result.x @ result.x < (0.52 if method == "bayes" else 1.2)  # The optimum is 0.5.


@general_methods
def test_without_a_feasible_point_the_least_infeasible_is_reported(method):
    def fun(x):
        return -x[0], [x[0] + 3, -math.inf]

    result = minimize(fun, bounds=BOX, n_constraints=2, method=method, max_evals=20, seed=0)
    assert not result.success
    assert result.maxcv == result.x[0] + 3 == min(x[0] for x in result.history.x) + 3
    assert (result.fun, "breaks a constraint" in result.message) == (-result.x[0], True)


def test_an_infeasible_value_does_not_reach_the_target():
    result = minimize(fenced, [0.0, 0.0], bounds=BOX, n_constraints=1, target=0.6, seed=0)
    assert result.message == "The target was reached."
    assert 0.5 <= result.fun <= 0.6


def test_an_objective_that_always_fails_has_an_empty_front():
    result = minimize(lambda x: [1, math.nan], bounds=BOX, n_objectives=2, max_evals=12)
    assert (result.success, result.x, result.fun.shape) == (False, [], (0, 2))
    assert "nan" in result.message


def test_every_output_is_kept_in_the_history_and_the_checkpoint(tmp_path):
    def fun(x):
        return two_bowls(x), 1 - x.sum()

    options = {"bounds": BOX, "max_evals": 12, "seed": 0, "checkpoint": tmp_path / "run"}
    first = minimize(fun, n_objectives=2, n_constraints=1, **options)
    again = minimize(fun, n_objectives=2, n_constraints=1, **options)
    frame = again.history.to_frame()
    assert again.fun.tolist() == first.fun.tolist()
    assert frame["constraint0"].tolist() == pytest.approx(1 - frame["x0"] - frame["x1"])
    assert frame[["fun0", "fun1"]].to_numpy().tolist() == [two_bowls(x) for x in first.history.x]
    with pytest.raises(ValueError, match="number of objectives"):
        minimize(never, n_objectives=2, **options)


def test_known_and_told_values_take_the_objectives_form():
    optimizer = Optimizer(
        bounds=BOX, n_objectives=2, initial_points=[[0, 0]], initial_values=[[0, 1]], seed=0
    )
    trial = optimizer.ask()
    with pytest.raises(TypeError, match="must return 2 numbers"):
        optimizer.tell(trial, 1.0)
    optimizer.tell(trial, np.array([1, 0]))
    assert optimizer.result().fun.tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("counts", "returned", "message"),
    [
        ({}, [1, 2], "give n_objectives, n_constraints"),
        ({"n_objectives": 2}, [1, 2, 3], r"must return 2 numbers\. It returned \[1, 2, 3\]"),
        ({"n_objectives": 2}, {0: 1, 1: 2}, "must return 2 numbers"),
        ({"n_constraints": 2}, (1, [2]), "a pair: one number, then a list of 2"),
        ({"n_constraints": 1}, 1.0, "a pair"),
    ],
)
def test_a_value_of_the_wrong_form_is_explained(counts, returned, message):
    with pytest.raises(TypeError, match=message):
        minimize(lambda x: returned, bounds=BOX, **counts)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"n_objectives": 2, "method": "spsa"},
            "takes one objective.*would use bayes.*random-search",
        ),
        ({"n_constraints": 1, "method": "racing"}, "takes no constraints.*bayes"),
        ({"n_objectives": 2, "bounds": None, "method": "bayes"}, "needs finite bounds.*bimads"),
        ({"method": "bimads"}, "needs several objectives"),
        ({"n_objectives": 2, "target": 0}, "target and patience follow one objective"),
        ({"n_objectives": 0}, "n_objectives must be"),
    ],
)
def test_what_cannot_work_is_refused_before_any_evaluation(options, message):
    with pytest.raises(ValueError, match=message):
        minimize(never, [0.0, 0.0], **{"bounds": BOX, **options})
