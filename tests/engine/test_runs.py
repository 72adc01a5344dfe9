import os
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from itertools import count
from multiprocessing import get_context

import joblib
import numpy as np
import pytest
from scipy import optimize

from dfo_tune import Float, Optimizer, minimize, scipy_method

BOX = [(-2, 3)] * 2


def sphere(x):
    return float(x @ x)


def failing_at(call, error):
    calls = count(1)

    def fun(x):
        if next(calls) == call:
            raise error
        return sphere(x)

    return fun


def test_a_target_ends_the_run_at_the_first_value_that_reaches_it():
    result = minimize(sphere, [1.0, 2.0], target=1e-3)
    assert result.history.fun[-1] <= 1e-3 < result.history.fun[:-1].min()


def test_one_lucky_draw_does_not_reach_a_target():
    calls = count()
    result = minimize(
        lambda x: -1.0 if next(calls) == 5 else 1.0, [0.0], noise="random", target=0, max_evals=50
    )
    assert result.nfev == 50


def test_a_plateau_ends_the_run():
    result = minimize(lambda x: 1.0, bounds=BOX, method="random-search", patience=7)
    assert result.nfev == 8
    assert "no improvement" in result.message


def test_a_time_limit_ends_the_run(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])

    def slow(x):
        clock[0] += 1
        return sphere(x)

    result = minimize(slow, bounds=BOX, method="random-search", max_time=1000)
    assert result.nfev == 1000  # The method's default budget does not apply.


def test_a_slow_first_result_among_many_open_trials_does_not_end_the_run(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    optimizer = Optimizer(bounds=BOX, method="random-search", max_time=20)
    trials = optimizer.ask(8)
    clock[0] = 5.0
    optimizer.tell(trials[0], 1.0)
    assert optimizer.ask(1)


def test_a_callback_stops_the_run_and_keeps_the_best():
    result = minimize(sphere, [1.0, 2.0], callback=lambda so_far: so_far.nfev == 9)
    assert (result.nfev, result.fun) == (9, result.history.fun.min())


def test_ctrl_c_gives_the_best_so_far():
    with pytest.warns(UserWarning, match="Interrupted"):
        result = minimize(failing_at(6, KeyboardInterrupt), [1.0, 2.0])
    assert (result.nfev, result.fun, result.success) == (5, result.history.fun.min(), False)


def test_an_exception_propagates_with_the_history():
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(failing_at(6, ZeroDivisionError), [1.0, 2.0])
    assert len(caught.value.partial_result.history) == 5


def test_on_request_an_exception_is_a_failed_evaluation():
    result = minimize(failing_at(6, OSError("no licence")), [1.0, 2.0], on_error="continue")
    assert result.history[5].error == "OSError: no licence"
    assert result.fun < 1e-10


@pytest.mark.parametrize("value", [None, "1.5", [1, 2]])
def test_a_value_that_is_no_number_is_explained(value):
    with pytest.raises(TypeError, match="must be one number"):
        minimize(lambda x: value, [0.0])


def test_known_values_cost_nothing_and_count_towards_the_answer():
    first = minimize(sphere, bounds=BOX, max_evals=20, seed=0)
    second = minimize(
        sphere,
        bounds=BOX,
        initial_points=first.history.x,
        initial_values=first.history.fun,
        max_evals=3,
        seed=0,
    )
    assert second.fun <= first.fun
    assert not {tuple(x) for x in first.history.x} & {tuple(x) for x in second.history.x}


def test_under_noise_the_estimate_is_unbiased_and_its_error_is_right():
    def standard_score(seed):
        rng = np.random.default_rng(seed)
        result = minimize(
            lambda x: rng.normal(),
            bounds=BOX,
            method="successive-halving",
            noise="random",
            max_evals=200,
            seed=seed,
        )
        return result.fun / result.stderr

    scores = [standard_score(seed) for seed in range(100)]
    assert np.mean(scores) == pytest.approx(0, abs=0.3)
    assert np.std(scores) == pytest.approx(1, abs=0.25)


def test_the_history_converts_to_a_data_frame():
    result = minimize(lambda p, seed: p["a"], space={"a": Float(0, 1)}, noise="seeded", max_evals=8)
    frame = result.history.to_frame()
    assert list(frame) == ["param_a", "fun", "seed", "seconds", "error", "regret"]
    assert frame["param_a"].tolist() == frame["fun"].tolist() == result.history.fun.tolist()


def test_the_progress_bar_goes_to_standard_error(capsys):
    minimize(sphere, [1.0, 2.0], max_evals=12, progress=True)
    printed = capsys.readouterr()
    assert "12/12 evaluations" in printed.err
    assert not printed.out


@pytest.mark.parametrize("method", ["bayes", "nelder-mead", "racing"])
def test_a_parallel_run_does_not_depend_on_which_worker_is_faster(method):
    def run(seed):
        rng = np.random.default_rng(seed)
        with ThreadPoolExecutor(3) as executor:
            return minimize(
                lambda x: time.sleep(rng.uniform(0, 0.004)) or sphere(x),
                bounds=BOX,
                method=method,
                max_evals=40,
                executor=executor,
                seed=0,
            ).history.fun.tolist()

    assert run(1) == run(2)


def test_joblib_workers_are_other_processes_and_take_lambdas():
    result = minimize(lambda x: os.getpid(), bounds=BOX, max_evals=10, n_jobs=2)
    assert os.getpid() not in result.history.fun


def test_joblibs_active_backend_is_used():
    with joblib.parallel_config("threading"):
        result = minimize(lambda x: os.getpid(), bounds=BOX, max_evals=10, n_jobs=2)
    assert set(result.history.fun) == {os.getpid()}


def test_a_process_pool_gives_what_joblib_does():
    options = {"bounds": BOX, "max_evals": 20, "seed": 0}
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        pooled = minimize(optimize.rosen, **options, executor=executor)
    assert pooled.fun == minimize(optimize.rosen, **options, n_jobs=2).fun


def test_a_stopped_run_leaves_no_worker_evaluating(tmp_path):
    def fun(x):
        if x[0] != 0:
            (tmp_path / str(os.getpid())).touch()
            time.sleep(600)
        while not any(tmp_path.iterdir()):
            time.sleep(0.01)
        return 0.0

    assert (
        minimize(
            fun, [0.0, 0.0], bounds=BOX, method="bayes", n_jobs=2, callback=lambda _: True
        ).nfev
        == 1
    )
    for marker in tmp_path.iterdir():
        with pytest.raises(ProcessLookupError):
            os.kill(int(marker.name), 0)


def test_ask_and_tell_give_what_minimize_does():
    optimizer = Optimizer(bounds=BOX, max_evals=20, seed=0)
    while not optimizer.done:
        trial = optimizer.ask()
        optimizer.tell(trial, sphere(trial.x))
    assert optimizer.result().fun == minimize(sphere, bounds=BOX, max_evals=20, seed=0).fun


def test_misuse_of_ask_and_tell_is_explained():
    optimizer = Optimizer(x0=[0.0], method="nelder-mead", max_evals=3)
    first, second = optimizer.ask(5)
    with pytest.raises(RuntimeError, match=r"trials \[0, 1\]"):
        optimizer.ask()
    optimizer.tell(first, 1.0)
    with pytest.raises(ValueError, match="told already"):
        optimizer.tell(first, 1.0)
    optimizer.tell(second.id, 2.0)
    optimizer.tell(optimizer.ask(), 3.0)
    with pytest.raises(RuntimeError, match="is over"):
        optimizer.ask()


def test_scipy_passes_its_arguments_through():
    seen = []
    result = optimize.minimize(
        lambda x, centre: sphere(x - centre),
        [0.0, 0.0],
        args=(2.0,),
        bounds=[(None, 1), (None, None)],
        method=scipy_method("nelder-mead"),
        callback=seen.append,
        tol=1e-6,
        options={"maxfev": 300, "step": 0.5},
    )
    assert result.x == pytest.approx([1, 2], abs=1e-4)
    assert len(seen) == result.nfev <= 300
