"""Studies that outlive a process, or are shared by several."""

import json
import os
import shutil
import subprocess
import sys
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage
from optuna.trial import TrialState

from dfo_tune import DFOSampler, list_methods
from dfo_tune_optuna import attributes, planner

POSTGRES = "DFO_TUNE_TEST_POSTGRES_URL"
SAMPLE = Path(__file__).parents[1] / "samples" / "study-v1.jsonl"

WORKER = """
import sys, time
import optuna
from optuna.storages.journal import JournalFileBackend, JournalStorage
from dfo_tune import DFOSampler

place, name, method, doomed = sys.argv[1:]
storage = place if "://" in place else JournalStorage(JournalFileBackend(place))
study = optuna.load_study(study_name=name, storage=storage, sampler=DFOSampler(method, seed=0))
calls = []

def objective(trial):
    x, y = trial.suggest_float("x", -5, 5), trial.suggest_float("y", -5, 5)
    trial.set_user_attr("seed", study.sampler.seed_for(trial))
    calls.append(trial)
    if doomed == "True" and len(calls) == 3:
        print("stuck", flush=True)
        time.sleep(600)
    time.sleep(0.02)
    return (x - 1) ** 2 + (y + 2) ** 2

print("ready", flush=True)
input()
study.optimize(objective, 20)
"""


def bowl(trial):
    return (trial.suggest_float("x", -5, 5) - 1) ** 2 + (trial.suggest_float("y", -5, 5) + 2) ** 2


def connect(place):
    return place if "://" in place else JournalStorage(JournalFileBackend(place))


@pytest.fixture(params=["sqlite", "journal", "postgresql"])
def place(request, tmp_path):
    if request.param != "postgresql":
        return f"sqlite:///{tmp_path}/db" if request.param == "sqlite" else str(tmp_path / "log")
    if POSTGRES not in os.environ:
        pytest.skip(f"{POSTGRES} names no server")
    return os.environ[POSTGRES]


def test_four_processes_share_a_study_and_one_is_killed(place):
    for method in ["auto"] if "://" in place else ["auto", "nelder-mead"]:
        study = optuna.create_study(storage=connect(place), study_name=uuid.uuid4().hex)
        command = [sys.executable, "-c", WORKER, place, study.study_name, method]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        workers = [subprocess.Popen([*command, str(i == 0)], **pipes) for i in range(4)]
        try:
            assert [worker.stdout.readline() for worker in workers] == ["ready\n"] * 4
            for worker in workers:
                print(file=worker.stdin, flush=True)
            assert workers[0].stdout.readline() == "stuck\n"
            workers[0].kill()
            assert [worker.wait(120) for worker in workers[1:]] == [0] * 3
        finally:
            for worker in workers:
                worker.kill()
                worker.communicate()

        complete = study.get_trials(states=[TrialState.COMPLETE])
        assert (len(complete), len(study.trials)) == (62, 63)
        queries = {(*t.params.values(), t.user_attrs["seed"]) for t in complete}
        assert len(queries) >= 55  # A trial that many have overtaken may be asked again.
        assert study.best_value < 1  # Timing shapes the search. A random point gives 19.

    wide = optuna.create_study(storage=connect(place), sampler=DFOSampler())
    wide.optimize(lambda trial: sum(trial.suggest_float(str(i), 0, 1) for i in range(130)), 2)
    assert len(attributes.read_plan(wide.trials[1]).point) == 130
    assert max(len(json.dumps(note)) for note in wide.trials[1].system_attrs.values()) <= 2048


@pytest.mark.parametrize("method", [info.name for info in list_methods() if info.general])
def test_a_resumed_study_repeats_no_query(method):
    queries, storage = [], optuna.storages.InMemoryStorage()

    def objective(trial):
        value = bowl(trial)
        queries.append((*trial.params.values(), trial.study.sampler.seed_for(trial)))
        return value

    for n_trials in (1, 3, 10):
        options = {"storage": storage, "study_name": "s", "load_if_exists": True}
        study = optuna.create_study(sampler=DFOSampler(method, seed=0), **options)
        study.optimize(objective, n_trials)
    assert len(set(queries)) == 14


@pytest.mark.parametrize(("method", "length"), [("nelder-mead", 15), ("spsa", 1100)])
def test_a_sequential_method_resumes_on_its_own_path_without_a_seed(run, method, length):
    whole, broken = run(bowl, 2 * length + 5, method), run(bowl, 2 * length, method)
    broken.sampler = DFOSampler(method)
    broken.optimize(bowl, 5)
    assert [trial.value for trial in broken.trials] == [trial.value for trial in whole.trials]


def test_a_sequential_method_asks_again_for_a_trial_that_never_ends(run):
    whole, study = run(bowl, 40, "nelder-mead"), run(bowl, 10, "nelder-mead")
    bowl(study.ask())
    study.optimize(bowl, 40)
    assert {trial.value for trial in whole.trials} <= {trial.value for trial in study.trials}


def test_a_query_that_another_worker_takes_at_the_same_moment_is_given_up(run, monkeypatch):
    study = run(bowl, 10, "nelder-mead")
    other = optuna.load_study(
        study_name=study.study_name, storage=study._storage, sampler=DFOSampler("nelder-mead")
    )
    write, theirs = study._storage.set_trial_system_attr, []

    def write_late(*arguments):
        monkeypatch.undo()
        theirs.append(bowl(other.ask()))
        write(*arguments)

    monkeypatch.setattr(study._storage, "set_trial_system_attr", write_late)
    assert bowl(study.ask()) != theirs[0]


@pytest.mark.parametrize("method", ["bayes", "nelder-mead"])
def test_workers_in_lock_step_take_different_queries(run, monkeypatch, method):
    study = run(bowl, 10, method)
    trials = [
        optuna.load_study(
            study_name=study.study_name, storage=study._storage, sampler=DFOSampler(method)
        ).ask()
        for _ in range(3)
    ]
    write, barrier = planner.write_plan, threading.Barrier(len(trials))

    def write_together(*arguments):
        with suppress(threading.BrokenBarrierError):
            barrier.wait()
        write(*arguments)
        with suppress(threading.BrokenBarrierError):
            barrier.wait()

    def work(trial):
        try:
            return bowl(trial)
        finally:
            barrier.abort()

    monkeypatch.setattr(planner, "write_plan", write_together)
    with ThreadPoolExecutor(len(trials)) as pool:
        assert len(set(pool.map(work, trials))) == len(trials)


def test_a_new_study_in_a_deleted_ones_place_starts_afresh(tmp_path):
    storage, sampler = optuna.storages.RDBStorage(f"sqlite:///{tmp_path}/db"), DFOSampler(seed=0)
    storage = optuna.storages.get_storage(storage)
    for objective in (bowl, lambda trial: trial.suggest_int("n", 0, 3)):
        study = optuna.create_study(storage=storage, study_name="s", sampler=sampler)
        study.optimize(objective, 5)
        assert sampler.recommend(study).params.keys() == study.best_params.keys()
        optuna.delete_study(study_name="s", storage=storage)


def test_a_study_of_format_1_opens_whole(tmp_path):
    storage = connect(str(shutil.copy(SAMPLE, tmp_path)))
    study = optuna.load_study(study_name="sample", storage=storage, sampler=DFOSampler("spsa"))

    def objective(trial):
        return bowl(trial) + np.cos(study.sampler.seed_for(trial))

    assert [objective(trial) for trial in study.trials] == pytest.approx(
        [trial.value for trial in study.trials]
    )
    study.optimize(objective, 1)
    before, after = (attributes.read_plan(trial) for trial in study.trials[-2:])
    assert (after.search, after.sample) == (before.search, before.sample)  # It ends spsa's pair.


def test_a_study_of_format_1_with_folds_and_conditions_goes_on_in_the_same_search(tmp_path):
    storage = connect(str(shutil.copy(SAMPLE.with_name("study-folds-v1.jsonl"), tmp_path)))
    study = optuna.load_study(study_name="sample", storage=storage, sampler=DFOSampler())

    def objective(trial):
        fold, low = study.sampler.fold_for(trial, 3), trial.suggest_float("low", 0, 1)
        high = trial.suggest_float("high", low, 2)
        if trial.suggest_categorical("kind", ["a", "b"]) == "b":
            high += trial.suggest_int("n", 0, 4)
        return low + high + fold

    assert [objective(trial) for trial in study.trials] == [trial.value for trial in study.trials]
    study.optimize(objective, 1)
    before, after = (attributes.read_plan(trial) for trial in study.trials[-2:])
    assert after.search == before.search
    assert len(study.sampler._planner._adapter.history.results) == 12


def test_a_study_of_a_newer_format_is_refused(run):
    study = run(bowl, 0)
    study._storage.set_study_system_attr(study._study_id, "dfo_tune", {"version": 99})
    with pytest.raises(ValueError, match=r"format 99.*Upgrade dfo-tune"):
        study.optimize(bowl, 1)
