"""Studies that pass between releases of Optuna. `make test` runs these on the oldest one too."""

import os
import shutil
from pathlib import Path

import matplotlib as mpl
import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.storages.journal import JournalFileBackend, JournalStorage

from dfo_tune import DFOSampler, minimize, plot_progress, to_study
from dfo_tune_optuna.attributes import read_plan
from dfo_tune_optuna.versions import constraints_of

mpl.use("agg")

RELEASE = "DFO_TUNE_TEST_OPTUNA"
SAMPLES = Path(__file__).parents[1] / "samples"


def bowl(trial):
    return (trial.suggest_float("x", -5, 5) - 1) ** 2 + (trial.suggest_float("y", -5, 5) + 2) ** 2


def gap(trial):
    return [trial.params["x"] - trial.params["y"] - 1]


def load(path, sampler):
    storage = JournalStorage(JournalFileBackend(str(path)))
    return optuna.load_study(study_name="sample", storage=storage, sampler=sampler)


@pytest.mark.skipif(RELEASE not in os.environ, reason=f"{RELEASE} names no release")
def test_the_release_in_use_is_the_oldest_that_we_allow():
    assert optuna.__version__ == os.environ[RELEASE]
    project = (Path(__file__).parents[2] / "pyproject.toml").read_text()
    assert f'"optuna>={optuna.__version__.removesuffix(".0")}"' in project


def test_a_constrained_study_from_optuna_4_goes_on_in_the_same_search(tmp_path):
    path = shutil.copy(SAMPLES / "study-optuna-4.2-v1.jsonl", tmp_path)
    for _ in range(2):
        study = load(path, DFOSampler(constraints_func=gap))
        study.optimize(bowl, 15)
    assert [constraints_of(t) for t in study.trials] == [{"0": gap(t)[0]} for t in study.trials]
    assert len({read_plan(trial).search for trial in study.trials[1:]}) == 1
    assert 2 <= study.best_value < 2.4  # The optimum is 2, at (0, -1).
    assert gap(study.trials[study.sampler.recommend(study).trials[0]])[0] <= 0


def test_a_journal_may_hold_times_with_and_without_a_zone(tmp_path):
    path = shutil.copy(SAMPLES / "study-v1.jsonl", tmp_path)  # Optuna 5 wrote it, in UTC.
    n_stored = len(load(path, None).trials)
    for _ in range(2):
        load(path, DFOSampler()).optimize(bowl, 1)
    assert len(load(path, None).trials) == n_stored + 2


@pytest.mark.parametrize("broken", [{"constraints": [-1, 1]}, {"constraints:room": 1}])
def test_either_releases_constraints_count_in_the_recommendation_and_the_plots(broken):
    study, space = optuna.create_study(), {"x": FloatDistribution(0, 9)}
    for x, attributes in [(5, {}), (4, {"constraints": None}), (0, broken)]:
        study.add_trial(
            optuna.create_trial(
                params={"x": x}, distributions=space, value=x, system_attrs=attributes
            )
        )
    assert DFOSampler().recommend(study).params == {"x": 4}
    lines = {line.get_label(): line for line in plot_progress(study).lines}
    assert lines["Best so far"].get_ydata()[-1] == 4


def test_exported_constraints_keep_their_places_when_some_are_missing():
    def measure(x):
        return x[0], [float("nan") if x[0] == 1 else -1.0, *range(-2, -13, -1)]

    result = minimize(measure, [1.0], bounds=[(0, 2)], n_constraints=12, max_evals=4, seed=0)
    failed, *others = to_study(result).trials
    assert constraints_of(failed).get("0", 0) == 0
    assert constraints_of(others[-1]) == {str(i): -1 - i for i in range(12)}
