"""A resumed run repeats some of its records, and is refused if they no longer hold."""

import math
import os
import re
import time

import numpy as np
import pytest

from dfo_tune import InnerProblem, Optimizer, WorstCase, least_squares, minimize

BOX = {"bounds": [(-5, 5)] * 2, "max_evals": 30, "seed": 0}
REFUSED = r"different search: the evaluation at .* It was left untouched"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def bowl(x, *_):
    return float(((x - 1) ** 2).sum())


def counting(fun):
    def counted(*arguments):
        counted.calls.append(arguments)
        return fun(*arguments)

    counted.calls = []
    return counted


def pair(x):
    return bowl(x), bowl(-x)


def walled(fun):
    return lambda x: fun(x) + 1e9 * max(0, x @ x - 9) ** 2


CHANGES = {
    "another function": (bowl, lambda x: bowl(x + 4) + 7, {}),
    "equal at the start and the minimum": (bowl, lambda x: float(((x - 1) ** 4).sum()), {}),
    "only near the minimum": (bowl, lambda x: max(bowl(x), 0.01), {}),
    "a failure at the minimum": (bowl, lambda x: bowl(x) if bowl(x) > 0.01 else math.nan, {}),
    "a small change": (lambda x: 1 + bowl(x), lambda x: 1.001 + bowl(x), {}),
    "a large offset": (lambda x: 1e9 + bowl(x), lambda x: 1e9 + bowl(x + 1), {}),
    "beside a penalty": (walled(bowl), walled(lambda x: bowl(-x)), {}),
    "tiny values": (lambda x: 1e-20 * bowl(x), lambda x: 1e-20 * bowl(x + 1), {}),
    "whole numbers": (lambda x: round(bowl(x)), lambda x: round(bowl(x + 1)), {}),
    "seeded": (lambda x, s: bowl(x) + s % 7, lambda x, s: bowl(x) + s % 7 / 2, {"noise": "seeded"}),
    "an objective": (pair, lambda x: (bowl(x), bowl(x - 1)), {"n_objectives": 2}),
    "a constraint": (pair, lambda x: (bowl(x), bowl(-x) - 9), {"n_constraints": 1}),
    "a fidelity": (bowl, lambda x, n: bowl(x) + (n == 4), {"fidelities": [1, 4], "max_evals": 6}),
}


@pytest.mark.parametrize(("before", "after", "options"), CHANGES.values(), ids=CHANGES)
def test_a_changed_function_is_refused_and_the_file_is_untouched(path, before, after, options):
    options = BOX | options | {"checkpoint": path}
    first = minimize(before, **options)
    path.write_bytes(content := path.read_bytes() + b'{"event": "res')
    with pytest.raises(ValueError, match=REFUSED) as caught:
        minimize(after, **options | {"max_evals": 40})
    assert (path.read_bytes(), caught.value.partial_result.nfev) == (content, 0)
    assert np.array_equal(minimize(before, **options).fun, first.fun)


def test_residuals_are_compared_and_not_only_their_squares(path):
    least_squares(lambda x: x - [1, 2], [0.3, 0.3], max_evals=4, checkpoint=path)
    for changed in (lambda x: [1, 2] - x, lambda x: np.append(x - [1, 2], 0)):
        with pytest.raises(ValueError, match=REFUSED):
            least_squares(changed, [0.3, 0.3], max_evals=4, checkpoint=path)


def test_both_functions_of_a_nested_problem_are_checked(path):
    def run(outer, inner):
        structure = InnerProblem(lambda x, z: bowl(z + x + inner), bounds=[(-3, 3)])
        return minimize(
            lambda x, z: outer + bowl(x + z), **BOX, structure=structure, checkpoint=path
        )

    first = run(0, 1)
    for changed in (1, 1), (0, 2):
        with pytest.raises(ValueError, match=REFUSED):
            run(*changed)
    assert run(0, 1).history.fun.tolist() == first.history.fun.tolist()


def test_a_worst_case_is_checked(path):
    options = BOX | {"structure": WorstCase([(-1, 1)]), "checkpoint": path}
    minimize(lambda x, z: bowl(x + z), **options)
    with pytest.raises(ValueError, match=REFUSED):
        minimize(lambda x, z: bowl(x + z) + 0.1, **options)


def test_the_repeats_are_no_part_of_the_run(path):
    first, fun, seen = minimize(bowl, **BOX, checkpoint=path), counting(bowl), []
    content = path.read_bytes()
    again = minimize(fun, **BOX, checkpoint=path, callback=seen.append)
    assert (len(fun.calls), seen, again.nfev, path.read_bytes()) == (2, [], first.nfev, content)


def test_the_repeats_do_not_use_the_time_limit(path, monkeypatch):
    options, now = BOX | {"method": "random-search", "max_time": 100, "checkpoint": path}, [1.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    minimize(bowl, **options, callback=lambda result: result.nfev == 5)

    def slow_twice(x):
        now[0] += 500 * (len(fun.calls) <= 2)
        return bowl(x)

    fun = counting(slow_twice)
    assert minimize(fun, **options).nfev == 30


def test_the_cheap_records_are_repeated(path, monkeypatch):
    now = [1.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    def dear_if_good(x):
        now[0] += 1 if x[0] < -2 else 100
        return bowl(x)

    options = BOX | {"method": "random-search", "checkpoint": path}
    minimize(dear_if_good, **options)
    minimize(fun := counting(dear_if_good), **options)
    assert [x[0] < -2 for (x,) in fun.calls] == [True, True]


def test_the_repeats_run_where_the_evaluations_do(path):
    here = os.getpid()
    options = BOX | {"max_evals": 4, "eval_timeout": 60, "checkpoint": path}
    for _ in range(2):
        assert minimize(lambda x: bowl(x) + 99 * (os.getpid() == here), **options).fun < 99


def test_a_function_whose_crash_has_been_fixed_resumes(path):
    options = BOX | {"method": "random-search", "on_error": "continue", "checkpoint": path}
    first = minimize(lambda x: bowl(x) / int(x[0] < 0), **options)
    again = minimize(bowl, **options | {"max_evals": 40})
    assert np.isnan(first.history.fun).any()
    assert np.array_equal(again.history.fun[:30], first.history.fun, equal_nan=True)
    assert np.isfinite(again.history.fun[30:]).all()


def test_an_error_in_a_repeat_gives_no_unchecked_result(path):
    minimize(bowl, **BOX, checkpoint=path)
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(lambda x: 1 / 0, **BOX, checkpoint=path)
    assert caught.value.partial_result.nfev == 0
    with pytest.raises(ValueError, match="now fails: ZeroDivisionError"):
        minimize(lambda x: 1 / 0, **BOX, on_error="continue", checkpoint=path)


def test_rounding_on_another_machine_resumes(path):
    first = minimize(bowl, **BOX, checkpoint=path)
    for fun in (lambda x: x @ x - 2 * x.sum() + 2, lambda x: np.float32(bowl(x))):
        assert minimize(fun, **BOX, checkpoint=path).fun == first.fun


def test_an_optimizers_file_is_checked_once_there_is_a_function(path):
    optimizer = Optimizer(**BOX, checkpoint=path)
    for _ in range(5):
        optimizer.tell(trial := optimizer.ask(), bowl(trial.x))
    assert Optimizer(**BOX, checkpoint=path).result().nfev == 5
    with pytest.raises(ValueError, match=REFUSED):
        minimize(lambda x: bowl(x) + 0.1, **BOX, checkpoint=path)


NOISES = {
    "normal": lambda rng, x: rng.normal(0, 0.1),
    "skewed": lambda rng, x: 0.1 * rng.lognormal(0, 2),
    "heavy tails": lambda rng, x: 0.1 * rng.standard_cauchy(),
    "uneven": lambda rng, x: rng.normal(0, 0.001 + 0.03 * bowl(x)),
    "rare": lambda rng, x: rng.normal(0, 0.05) + 50 * (rng.random() < 0.05),
    "rare alone": lambda rng, x: 50 * (rng.random() < 0.05),
    "failing": lambda rng, x: math.nan if rng.random() < 0.3 else rng.normal(0, 0.1),
}


@pytest.mark.parametrize("declared", ["random", "none"])
@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
def test_noise_is_not_taken_for_a_change_and_does_not_hide_one(tmp_path, noise, declared):
    rng, n_refused = np.random.default_rng(99), 0  # Not a run's seed, which draws the points.
    for seed in range(10):
        options = BOX | {"method": "random-search", "noise": declared, "seed": seed}
        options |= {"checkpoint": tmp_path / str(seed)}
        first, again = (minimize(lambda x: bowl(x) + noise(rng, x), **options) for _ in range(2))
        assert np.array_equal(again.history.fun, first.history.fun, equal_nan=True)
        try:
            minimize(lambda x: bowl(x) + 100 + noise(rng, x), **options)
        except ValueError:
            n_refused += 1
    assert n_refused >= 9


def diverged(path):
    """Make a file that no run replays, as after a change in its method."""
    text = re.sub(r', "crc": \d+', "", path.read_text())
    path.write_text(text.replace('"asked": 0,', '"asked": 9999,'))
    return pytest.warns(UserWarning, match="evaluations are kept")


@pytest.mark.parametrize("method", ["spsa", "noisy-trust-region"])
def test_a_noisy_run_that_cannot_be_replayed_keeps_its_answer(path, method):
    rng = np.random.default_rng(0)
    options = BOX | {"method": method, "noise": "random", "max_evals": 200, "checkpoint": path}
    first = minimize(lambda x: bowl(x) + rng.normal(), **options)
    with diverged(path):
        again = minimize(lambda x: bowl(x) + rng.normal(), **options)
    assert (again.x.tolist(), again.nfev) == (first.x.tolist(), 200)
    assert (again.fun, *again.interval) == pytest.approx((first.fun, *first.interval), rel=0.1)


def test_a_killed_noisy_run_does_not_go_on_from_its_luckiest_record(path):
    options = BOX | {"method": "random-search", "noise": "random", "checkpoint": path}
    rng, optimizer = np.random.default_rng(0), Optimizer(**options | {"max_evals": 1000})
    for i in range(150):
        trial = optimizer.ask()
        optimizer.tell(trial, bowl(trial.x) + rng.normal() - 40 * (i == 7))
    history = optimizer.result().history
    lucky = history[history.fun.argmin()].x
    with diverged(path):
        answer = Optimizer(**options | {"max_evals": 150}).result().x
    assert bowl(answer) < 2 < bowl(lucky)


def test_measured_constraints_and_fidelities_survive_a_restart(path):
    def fun(x, n):
        return bowl(x) - 9 * (n == 1), x[0]

    options = BOX | {"n_constraints": 1, "fidelities": [1, 4], "max_evals": 10, "checkpoint": path}
    first = minimize(fun, **options)
    with diverged(path):
        again = minimize(fun, **options)
    assert (again.fun, again.maxcv, again.cost) == (first.fun, first.maxcv, first.cost)
    assert again.history.to_frame().equals(first.history.to_frame())


def test_a_record_that_breaks_a_changed_constraint_is_not_the_answer(path):
    def run(limit, max_evals):
        rule = {"type": "ineq", "fun": lambda x: limit - x[0]}
        return minimize(bowl, [-2, -2], constraints=rule, max_evals=max_evals, checkpoint=path)

    assert run(3, 30).x[0] > 0.9
    with pytest.warns(UserWarning, match="evaluations are kept"):
        assert run(0, 200).x == pytest.approx([0, 1], abs=1e-3)
