import math

import numpy as np
import pytest

from dfo_tune import (
    DirectMultisearch,
    Int,
    MultiobjectiveImplicitFiltering,
    Optimizer,
    list_methods,
    minimize,
)

every_method = pytest.mark.parametrize(
    "method", [info.name for info in list_methods() if info.only_fronts]
)
BOX = [(-2, 3)] * 2


def front(fun, x0=None, **options):
    return minimize(fun, x0, **{"n_objectives": 2, "seed": 0} | options)


def bowls(x, seed=None):
    """The best compromises lie on the line from 0 to 1 in every variable."""
    return [x @ x, (x - 1) @ (x - 1)]


def astray(result):
    """Give each compromise's distance from that line."""
    xs = np.array(result.x)
    return np.linalg.norm(xs - xs.mean(axis=1, keepdims=True).clip(0, 1), axis=1)


def widest_gap(values, low, high):
    return np.diff([low, *np.sort(np.clip(values, low, high)), high]).max()


def test_bimads_covers_a_concave_front():
    def fun(x):
        lift = 1 + np.square(x[1:] - 0.3).sum()
        return [x[0], lift * (1 - (x[0] / lift) ** 2)]

    first, second = front(fun, bounds=[(0, 1)] * 3, method="bimads", max_evals=800).fun.T
    assert widest_gap(first[second < 1 - first**2 + 0.02], 0, 1) < 0.1


def test_bimads_takes_three_objectives():
    def fun(x):
        return np.square(x - np.eye(3)).sum(axis=1)

    result = front(fun, bounds=[(-1, 2)] * 3, n_objectives=3, method="bimads", max_evals=1000)
    assert result.fun.min(axis=0).max() < 0.01
    assert result.fun.max(axis=1).min() < 0.85  # The middle of the front has 2 / 3.


def test_direct_multisearch_covers_a_broken_front():
    def fun(x):  # The third problem of Zitzler, Deb and Thiele (2000).
        lift = 1 + 9 * x[1:].mean()
        return [x[0], lift - math.sqrt(x[0] * lift) - x[0] * math.sin(10 * math.pi * x[0])]

    result = front(fun, bounds=[(0, 1)] * 3, method="direct-multisearch", max_evals=1500)
    found = np.array([x[0] for x in result.x if not x[1:].any()])
    for low, high in [(0, 0.083), (0.182, 0.258), (0.409, 0.454), (0.618, 0.653), (0.823, 0.852)]:
        assert widest_gap(found, low, high) < 0.02


def test_restarts_find_a_piece_of_the_front_beyond_a_ridge():
    def fun(x):
        ridge = min(5 * (x[1] - 0.1) ** 2 + 0.2, 200 * (x[1] - 0.8) ** 2, 3)
        return [x[0], 1 - x[0] + ridge]

    def height(restarts):
        method = DirectMultisearch(restarts=restarts)
        result = front(fun, [0.5, 0.1], bounds=[(0, 1)] * 2, method=method, max_evals=1500)
        return result.fun.sum(axis=1).min() - 1

    assert (height(0), height(0.3)) == (pytest.approx(0.2), pytest.approx(0, abs=0.02))


def test_the_trust_region_finds_a_smooth_front_in_few_calls():
    result = front(bowls, [3.0, -2, 2, 0], method="multiobjective-trust-region", max_evals=150)
    close = np.array(result.x)[astray(result) < 0.1]
    assert widest_gap(close.mean(axis=1), 0, 1) < 0.2


def test_under_noise_the_trust_regions_front_has_honest_errors():
    def fun(x, seed):
        return np.add(bowls(x), np.random.default_rng(seed).normal(0, 0.2, (2, 3)) @ [*x, 1])

    options = {"method": "multiobjective-trust-region", "noise": "seeded", "max_evals": 4000}
    result = front(fun, [3.0, -2], **options)
    errors = result.fun - [bowls(x) for x in result.x]
    assert np.median(astray(result)) < 0.1
    assert (np.abs(errors) < 3 * result.stderr).all()
    assert result.stderr.max() < 0.2


def test_implicit_filtering_ends_pareto_stationary():
    def fun(x):
        return [x @ x, (x - 1) @ ([1, 9] * (x - 1))]

    result = front(fun, [3.0, -2], method=MultiobjectiveImplicitFiltering(spread=False))
    x = result.history.x[-1]
    first, second = x, [1, 9] * (x - 1)  # The gradients must be opposite.
    assert first @ second / np.linalg.norm(first) / np.linalg.norm(second) == pytest.approx(-1)
    assert result.message.startswith("The method's steps have become negligible.")


def test_the_result_has_the_fronts_hypervolume():
    table = [[0, 10], [4, 4], [10, 0], [5, 5]]
    result = front(lambda p: table[p["row"]], space={"row": range(4)})
    assert result.reference.tolist() == [11, 11]
    assert result.hypervolume == pytest.approx(4 * 1 + 6 * 7 + 1 * 11)


def test_a_finite_sums_front_has_only_points_with_every_term():
    result = front(
        lambda x, i: np.add(bowls(x), i), bounds=BOX, noise="seeded", n_samples=3, max_evals=90
    )
    assert len(result.x) >= 8
    assert result.fun == pytest.approx(np.array([bowls(x) for x in result.x]) + 1)


@every_method
@pytest.mark.parametrize("bounds", [BOX, None])
def test_it_reaches_a_constrained_front_from_an_infeasible_start(method, bounds):
    options = {"bounds": bounds, "n_constraints": 1, "method": method, "max_evals": 400}
    result = front(lambda x: (bowls(x), 0.5 - x[0]), [-1.5, 2.5], **options)
    assert result.maxcv == 0
    assert (result.fun.min(axis=0) < [0.5, 0.05]).all()  # The least are 0.25 and 0.


@every_method
def test_bounds_and_cheap_constraints_hold(method):
    rule = {"type": "ineq", "fun": lambda x: 1 - x.sum()}
    result = front(bowls, bounds=[(0.1, 3)] * 2, constraints=rule, method=method, max_evals=100)
    assert all(x.sum() <= 1 and x.min() >= 0.1 for x in result.history.x)
    assert len(result.x) > 3


@every_method
@pytest.mark.parametrize("size", [0.0, 1e-200, 1e200, math.nan])
def test_flat_tiny_huge_and_failing_objectives_are_survived(method, size):
    result = front(lambda x: size * np.array(bowls(x)), bounds=BOX, method=method, max_evals=60)
    assert result.success == (not math.isnan(size))


@every_method
def test_a_small_discrete_space_is_never_repeated(method):
    result = front(lambda p: [p["n"], (p["n"] - 3) ** 2], space={"n": Int(1, 5)}, method=method)
    assert result.nfev <= 5
    assert [x["n"] for x in result.x] == [1, 2, 3]


@every_method
@pytest.mark.parametrize("noise", ["none", "seeded"])
def test_neither_the_order_of_telling_nor_a_resume_changes_anything(method, noise, tmp_path):
    def run(arrange, rounds, checkpoint=None):
        options = {"method": method, "noise": noise, "max_evals": 60, "checkpoint": checkpoint}
        optimizer = Optimizer(bounds=BOX, n_objectives=2, seed=0, **options)
        for _ in range(rounds):
            for trial in arrange(optimizer.ask(4)):
                optimizer.tell(trial, bowls(trial.x))
        return optimizer.result().history.fun.tolist()

    run(reversed, 5, tmp_path / "run")
    assert run(reversed, 60, tmp_path / "run") == run(list, 60)
