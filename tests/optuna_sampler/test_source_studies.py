"""`DFOSampler(source_studies=...)`."""

import logging
import math
import pickle

import optuna
import pytest

from dfo_tune import DFOPruner, DFOSampler


def loss(trial, low=1e-6, high=1.0):
    rate = trial.suggest_float("rate", low, high, log=True)
    value = (math.log10(rate) + 2) ** 2 + (trial.suggest_int("depth", 1, 20) - 4) ** 2 / 20
    if trial.suggest_categorical("solver", ["sgd", "adam", None]) == "adam":
        return value + 4 * (trial.suggest_float("beta", 0, 1) - 0.9) ** 2
    return value + 3


def training(trial, sign=1, **ranges):
    final = loss(trial, **ranges)
    for step in range(5):
        trial.report(sign * (final + step), step)  # A pruned trial's last value flatters it.
        if trial.should_prune():
            raise optuna.TrialPruned
    return sign * (final + 4)


def excess(trial):
    return loss(optuna.trial.FixedTrial(trial.params))


@pytest.fixture(scope="module")
def source():
    """It maximizes on other ranges, with a parameter of its own, and prunes and fails trials."""

    def objective(trial):
        if trial.suggest_float("own", 0, 1) > 0.9:
            raise MemoryError
        return 1e6 * training(trial, sign=-1, low=1e-4, high=100)

    sampler = optuna.samplers.RandomSampler(seed=0)  # TPE's trials differ between releases.
    study = optuna.create_study(direction="maximize", sampler=sampler)
    study.optimize(objective, 80, catch=MemoryError)
    study.ask()
    assert len({trial.state for trial in study.trials}) == 4
    return study


def warm_study(sources, **options):
    return optuna.create_study(sampler=DFOSampler(seed=0, source_studies=sources), **options)


def test_the_first_trial_is_good_and_the_search_improves_on_it(source):
    study = warm_study(source)
    study.optimize(loss, 12)
    assert study.best_value < study.trials[0].value < 0.7


def test_it_works_with_the_pruner(source):
    study = warm_study([source], pruner=DFOPruner())
    study.optimize(training, 12)
    assert excess(study.best_trial) < 0.3


def test_values_stay_within_narrower_ranges(source):
    def narrow(trial):
        rate, depth = (
            trial.suggest_float("rate", 0.5, 1),
            trial.suggest_int("depth", 10, 20, step=5),
        )
        return rate + depth + len(trial.suggest_categorical("solver", ["lion", "lamb"]))

    study = warm_study([source])
    study.optimize(narrow, 6)
    assert study.trials[0].value == 14.5


def test_pickled_copies_share_a_database_and_need_no_source(source, tmp_path):
    storage = f"sqlite:///{tmp_path}/new.db"
    (copy := optuna.create_study(storage=storage, direction="maximize")).add_trials(
        [trial for trial in source.trials if trial.state.is_finished()]
    )
    stored = pickle.dumps(DFOSampler(seed=0, source_studies=[copy]))
    optuna.delete_study(study_name=copy.study_name, storage=storage)
    options = {"storage": storage, "study_name": "new", "load_if_exists": True}
    workers = [optuna.create_study(sampler=pickle.loads(stored), **options) for _ in range(3)]
    for _ in range(3):
        asked = [(worker, trial := worker.ask(), loss(trial)) for worker in workers]
        for worker, trial, value in asked:
            worker.tell(trial, value)
    trials = workers[0].trials
    assert len({str(trial.params) for trial in trials}) == 9
    assert trials[0].value < 0.7
    assert pickle.loads(pickle.dumps(workers[0].sampler)).recommend(workers[0]).value < 0.7


def test_a_source_without_a_shared_parameter_is_named_in_a_warning(source, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("optuna"), "propagate", True)
    with caplog.at_level(logging.WARNING, "optuna"):
        warm_study([source]).optimize(lambda trial: trial.suggest_float("lr", 0, 1), 9)
    (warning,) = set(caplog.records)
    assert f"{source.study_name!r} shares no parameter" in warning.message


def test_what_cannot_be_used_is_refused_before_any_trial(source):
    for options, message in [
        ({"source_studies": "sqlite:///old.db"}, "optuna.load_study"),
        ({"source_studies": optuna.create_study(study_name="a")}, "'a' has no successful result"),
        ({"source_studies": [optuna.create_study(directions=["minimize"] * 2)]}, "several"),
        ({"source_studies": [source], "method": "cma-es"}, "cma-es cannot use source_studies"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            DFOSampler(**options)
    with pytest.raises(ValueError, match="needs one objective"):
        warm_study([source], directions=["minimize"] * 2).optimize(loss, 1)
