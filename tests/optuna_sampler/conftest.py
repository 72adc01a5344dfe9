import os

import optuna
import pytest

from dfo_tune import DFOSampler, list_methods

# Another release of Optuna changes the adapter, which is the same for all methods. So that run has
# one that proposes from the history, two generators, and one each for constraints and for fronts.
ON_OTHER_RELEASES = {"bayes", "nelder-mead", "spsa", "sqp-trust-region", "direct-multisearch"}


def pytest_collection_modifyitems(items):
    def repeats_another(item):
        options = getattr(getattr(item, "callspec", None), "params", {})
        return any(options.get(key) in others for key in ("method", "sampler"))

    if "DFO_TUNE_TEST_OPTUNA" in os.environ:
        others = [info.name for info in list_methods() if info.name not in ON_OTHER_RELEASES]
        items[:] = [item for item in items if not repeats_another(item)]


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
