"""Results as studies."""

import math
import pickle

import matplotlib as mpl
import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState
from optuna.visualization import matplotlib as plots
from scipy.optimize import NonlinearConstraint
from sklearn.datasets import load_iris
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import KFold
from sklearn.pipeline import Pipeline
from sklearn.tree import DecisionTreeClassifier

from dfo_tune import (
    Choice,
    DFOSearchCV,
    Float,
    Int,
    MeasuredConstraint,
    Optimizer,
    Relaxable,
    WorstCase,
    least_squares,
    minimize,
    to_study,
)
from dfo_tune_optuna.versions import constraints_of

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
    with pytest.warns(UserWarning, match="nested problem"):
        trials = to_study(result).trials
    assert [t.params["x0"] * t.params["inner_x0"] for t in trials] == result.history.fun.tolist()


def square(x):
    return x @ x


def tree_search(depths=(1, 2, 3), **options):
    options = {"cv": 3, "max_fits": 9, "random_state": 0} | options
    search = DFOSearchCV(DecisionTreeClassifier(random_state=0), {"max_depth": depths}, **options)
    return search.fit(*load_iris(return_X_y=True))


@pytest.mark.parametrize(
    ("kind", "measure"),
    [
        (MeasuredConstraint(1, math.inf), float),
        (MeasuredConstraint(1, 3), float),
        (MeasuredConstraint(1, 1), float),
        (MeasuredConstraint(quantified=False), lambda x: x > 1),
        (MeasuredConstraint(relaxable=False), lambda x: 1 - x),
    ],
)
def test_every_kind_of_measured_constraint_keeps_its_meaning(kind, measure):
    result = minimize(
        lambda x: (x @ x, [measure(x[0])]), [1.5], constraints=kind, max_evals=20, seed=0
    )
    study = to_study(result)
    assert study.best_value == result.fun
    holds = [kind.holds(each.constraints[0]) for each in result.history]
    assert [constraints_of(trial)["0"] <= 0 for trial in study.trials] == holds


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("noise", ["none", "random"])
@pytest.mark.parametrize("high", [1, math.inf])
def test_each_trial_has_its_violation_of_a_relaxable_constraint(noise, high):
    rule = Relaxable(NonlinearConstraint(sum, 1, high))
    options = {"method": "augmented-lagrangian", "max_evals": 200, "noise": noise, "seed": 0}
    result = minimize(square, [2.0, 1.0], constraints=rule, **options)
    study = to_study(pickle.loads(pickle.dumps(result)))
    sums = np.sum(result.history.x, axis=1)
    broken = [max(constraints_of(trial).values()) for trial in study.trials]
    assert broken == pytest.approx(np.maximum(1 - sums, sums - high), abs=2e-6)
    assert max(broken) > 0
    assert noise == "random" or study.best_value == result.fun


@pytest.mark.filterwarnings("error::UserWarning")
def test_every_given_value_is_a_trial():
    given = {
        "initial_points": [[0], [3], [2], [-2], [4]],
        "initial_values": [0, 9, np.nan, -1, None],
    }
    result = minimize(square, [1.0], constraints=lambda x: x[0] > -1, max_evals=4, seed=0, **given)
    study = to_study(result)
    assert [(t.params["x0"], t.value) for t in study.trials if t.user_attrs.get("given")] == [
        *[(0, 0), (3, 9), (2, None), (-2, -1)]
    ]
    assert (len(study.trials), study.best_value) == (4 + result.nfev, result.fun)


def test_the_answers_trial_is_one_at_the_full_fidelity():
    options = {"fidelities": [1, 9], "noise": "random", "max_evals": 20, "seed": 0}
    result = minimize(lambda p, _: p["n"], space={"n": [0, 1, 2]}, **options)
    study = to_study(result)
    assert study.trials[study.user_attrs["best_index"]].state == TrialState.COMPLETE


def test_a_finite_sum_keeps_its_terms_and_its_answer():
    result = minimize(
        lambda x, i: (x[0] - i) ** 2,
        bounds=[(0, 2)],
        noise="seeded",
        n_samples=3,
        max_evals=18,
        seed=0,
    )
    study = to_study(result)
    assert study.trials[study.user_attrs["best_index"]].params == {"x0": result.x[0]}
    assert study.sampler.recommend(study).value == pytest.approx(result.fun, abs=0.05)


def test_cheaper_fidelities_and_residuals_are_kept():
    result = minimize(
        lambda x, n: x @ x + 1 / n, bounds=[(-1, 1)], fidelities=[1, 4], max_evals=4, seed=0
    )
    assert [
        (t.value, t.user_attrs["fidelity"], t.state == TrialState.PRUNED)
        for t in to_study(result).trials
    ] == [(each.fun, each.fidelity, each.fidelity == 1) for each in result.history]
    assert to_study(least_squares(lambda x: x - 3, [0.0])).trials[0].user_attrs == {
        "components": [-3]
    }
    with pytest.warns(UserWarning, match="components"):
        to_study(least_squares(lambda x: np.repeat(x, 99), [1.0]))


def test_values_that_optuna_takes_for_equal_stay_apart():
    result = minimize(lambda p: 0, space={"features": [1, 1.0, True, "1.0"]}, seed=0)
    assert {t.params["features"] for t in to_study(result).trials} == {1, "1.0", "True", "1.0 (2)"}


def test_a_searchs_limits_and_other_scores_are_kept():
    search = tree_search(
        scoring=["accuracy", "f1_macro"], refit="accuracy", limits={"f1_macro": (0.5, 0.8)}
    )
    best = to_study(search).best_trial
    f1 = search.cv_results_["mean_test_f1_macro"][search.best_index_]
    assert best.params == search.best_params_ == {"max_depth": 1}
    assert best.user_attrs["mean_test_f1_macro"] == f1
    if hasattr(best, "constraints"):
        assert best.constraints == {"f1_macro": 0.5 - f1}
    else:
        assert best.system_attrs["constraints"] == [0.5 - f1]


def test_a_searchs_objectives_keep_their_names_and_directions():
    search = tree_search(objectives=["score", "fit_time"])
    study = to_study(search)
    assert study.metric_names == ["score", "fit_time"]
    assert [each.name for each in study.directions] == ["MAXIMIZE", "MINIMIZE"]
    assert {trial.number for trial in study.best_trials} == set(search.front_)


@pytest.mark.filterwarnings("ignore:No candidate meets")
@pytest.mark.parametrize(
    "options",
    [{"refit": lambda r: int(r["mean_test_score"].argmin())}, {"limits": {"score": (2, None)}}],
)
def test_a_winner_that_optuna_would_not_choose_is_named(options):
    search = tree_search(**options)
    with pytest.warns(UserWarning, match="best_index"):
        study = to_study(search)
    assert study.trials[study.user_attrs["best_index"]].params == search.best_params_


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning")
def test_a_real_score_that_equals_error_score_is_no_failure():
    search = tree_search((-1, 1, 2), cv=KFold(3), error_score=0)  # Each split has an unseen class.
    failed = {t.params["max_depth"]: t.state == TrialState.FAIL for t in to_study(search).trials}
    assert failed == {-1: True, 1: False, 2: False}


@pytest.mark.parametrize(
    ("make", "mend"),
    [
        (lambda: minimize(square, [1.0], keep_history=False), "keep_history=True"),
        (lambda: Optimizer(x0=[0.0]), r"result\(\)"),
        (lambda: DFOSearchCV(RidgeClassifier()), "Call its fit"),
    ],
)
def test_a_refusal_names_the_mend(make, mend):
    with pytest.raises(TypeError, match=mend):
        to_study(make())
