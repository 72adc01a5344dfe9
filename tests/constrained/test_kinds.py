"""Each kind of constraint that users can state, with the default method."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from dfo_tune import Float, Int, MeasuredConstraint, Optimizer, Relaxable, minimize

CORNER = [math.sqrt(0.5)] * 2  # The point of the unit disc that is nearest (2, 2).
DISC = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)


def far(x):
    return float((x - 2) @ (x - 2))


@pytest.mark.parametrize(
    ("constraints", "answer"),
    [
        (DISC, CORNER),
        ({"type": "ineq", "fun": lambda x, r: r - x @ x, "args": (1,)}, CORNER),
        ({"type": "eq", "fun": lambda x: x @ x - 1}, CORNER),
        (LinearConstraint([1, 2], 1, 1), [1, 0]),
        (LinearConstraint(sparse.csr_array([[1, 2]]), ub=1, keep_feasible=True), [1, 0]),
        (Bounds([-1, -1], [1, 0.5]), [1, 0.5]),
        ([DISC, DISC, LinearConstraint([[1, -1], [2, -2]], 0, 0)], CORNER),
        (NonlinearConstraint(lambda x: [1e6 * (x[0] - 1), 1e-6 * x[1]], -np.inf, 0), [1, 0]),
        (NonlinearConstraint(lambda x: math.nan if x[0] > 0.9 else x @ x, 0, 1), CORNER),
    ],
    ids=["disc", "dict", "circle", "line", "sparse", "bounds", "redundant", "uneven", "nan"],
)
def test_a_cheap_constraint_is_never_broken_from_an_infeasible_start(constraints, answer):
    result = minimize(far, [-3, 4], constraints=constraints, seed=0)
    assert (result.method, result.success, result.maxcv) == ("sqp-trust-region", True, 0)
    assert result.x == pytest.approx(answer, abs=1e-5)
    assert min(result.history.fun) >= far(np.array(answer)) - 1e-7
    assert result.nfev < 60


@pytest.mark.parametrize("method", ["auto", "nelder-mead", "penalty", "linear-models"])
def test_only_a_relaxable_constraint_may_be_broken(method):
    firm = LinearConstraint([1, 0], ub=0.6, keep_feasible=True)
    result = minimize(far, [0, 0], constraints=[Relaxable(DISC), Relaxable(firm)], method=method)
    points = np.array(result.history.x)
    assert result.x == pytest.approx([0.6, 0.8], abs=1e-3)
    assert result.x @ result.x <= 1
    assert points[:, 0].max() <= 0.6
    assert (np.square(points).sum(axis=1).max() > 1) == (method in ("penalty", "linear-models"))
    assert result.history[0].constraints == ()


def test_a_rule_may_say_yes_or_no():
    result = minimize(far, [0, 0], constraints=lambda x: x @ x <= 1, seed=0)
    assert max(x @ x for x in result.history.x) <= 1
    assert result.x == pytest.approx(CORNER, abs=0.01)


def test_a_rule_may_join_named_parameters():
    space = {"n": Int(1, 9), "rate": Float(0, 1)}
    options = {"constraints": lambda p: p["n"] * p["rate"] < 2, "max_evals": 30, "seed": 0}
    result = minimize(lambda p: -p["n"] - p["rate"], space=space, **options)
    assert all(p["n"] * p["rate"] < 2 for p in result.history.x)
    assert result.x["n"] == 9


def test_measured_limits_may_be_two_sided_equal_and_uneven():
    """The feasible set is two arcs. A start below the axis may rightly end on the lower one."""
    kinds = [MeasuredConstraint(2e5, 5e5), MeasuredConstraint(1, 1)]
    result = minimize(lambda x: (far(x), [1e6 * x[0], x @ x]), [3, 3], constraints=kinds)
    assert result.x == pytest.approx([0.5, math.sqrt(0.75)], abs=1e-5)
    assert result.history[0].constraints == (3e6, 18)


@pytest.mark.parametrize("method", ["auto", "extreme-barrier"])
@pytest.mark.parametrize(
    ("kind", "fun"),
    [
        (MeasuredConstraint(quantified=False), lambda x: (far(x), [x @ x <= 1])),
        (MeasuredConstraint(ub=1, relaxable=False), lambda x: (far(x) - 99 * (x @ x > 1), [x @ x])),
        ((), lambda x: far(x) if x @ x <= 1 else math.nan),
    ],
    ids=["unquantified", "unrelaxable", "hidden"],
)
def test_a_barrier_is_followed_to_the_minimum(kind, fun, method):
    result = minimize(fun, [1, -0.2], constraints=kind, method=method, max_evals=600, seed=0)
    assert result.success
    assert result.fun == pytest.approx(far(np.array(CORNER)), abs=0.01)


def test_a_measured_constraint_that_is_nan_fails_the_call():
    def fun(x):
        return far(x), [math.nan if x[1] < -0.05 or x[0] > 0.9 else x @ x - 1]

    assert minimize(fun, [0, 0], n_constraints=1).x == pytest.approx(CORNER, abs=1e-5)


@pytest.mark.parametrize("form", ["cheap", "relaxable", "measured", "unrelaxable"])
def test_contradictory_constraints_give_the_least_infeasible_point(form):
    def fun(x):
        return (far(x), [1 - x[0], x[0] + 1]) if "measured" in kinds else far(x)

    apart = LinearConstraint([[1, 0], [1, 0]], [1, -np.inf], [np.inf, -1])
    kinds = {
        "cheap": {"constraints": apart},
        "relaxable": {"constraints": Relaxable(apart), "method": "linear-models"},
        "measured": {"measured": MeasuredConstraint()},
        "unrelaxable": {"measured": MeasuredConstraint(relaxable=False)},
    }[form]
    options = {"constraints": [kinds["measured"]] * 2} if "measured" in kinds else kinds
    result = minimize(fun, [0.3, 0], max_evals=200, seed=0, **options)
    assert not result.success
    assert "constraint" in result.message
    assert result.maxcv == pytest.approx(1 + abs(result.x[0]))
    assert result.maxcv < 1.05


def test_a_start_with_no_slope_to_follow_is_made_feasible():
    ring = NonlinearConstraint(lambda x: min(x @ x, 9) ** 2, 16, np.inf)
    result = minimize(lambda x: x @ x + x[0], [0, 0], constraints=ring, seed=0)
    assert result.x == pytest.approx([-2, 0], abs=1e-4)


def test_a_relaxed_run_resumes_and_takes_known_values(tmp_path):
    options = {"constraints": Relaxable(DISC), "method": "linear-models", "seed": 0}
    options |= {"initial_points": [[0.1, 0.1]], "initial_values": [far(np.full(2, 0.1))]}
    whole = minimize(far, [0, 0], max_evals=30, **options)
    minimize(far, [0, 0], max_evals=12, checkpoint=tmp_path / "run", **options)
    resumed = minimize(far, [0, 0], max_evals=30, checkpoint=tmp_path / "run", **options)
    assert resumed.history.fun.tolist() == whole.history.fun.tolist()


def test_ask_and_tell_take_measured_constraints():
    optimizer = Optimizer(x0=[0, 0], constraints=MeasuredConstraint(ub=1), max_evals=40)
    while trials := optimizer.ask(3):
        for trial in trials:
            optimizer.tell(trial, (far(trial.x), [trial.x @ trial.x]))
    assert optimizer.result().x == pytest.approx(CORNER, abs=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": lambda x: x @ x - 1}, "True or False"),
        ({"constraints": NonlinearConstraint(lambda x: x, [0] * 3, 1)}, "2 values, but has 3"),
        ({"constraints": {"type": "ineq", "fun": lambda x: None}}, "must return numbers"),
        ({"constraints": MeasuredConstraint(), "n_constraints": 2}, "leave out n_constraints"),
        ({"constraints": MeasuredConstraint(0, 0), "method": "box-complex"}, "no measured equal"),
        ({"n_constraints": 1, "method": "mads"}, "would use sqp-trust-region"),
    ],
)
def test_a_bad_constraint_is_refused_before_any_call(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(pytest.fail, [0, 0], **options)


def test_a_lower_limit_alone_is_explained():
    with pytest.raises(ValueError, match=r"ub=math\.inf"):
        MeasuredConstraint(0.9)
