import math
import shutil
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
import pytest

from dfo_tune import Float, Int, Optimizer, Residuals, SuccessiveHalving, list_methods, minimize

SAMPLE = Path(__file__).parents[1] / "samples" / "fidelities-v1.jsonl"
NEEDING = [info.name for info in list_methods() if info.needs_fidelities]
every_method = pytest.mark.parametrize("method", NEEDING)
BOX, LEVELS = [(-2, 3)] * 2, [1, 10, 100]


def valley(x):
    return np.square(x - 1).sum() + 4 * np.square(np.diff(x)).sum() + np.sum((x - 1) ** 4) / 4


def blurred(x, *rest):
    """The cheaper the fidelity, the further its minimum is from 1."""
    return valley(x + 0.2 / rest[-1] - 0.002)


def cost_to_reach(target, fun, x0=None, **options):
    result = minimize(fun, x0, target=target, seed=0, **{"max_evals": 3000} | options)
    assert result.fun <= target
    return result.get("cost", result.nfev)


@pytest.mark.parametrize(
    ("method", "plain"), [("precision-control", "gps"), ("multilevel", "coordinate-search")]
)
def test_cheap_fidelities_lower_the_total_cost(method, plain):
    start = [-3.0, 2, 5, -1]
    alone = cost_to_reach(1e-4, valley, start, method=plain)
    assert cost_to_reach(1e-4, blurred, start, method=method, fidelities=LEVELS) < 0.7 * alone


def rungs(result):
    """Give the evaluations in runs of one fidelity."""
    return [list(run) for _, run in groupby(result.history, lambda each: each.fidelity)]


@pytest.mark.parametrize("factor", [2, 3])
def test_successive_halving_promotes_the_best_by_its_factor(factor):
    options = {"fidelities": [1, 3, 9, 27], "max_evals": 13, "seed": 0}
    result = minimize(blurred, bounds=BOX, method=SuccessiveHalving(factor=factor), **options)
    first = rungs(result)[:4]
    assert [rung[0].fidelity for rung in first] == [1, 3, 9, 27]
    assert len(first[0]) > 2 * options["max_evals"]
    for lower, upper in pairwise(first):
        best = sorted(lower, key=lambda each: each.fun)[: math.ceil(len(lower) / factor)]
        assert [each.x.tolist() for each in upper] == [each.x.tolist() for each in best]
    assert result.fun == blurred(result.x, 27)


def test_hyperband_has_the_brackets_of_its_paper():
    options = {"method": "hyperband", "max_evals": 25, "seed": 0}
    result = minimize(blurred, bounds=BOX, fidelities=[1, 3, 9, 27, 81], **options)
    sizes = [(len(rung), rung[0].fidelity) for rung in rungs(result)]
    assert sizes[:6] == [(81, 1), (27, 3), (9, 9), (3, 27), (1, 81), (34, 3)]


def test_the_error_model_is_right_though_the_cheap_optimum_is_wrong():
    def fun(x, grid):
        return valley(x) + (grid == "coarse") * (3 * x[0] + np.sin(x[1]))

    start, fidelities = [-3.0, 2, 5, -1], {"fine": 500, "coarse": 1}
    result = minimize(fun, start, fidelities=fidelities, seed=0)
    assert (result.method, result.x) == ("error-model", pytest.approx(np.ones(4), abs=1e-4))
    alone = cost_to_reach(1e-5, valley, start, method="trust-region")
    assert cost_to_reach(1e-5, fun, start, fidelities=fidelities) < 0.7 * alone


def test_co_kriging_needs_fewer_costly_calls_than_bayes():
    def full(x):  # Forrester, Sóbester and Keane (2007), in each of three variables.
        return np.sum((6 * x - 2) ** 2 * np.sin(12 * x - 4))

    def fun(x, fidelity):
        return full(x) if fidelity == 50 else full(x) / 2 + 2 * x.sum() - 5

    options = {"bounds": [(0, 1)] * 3, "max_evals": 200}
    alone = cost_to_reach(-17.5, full, method="bayes", **options)
    assert cost_to_reach(-17.5, fun, method="co-kriging", fidelities=[1, 50], **options) < alone / 2


@every_method
@pytest.mark.parametrize("cheap", [lambda x: -valley(x), lambda x: math.nan, lambda x: 0.0])
def test_a_misleading_fidelity_costs_time_but_not_the_answer(method, cheap):
    def fun(x, fidelity):
        return valley(x) if fidelity == 100 else cheap(x)

    result = minimize(fun, bounds=BOX, fidelities=LEVELS, method=method, max_evals=120, seed=0)
    assert result.fun == valley(result.x) < 0.01


@pytest.mark.parametrize("method", [*NEEDING, "hyperband", "successive-halving"])
@pytest.mark.parametrize("budget", [1, 2, 12])
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_budget_counts_cost_and_the_answer_is_measured_in_full(method, budget, n_jobs):
    options = {"method": method, "max_evals": budget, "n_jobs": n_jobs, "seed": 0}
    result = minimize(blurred, bounds=BOX, fidelities=LEVELS, **options)
    frame = result.history.to_frame()
    assert budget - 1 < result.cost == pytest.approx(frame["fidelity"].sum() / 100)
    assert result.cost <= budget + 1e-9
    assert result.fun == blurred(result.x, 100) == frame["fun"][frame["fidelity"] == 100].min()
    assert (result.success, "budget" in result.message) == (True, True)


@every_method
@pytest.mark.parametrize("n_samples", [None, 3])
def test_under_noise_the_estimate_comes_from_the_full_fidelity(method, n_samples):
    def fun(x, seed, fidelity):
        return valley(x) + np.random.default_rng(seed).normal(0, 0.01) - 100 * (fidelity < 100)

    options = {"noise": "seeded", "n_samples": n_samples, "method": method, "max_evals": 40}
    result = minimize(fun, bounds=BOX, fidelities=LEVELS, seed=0, **options)
    assert result.fun == pytest.approx(valley(result.x), abs=0.03)
    assert result.fun < 0.2


@every_method
@pytest.mark.parametrize("size", [0.0, 1e-200, 1e200, math.nan])
def test_flat_tiny_huge_and_failing_objectives_are_survived(method, size):
    options = {"fidelities": LEVELS, "method": method, "max_evals": 12, "seed": 0}
    result = minimize(lambda x, level: size * blurred(x, level), bounds=BOX, **options)
    assert result.success == (not math.isnan(size))


@every_method
def test_bounds_constraints_and_whole_numbers_are_kept(method):
    def fun(p, fidelity):
        assert p["n"] + p["x"] <= 4
        return (p["n"] - 3) ** 2 + (p["x"] - 0.5 - 1 / fidelity) ** 2

    options = {"fidelities": LEVELS, "method": method, "max_evals": 40, "seed": 0}
    space = {"n": Int(0, 5), "x": Float(0, 2)}
    assert (
        minimize(fun, space=space, constraints=lambda p: p["n"] + p["x"] <= 4, **options).fun < 1.3
    )


@every_method
def test_a_resume_changes_nothing(method, tmp_path):
    options = {"bounds": BOX, "fidelities": LEVELS, "method": method, "max_evals": 8, "seed": 0}
    whole = minimize(blurred, **options, checkpoint=tmp_path / "run").history.fun.tolist()
    lines = (tmp_path / "run").read_bytes().splitlines(keepends=True)
    (tmp_path / "run").write_bytes(b"".join(lines[: len(lines) // 2]))
    assert minimize(blurred, **options, checkpoint=tmp_path / "run").history.fun.tolist() == whole
    longer = minimize(blurred, **options | {"max_evals": 12}, checkpoint=tmp_path / "run")
    assert longer.history.fun.tolist()[: len(whole)] == whole
    assert 11 < longer.cost <= 12 + 1e-9


@pytest.mark.filterwarnings("ignore:The search no longer repeats")
def test_a_version_1_checkpoint_opens(tmp_path):
    path = shutil.copy(SAMPLE, tmp_path)
    result = minimize(blurred, bounds=BOX, fidelities=[1, 4], max_evals=5, checkpoint=path)
    assert {each.fidelity for each in result.history} == {1, 4}
    assert result.fun == pytest.approx(blurred(result.x, 4))


def test_a_cheap_value_does_not_reach_the_target():
    result = minimize(
        lambda x, level: valley(x) - (level < 100), bounds=BOX, fidelities=LEVELS, target=-0.5
    )
    assert result.message.startswith("The budget")


def test_a_time_limit_leaves_room_to_confirm_the_answer():
    result = minimize(
        blurred, bounds=BOX, fidelities=LEVELS, method="successive-fidelities", max_time=1e-6
    )
    assert result.fun == blurred(result.x, 100)


def test_a_front_is_made_of_full_evaluations():
    def fun(x, fidelity):
        return np.array([x @ x, valley(x)]) - (fidelity < 100)

    result = minimize(fun, bounds=BOX, n_objectives=2, fidelities=LEVELS, max_evals=30, seed=0)
    assert result.fun.tolist() == [fun(x, 100).tolist() for x in result.x]
    assert len(result.x) > 5


@pytest.mark.parametrize(
    ("fidelities", "expected"), [(Int(1, 64), {1, 4, 16, 64}), (Float(0.25, 1), {0.25, 1})]
)
def test_trials_take_their_fidelity_from_a_range(fidelities, expected):
    optimizer, seen = Optimizer(bounds=BOX, fidelities=fidelities, max_evals=9, seed=0), set()
    while not optimizer.done:
        optimizer.tell(trial := optimizer.ask(), blurred(trial.x, trial.fidelity))
        seen.add(trial.fidelity)
    assert seen == expected


def test_other_methods_keep_to_the_full_fidelity():
    result = minimize(blurred, [0.0], fidelities=LEVELS, method="nelder-mead", max_evals=9)
    assert [each.fidelity for each in result.history] == [100] * 9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fidelities": [0, 1]}, "fidelity 0 would cost 0"),
        ({"fidelities": Float(0, 1)}, "lowest fidelity must be"),
        ({"fidelities": ["low", "high"]}, "a dict from each fidelity to its cost"),
        ({"fidelities": [5]}, "from 2 to 12 fidelities"),
        ({"fidelities": {"a": 1, "b": 1}}, "at different costs"),
        ({"fidelities": 3}, "must be a list"),
        ({"fidelities": LEVELS, "structure": Residuals()}, "both a structure and fidelities"),
        ({"method": "multilevel"}, "needs cheaper fidelities"),
    ],
)
def test_what_cannot_work_is_refused_before_any_evaluation(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(pytest.fail, bounds=BOX, **options)
