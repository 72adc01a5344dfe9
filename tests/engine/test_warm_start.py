"""`minimize(warm_start=...)`, from results and from checkpoints."""

import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from dfo_tune import Float, Int, minimize

SPACE = {"rate": Float(1e-5, 1, log=True), "depth": Int(1, 20), "net": [(8,), (8, 8), abs, None]}


def loss(x):
    return (math.log10(x["rate"]) + 1) ** 2 + (x["depth"] - 4) ** 2 / 20 + 2 * (x["net"] != (8, 8))


def train(x, seed):
    for step in range(1, 4):
        yield loss(x) + 1 / step + np.random.default_rng(seed).normal(0, 0.01)


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    path = tmp_path_factory.mktemp("earlier") / "run.jsonl"
    space = SPACE | {"rate": Float(1e-3, 10, log=True), "idle": Float(0, 1)}
    options = {"max_evals": 30, "seed": 0, "checkpoint": path}
    return minimize(lambda x: 1e6 * loss(x) - 5, space=space, **options), path


def test_a_result_and_its_checkpoint_give_the_same_good_start(earlier):
    result, path = earlier
    stored = path.read_bytes()
    runs = [
        minimize(loss, space=SPACE, max_evals=4, seed=0, warm_start=given)
        for given in (result, [path], str(path))
    ]
    assert runs[0].history.fun[0] < 0.2
    assert runs[0].history.x == runs[1].history.x == runs[2].history.x
    assert path.read_bytes() == stored


@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (train, {}),
        (lambda x, seed: train(x, seed), {"noise": "seeded"}),
        (lambda x, epochs: loss(x) + 1 / epochs, {"fidelities": [1, 3]}),
    ],
)
def test_trainings_take_a_warm_start_and_give_one(earlier, fun, options):
    warm = minimize(fun, space=SPACE, max_evals=8, seed=0, warm_start=earlier[0], **options)
    assert loss(warm.history.x[0]) < 0.2
    assert minimize(loss, space=SPACE, max_evals=2, seed=0, warm_start=warm).fun < 0.5


def test_a_warm_run_resumes_exactly_though_its_own_checkpoint_is_listed(earlier, tmp_path):
    own = tmp_path / "own.jsonl"
    options = {"space": SPACE, "max_evals": 10, "seed": 0}
    whole = minimize(loss, warm_start=earlier[1], **options)
    options |= {"checkpoint": own, "warm_start": [earlier[1], own]}
    minimize(loss, callback=lambda result: result.nfev >= 5, **options)
    assert minimize(loss, **options).history.x == whole.history.x


def test_a_misleading_run_is_left_behind():
    options = {"bounds": [(0, 1)] * 2, "max_evals": 25, "seed": 0}
    wrong = minimize(lambda x: ((x - 0.9) ** 2).sum(), **options)
    assert minimize(lambda x: ((x - 0.2) ** 2).sum(), warm_start=wrong, **options).fun < 1e-3


def test_what_cannot_be_used_is_refused_before_any_evaluation(earlier, tmp_path):
    (text := tmp_path / "notes.txt").write_text("hello\n")
    (empty := tmp_path / "empty.jsonl").touch()
    pair = minimize(lambda x: (loss(x), 1), space=SPACE, n_objectives=2, max_evals=2)
    for options, message in [
        ({"method": "cma-es"}, "cma-es cannot use warm_start"),
        ({"n_objectives": 2}, "one objective"),
        ({"space": None, "x0": [0.0]}, "needs finite bounds"),
        ({"space": {"lr": Float(0, 1)}}, "shares no parameter"),
        ({"warm_start": tmp_path / "missing.jsonl"}, "missing.jsonl.* is not a file"),
        ({"warm_start": text}, "not a dfo-tune checkpoint"),
        ({"warm_start": empty}, "empty.jsonl.* no successful result"),
        ({"warm_start": pair}, "several objectives"),
        ({"warm_start": earlier[0].x}, "use initial_points"),
    ]:
        with pytest.raises((ValueError, TypeError, FileNotFoundError), match=message):
            minimize(pytest.fail, **{"space": SPACE, "warm_start": earlier[0]} | options)
    assert not (tmp_path / "missing.jsonl").exists()


def test_the_first_point_keeps_to_new_constraints():
    options = {"bounds": [(0, 1)] * 2, "seed": 0}
    free = minimize(lambda x: ((x - 0.9) ** 2).sum(), max_evals=15, **options)
    limit = LinearConstraint([1, 1], ub=1)
    warm = minimize(lambda x: -x.sum(), constraints=limit, max_evals=3, warm_start=free, **options)
    assert warm.history.x[0] == pytest.approx([0.5, 0.5], abs=0.1)


def test_a_checkpoint_without_names_serves_its_own_space(tmp_path):
    path, bounds = tmp_path / "wide.jsonl", [(0, 2)] * 51
    cold = minimize(np.sum, bounds=bounds, method="cma-es", max_evals=30, seed=0, checkpoint=path)
    warm = minimize(np.sum, bounds=bounds, max_evals=1, warm_start=path)
    assert warm.fun < np.quantile(cold.history.fun, 0.1)
    with pytest.raises(ValueError, match="another space"):
        minimize(np.sum, bounds=[(0, 3)] * 51, warm_start=path)
