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
