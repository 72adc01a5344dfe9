"""Results as studies."""

import math

import matplotlib as mpl
import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState
from optuna.visualization import matplotlib as plots
from sklearn.datasets import load_iris
from sklearn.linear_model import RidgeClassifier
from sklearn.pipeline import Pipeline
from sklearn.tree import DecisionTreeClassifier

from dfo_tune import Choice, DFOSearchCV, Float, Int, Optimizer, WorstCase, minimize, to_study

mpl.use("agg")
pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")


def test_a_result_keeps_its_evaluations_and_ranges_in_a_database(tmp_path):
    space = {
        "n": Int(1, 64, log=True),
        "kind": Choice({"flat": {}, "round": {"rate": Float(1e-3, 1, log=True)}}),
    }
    result = minimize(
        lambda p: math.nan if p["n"] > 40 else abs(p["n"] - 9) + p.get("rate", 1),
        space=space,
        max_evals=30,
        seed=0,
    )
    to_study(result, storage=f"sqlite:///{tmp_path}/db", study_name="kept")
    study = optuna.load_study(study_name="kept", storage=f"sqlite:///{tmp_path}/db")
    assert [trial.params for trial in study.trials] == result.history.x
    assert [t.state == TrialState.FAIL for t in study.trials] == list(np.isnan(result.history.fun))
    assert (study.best_params, study.best_value) == (result.x, result.fun)
    assert study.best_trial.distributions == {
        "kind": CategoricalDistribution(["flat", "round"]),
        "n": IntDistribution(1, 64, log=True),
        "rate": FloatDistribution(1e-3, 1, log=True),
    }
    assert plots.plot_slice(study, ["n"]).get_xscale() == "log"


def test_an_arrays_study_can_be_searched_on():
    def objective(trial):
        return sum(trial.suggest_float(name, -5, 5) ** 2 for name in ("x0", "x1"))

    result = minimize(
        lambda x: x @ x, bounds=[(-5, 5)] * 2, method="random-search", max_evals=16, seed=0
    )
    study = to_study(result)
    study.optimize(objective, 10)
    assert study.best_value < result.fun


def test_unbounded_variables_and_seeds_are_kept():
    result = minimize(
        lambda x, seed: x @ x + seed % 2, [1.0, 2.0], noise="seeded", max_evals=20, seed=0
    )
    study = to_study(result)
    assert [list(trial.params.values()) for trial in study.trials] == np.array(
        result.history.x
    ).tolist()
    assert [study.sampler.seed_for(t) for t in study.trials] == [e.seed for e in result.history]
    assert not to_study(Optimizer(x0=[0.0]).result()).trials


def test_a_constrained_front_is_the_studys_too():
    result = minimize(
        lambda x: ([x[0], 1 - x[0] + x[1]], 0.3 - x[0]),
        bounds=[(0, 1)] * 2,
        n_objectives=2,
        n_constraints=1,
        max_evals=20,
        seed=0,
    )
    study = to_study(result)
    assert sorted(trial.values for trial in study.best_trials) == result.fun.tolist()
    assert plots.plot_pareto_front(study).collections


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning")
@pytest.mark.parametrize(
    "scoring", [{}, {"scoring": ["f1_macro", "accuracy"], "refit": "accuracy"}]
)
def test_a_searchs_best_candidate_is_its_studys(scoring):
    spaces = [
        {"model": [RidgeClassifier()], "model__alpha": Float(0.1, 100, log=True)},
        {"model": [DecisionTreeClassifier(random_state=0)], "model__max_depth": [None, -1, 1, 3]},
    ]
    pipeline = Pipeline([("model", RidgeClassifier())])
    search = DFOSearchCV(pipeline, spaces, max_fits=40, error_score=2, random_state=0, **scoring)
    study = to_study(search.fit(*load_iris(return_X_y=True)))
    assert len(study.trials) == len(search.cv_results_["params"])
    assert study.best_value == search.best_score_
    assert study.best_params["model"] == repr(search.best_params_["model"])
    assert TrialState.PRUNED in [trial.state for trial in study.trials]
    assert plots.plot_optimization_history(study).collections


@pytest.mark.parametrize("wrong", [DFOSearchCV(RidgeClassifier()), {"x": 1}])
def test_anything_else_is_refused(wrong):
    with pytest.raises(TypeError, match="or a fitted DFOSearchCV"):
        to_study(wrong)


def test_a_nested_result_has_a_trial_for_each_call():
    result = minimize(lambda x, u: x @ u, [1], structure=WorstCase([(0, 1)]), max_evals=9, seed=0)
    trials = to_study(result).trials
    assert [t.params["x0"] * t.params["inner_x0"] for t in trials] == result.history.fun.tolist()
