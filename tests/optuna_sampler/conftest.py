import optuna
import pytest

from dfo_tune import DFOSampler


@pytest.fixture
def run():
    """Give a function that makes a study with a seeded sampler, and runs it."""

    def run(objective, n_trials, method="auto", seed=0, **options):
        study = optuna.create_study(sampler=DFOSampler(method, seed=seed), **options)
        study.optimize(objective, n_trials, catch=ZeroDivisionError)
        return study

    return run


@pytest.fixture
def set_constraint():
    """Give `Trial.set_constraint`, or for Optuna 4 a function that stores a list of one."""

    def store_list(trial, name, value):
        trial.storage.set_trial_system_attr(trial._trial_id, "constraints", [float(value)])

    return getattr(optuna.Trial, "set_constraint", store_list)
