"""Drivers and workers that die, evaluations that hang, full disks and contested files."""

import os
import random
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from types import SimpleNamespace

import gymnasium
import numpy as np
import psutil
import pytest
from sklearn.base import BaseEstimator
from sklearn.exceptions import FitFailedWarning

from dfo_tune import Bayes, DFOSearchCV, Float, Optimizer, PolicySearch, minimize

BOX = {"bounds": [(0, 1)] * 2, "method": "random-search", "max_evals": 12, "seed": 0}
posix = pytest.mark.skipif(os.name != "posix", reason="It needs signals or resource limits.")

# Each job notes its evaluations in "calls", and prints its answer even if it is interrupted.
PROGRAM = """
import contextlib, os, signal, sys, time
import numpy as np
import dfo_tune
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits SIG_IGN.
job, n_jobs, pause = sys.argv[1], int(sys.argv[2]), float(sys.argv[3])
def note():
    with open("calls", "a") as file:
        file.write(f"{os.getpid()}\\n")
    time.sleep(pause)
shared = {"checkpoint": "run", "n_jobs": n_jobs}
if job == "minimize":
    options = {"bounds": [(-1, 2)] * 2, "method": "bayes", "max_evals": 40, "seed": 0}
    print(dfo_tune.minimize(lambda x: note() or x @ x, **options, **shared).fun)
elif job == "search":
    from sklearn.linear_model import Ridge
    X = np.random.default_rng(0).normal(size=(30, 4))
    scoring = lambda model, X, y: note() or model.score(X, y)
    options = {"scoring": scoring, "cv": 2, "max_fits": 40, "random_state": 0}
    search = dfo_tune.DFOSearchCV(Ridge(), **options, **shared)
    with contextlib.suppress(KeyboardInterrupt):
        search.fit(X[:, 1:], X.sum(axis=1))
    print(search.cv_results_["mean_test_score"].max())
else:
    import gymnasium
    class Noted(gymnasium.Wrapper):
        def reset(self, **options):
            return note() or super().reset(**options)
    make = lambda: Noted(gymnasium.make("Pendulum-v1", max_episode_steps=10))
    search = dfo_tune.PolicySearch(make, max_steps=600, random_state=0, **shared)
    with contextlib.suppress(KeyboardInterrupt):
        search.fit()
    print(search.policy_.weights.sum())
"""
every_job = pytest.mark.parametrize("job", ["minimize", "search", "policy"])


def launch(folder, *arguments):
    command = [sys.executable, "-W", "ignore", "-c", PROGRAM, *map(str, arguments)]
    return subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True)


def calls(folder):
    return (folder / "calls").read_text().split() if (folder / "calls").exists() else []


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@every_job
def test_a_driver_killed_at_random_and_in_a_write_ends_where_an_unbroken_one_does(job, tmp_path):
    (whole := tmp_path / "whole").mkdir()
    unbroken, moment = launch(whole, job, 1, 0), random.Random(job).randrange(18, 30)
    with launch(tmp_path, job, 1, 0.01) as process:
        wait_for(lambda: len(calls(tmp_path)) >= moment)
        process.kill()
    with (tmp_path / "run").open("ab") as file:
        file.write(b'{"event": "res')
    assert launch(tmp_path, job, 1, 0).communicate()[0] == unbroken.communicate()[0] != ""
    running = 10 if job == "policy" else 1  # The episodes of a batch finish together.
    assert 2 <= len(calls(tmp_path)) - len(calls(whole)) <= 2 + running  # Two check the records.


@posix
@pytest.mark.parametrize(
    ("job", "name"),
    [("minimize", "SIGINT"), ("minimize", "SIGTERM"), ("search", "SIGTERM"), ("policy", "SIGTERM")],
)
def test_a_signal_keeps_the_best_so_far_and_leaves_no_process(job, name, tmp_path):
    with launch(tmp_path, job, 2, 0.15) as process:
        wait_for(lambda: len(calls(tmp_path)) >= 14)
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(getattr(signal, name))
        assert np.isfinite(float(process.stdout.readline()))
    assert len(children) >= 2
    assert len(calls(tmp_path)) < 40
    wait_for(lambda: all(map(gone, children)))


def test_a_worker_that_dies_once_costs_nothing_and_a_fatal_point_fails_alone(tmp_path):
    expected = minimize(lambda x: x[0], **BOX).history.fun

    def fun(x):
        unlucky = x[0] == expected[2] and not (tmp_path / "died").exists()
        if unlucky or x[0] == expected[9]:
            (tmp_path / "died").touch()
            os._exit(1)
        return x[0]

    history = minimize(fun, **BOX, n_jobs=2).history
    assert np.array_equal(history.fun, np.where(np.arange(12) == 9, np.nan, expected), True)
    assert "process died" in history[9].error


def test_a_users_broken_pool_is_explained():
    with (
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
        pytest.raises(RuntimeError, match="executor takes no more work") as caught,
    ):
        minimize(sum, **BOX, executor=SimpleNamespace(submit=lambda *_: pool.submit(os._exit, 1)))
    assert caught.value.partial_result.nfev == 0


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_evaluation_that_hangs_is_ended_and_no_other(n_jobs, capfd):
    expected = minimize(lambda x: x[0], **BOX).history.fun
    before = set(psutil.Process().children())

    def fun(x):
        print("Its output does no harm.")
        if x[0] == expected[3]:
            sum(range(10**15))  # No signal and no thread could stop this.
        return x[0]

    history = minimize(fun, **BOX, n_jobs=n_jobs, eval_timeout=1).history
    assert np.array_equal(history.fun, np.where(np.arange(12) == 3, np.nan, expected), True)
    assert "limit of 1 seconds" in history[3].error
    assert set(psutil.Process().children()) <= before
    assert "does no harm" in capfd.readouterr().err


def test_under_a_time_limit_an_exception_still_arrives():
    with pytest.raises(ZeroDivisionError, match="raised in a worker"):
        minimize(lambda x: 1 / 0, **BOX, eval_timeout=60)


@pytest.mark.parametrize("fault", ["hang", "crash"])
def test_a_search_goes_on_past_a_fit_that_hangs_or_crashes(fault):
    class Fragile(BaseEstimator):
        def __init__(self, kind="good", size=0.5):
            self.kind, self.size = kind, size

        def fit(self, X, y=None):
            if self.kind == "bad":
                time.sleep(600) if fault == "hang" else os._exit(1)
            return self

        def score(self, X, y=None):
            return self.size

    options = {"cv": [([0], [1])], "max_fits": 4, "eval_timeout": 1, "random_state": 0}
    search = DFOSearchCV(Fragile(), [{"kind": ["bad"]}, {"size": Float(0, 1)}], **options)
    with pytest.warns(FitFailedWarning, match="1 fits failed"):
        search.fit(np.zeros((2, 1)))
    assert (search.n_fits_, search.best_estimator_.kind) == (4, "good")


def test_training_goes_on_past_an_episode_that_hangs(tmp_path):
    class Stuck(gymnasium.Wrapper):
        def reset(self, **options):
            with (tmp_path / "calls").open("a") as file:
                file.write("x")
            time.sleep(600 * ((tmp_path / "calls").stat().st_size == 20))
            return super().reset(**options)

    def make():
        return Stuck(gymnasium.make("Pendulum-v1", max_episode_steps=10))

    with pytest.warns(UserWarning, match="1 episodes failed.*limit of 2 seconds"):
        search = PolicySearch(make, max_steps=500, eval_timeout=2, random_state=0).fit()
    assert 400 < search.n_steps_ <= 500


def test_a_killed_training_worker_changes_nothing(tmp_path):
    driver = os.getpid()

    class Doomed(gymnasium.Wrapper):
        def step(self, action):
            if os.getpid() != driver and not (tmp_path / "died").exists():
                (tmp_path / "died").touch()
                os._exit(1)
            return super().step(action)

    def weights(n_jobs):
        search = PolicySearch(lambda: Doomed(gymnasium.make("CartPole-v1", max_episode_steps=30)))
        return search.set_params(max_steps=900, n_jobs=n_jobs, random_state=0).fit().policy_.weights

    assert np.array_equal(weights(2), weights(1))
    assert (tmp_path / "died").exists()


@contextmanager
def room_for(size):
    """Make the system refuse to let any file grow past a size, as a full disk would."""
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield lambda: resource.setrlimit(resource.RLIMIT_FSIZE, before)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@posix
@pytest.mark.parametrize("freed", [False, True])
def test_a_full_disk_ends_neither_the_run_nor_its_checkpoint(tmp_path, freed):
    options, again = BOX | {"checkpoint": tmp_path / "run"}, []
    with pytest.warns(UserWarning, match="cannot be written") as seen, room_for(1500) as free:
        result = minimize(sum, **options, callback=lambda r: freed and r.nfev == 10 and free())
    resumed = minimize(lambda x: again.append(x) or sum(x), **options)
    assert (len(seen), result.nfev, resumed.fun) == (1, 12, result.fun)
    assert len(again) == 2 if freed else 2 < len(again) < 2 + 12


@posix
def test_a_disk_that_is_full_from_the_start_is_refused(tmp_path):
    with pytest.raises(OSError, match="Make room"), room_for(10):
        minimize(pytest.fail, **BOX, checkpoint=tmp_path / "run")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    "second",
    [
        lambda path: minimize(pytest.fail, **BOX, checkpoint=path),
        lambda path: Optimizer(**BOX, checkpoint=path),
        lambda path: PolicySearch("CartPole-v1", checkpoint=path).fit(),
    ],
)
def test_a_checkpoint_in_use_is_refused(tmp_path, second):
    def fun(x):
        with pytest.raises(ValueError, match="in use by another run"):
            second(tmp_path / "run")
        return x[0]

    first = minimize(fun, **BOX, checkpoint=tmp_path / "run")
    assert minimize(fun, **BOX, checkpoint=tmp_path / "run").fun == first.fun


def test_an_optimizer_notices_another_writer(tmp_path):
    old, new = (Optimizer(**BOX, checkpoint=tmp_path / "run") for _ in range(2))
    new.tell(new.ask(), 1.0)
    with pytest.raises(ValueError, match="in use by another run"):
        old.tell(old.ask(), 2.0)
    assert Optimizer(**BOX, checkpoint=tmp_path / "run").result().fun == 1


def test_with_many_workers_bayes_does_not_wait_for_a_slow_evaluation(tmp_path):
    started, others_done = [], threading.Event()

    def fun(x):
        started.append(x)
        if len(started) == 60:
            others_done.set()
        assert x.any() or others_done.wait(60)
        return x @ x

    options = BOX | {"x0": [0, 0], "method": Bayes(), "max_evals": 60, "checkpoint": tmp_path / "a"}
    with ThreadPoolExecutor(9) as pool:
        assert minimize(fun, **options, executor=pool).nfev == 60
        assert minimize(fun, **options, executor=pool).fun == 0


@posix
def test_a_terminated_attack_gives_what_it_has():
    program = """
import itertools, signal, torch, dfo_tune
calls = itertools.count()
def model(x):
    if next(calls) == 30:
        signal.raise_signal(signal.SIGTERM)
    return torch.stack([x.sum(dim=1) + 9, x[:, 0]], dim=1)
print(len(dfo_tune.attack(model, torch.rand(3, 8), [0, 0, 0], eps=0.01).success))
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (run.stdout.strip(), "Interrupted" in run.stderr) == ("3", True)
