"""Boosting rounds that come free, and a user's own early stopping."""

import shutil
from pathlib import Path
from unittest.mock import Mock

import lightgbm
import numpy as np
import pandas as pd
import pytest
from catboost import CatBoostClassifier, CatBoostRegressor
from lightgbm import LGBMClassifier, LGBMRegressor
from scipy.stats import randint
from sklearn import clone, ensemble
from sklearn.datasets import make_classification, make_friedman1
from sklearn.metrics import log_loss
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from xgboost import XGBClassifier, XGBRegressor

from dfo_tune import DFOClassifier, DFORegressor, DFOSearchCV, Int
from dfo_tune_sklearn.boosting import curves
from dfo_tune_sklearn.boosting.curves import Allowance, CurveMonitor
from dfo_tune_sklearn.boosting.lightgbm import LightGBM
from dfo_tune_sklearn.fits import Fitter
from dfo_tune_sklearn.predictions import Predictions

BINARY = make_classification(240, 6, n_informative=4, flip_y=0.15, random_state=0)
CLASSES = make_classification(240, 6, n_informative=4, n_classes=3, flip_y=0.2, random_state=0)
NUMBERS = make_friedman1(240, 6, noise=3, random_state=0)
LIGHT = {"n_jobs": 1, "verbose": -1, "num_leaves": 6, "colsample_bytree": 0.7}
CAT = {"thread_count": 1, "silent": True, "allow_writing_files": False, "depth": 3, "max_bin": 16}
SAMPLED = {"max_features": 0.6, "max_depth": 3, "random_state": 0, "learning_rate": 0.3}
BOOSTERS = {
    "lightgbm": (LGBMClassifier(**LIGHT), LGBMRegressor(**LIGHT), "n_estimators"),
    "xgboost": (
        *(k(n_jobs=1, subsample=0.8) for k in (XGBClassifier, XGBRegressor)),
        "n_estimators",
    ),
    "catboost": (
        *(kind(**CAT, learning_rate=0.3) for kind in (CatBoostClassifier, CatBoostRegressor)),
        "iterations",
    ),
    "histogram": (
        ensemble.HistGradientBoostingClassifier(**SAMPLED),
        ensemble.HistGradientBoostingRegressor(**SAMPLED),
        "max_iter",
    ),
    "gradient": (
        ensemble.GradientBoostingClassifier(**SAMPLED),
        ensemble.GradientBoostingRegressor(**SAMPLED),
        "n_estimators",
    ),
}
LIGHTGBM = BOOSTERS["lightgbm"][0]


def assert_true_score(search, X, y, **params):
    model = clone(search.estimator).set_params(**search.best_params_)
    expected = cross_val_score(model, X, y, cv=search.cv, scoring=search.scoring, params=params)
    assert search.best_score_ == pytest.approx(expected.mean(), rel=1e-9)


@pytest.mark.parametrize("library", BOOSTERS)
@pytest.mark.parametrize(
    ("data", "scoring"), [(BINARY, "roc_auc"), (CLASSES, "neg_log_loss"), (NUMBERS, None)]
)
def test_one_fit_a_split_finds_the_rounds_and_their_true_score(library, data, scoring, monkeypatch):
    monkeypatch.delattr(Fitter, "_fit_and_score")  # No stage may need a fit of its own.
    *models, rounds = BOOSTERS[library]
    pipeline = Pipeline([("scale", StandardScaler()), ("model", models[data is NUMBERS])])
    ranges = {f"model__{rounds}": Int(1, 150)}
    search = DFOSearchCV(pipeline, ranges, scoring=scoring, cv=2).fit(*data)
    assert (search.n_fits_, list(search.best_params_)) == (2, list(ranges))
    assert_true_score(search, *data)


def test_the_rounds_are_the_best_of_the_mean_curve():
    grid = [2, 5, 10, 20, 40, 80, 160]
    options = {"scoring": "neg_log_loss", "cv": 3}
    means = [
        cross_val_score(clone(LIGHTGBM).set_params(n_estimators=n), *BINARY, **options).mean()
        for n in grid
    ]
    search = DFOSearchCV(LIGHTGBM, {"n_estimators": grid}, **options).fit(*BINARY)
    assert search.best_params_ == {"n_estimators": grid[np.argmax(means)]}
    assert search.best_score_ == pytest.approx(max(means), rel=1e-12)


def test_a_fit_ends_once_more_rounds_do_not_help(monkeypatch):
    updates, update = [], lightgbm.Booster.update
    monkeypatch.setattr(lightgbm.Booster, "update", lambda *a, **k: updates.append(update(*a, **k)))
    ranges = {"n_estimators": randint(1, 5000)}
    DFOSearchCV(LIGHTGBM, ranges, scoring="neg_log_loss", cv=2, refit=False).fit(*BINARY)
    assert len(updates) < 2 * 150


def test_a_built_in_space_goes_past_500_rounds():
    X, y = make_friedman1(200, 5, noise=1, random_state=0)
    model = LGBMRegressor(learning_rate=0.02, num_leaves=3, n_jobs=1, verbose=-1)
    search = DFOSearchCV(model, max_fits=2, cv=2).fit(X, y)
    assert search.best_params_["n_estimators"] > 500
    assert_true_score(search, X, y)


def test_a_space_that_does_not_name_the_rounds_leaves_them():
    search = DFOSearchCV(LIGHTGBM, {"num_leaves": [3, 5]}, cv=2).fit(*BINARY)
    assert list(search.best_params_) == ["num_leaves"]
    assert search.best_estimator_.booster_.num_trees() == 100


def test_every_scorer_and_the_training_scores_are_read_at_the_chosen_rounds():
    (X, y), weights = BINARY, np.random.default_rng(0).random(240)
    X = pd.DataFrame(X).rename(columns=str).assign(kind=pd.Categorical(np.arange(240) % 3))
    y = np.array(["no", "yes"])[y]
    options = {"scoring": ["f1_macro", "neg_log_loss"], "cv": 2}
    options |= {"return_train_score": True}
    search = DFOSearchCV(LIGHTGBM, {"n_estimators": Int(1, 99)}, refit="neg_log_loss", **options)
    search.fit(X, y, sample_weight=weights)
    fixed = {"n_estimators": [search.best_params_["n_estimators"]]}
    plain = clone(search).set_params(param_distributions=fixed).fit(X, y, sample_weight=weights)
    for key in (key for key in plain.cv_results_ if "_test_" in key or "_train_" in key):
        np.testing.assert_allclose(search.cv_results_[key], plain.cv_results_[key], err_msg=key)


@pytest.mark.parametrize(
    ("model", "rounds", "scoring"),
    [
        (LGBMRegressor(**LIGHT, objective="poisson"), "n_estimators", None),
        (LGBMRegressor(**LIGHT, boosting_type="dart"), "n_estimators", None),
        (LGBMRegressor(**LIGHT, min_child_samples=500), "n_estimators", None),
        (LGBMRegressor(**LIGHT), "n_estimators", lambda model, X, y: -model.n_estimators),
        (CatBoostRegressor(**CAT), "iterations", None),
        (CatBoostRegressor(**CAT, learning_rate=0.02, loss_function="MAE"), "iterations", None),
        (ensemble.HistGradientBoostingRegressor(**SAMPLED, early_stopping=True), "max_iter", None),
        (ensemble.GradientBoostingRegressor(**SAMPLED, n_iter_no_change=1), "n_estimators", None),
    ],
    ids=[
        "link",
        "dart",
        "no split",
        "callable",
        "derived rate",
        "newton",
        "own stop",
        "own stop 2",
    ],
)
def test_the_score_is_true_where_fewer_rounds_are_another_model(model, rounds, scoring):
    X, y = NUMBERS[0], np.abs(NUMBERS[1])
    search = DFOSearchCV(model, {rounds: [3, 40, 210]}, scoring=scoring, cv=2).fit(X, y)
    assert_true_score(search, X, y)


@pytest.mark.parametrize(("rate", "rounds"), [(0.002, 210), (0.9, 20)])
def test_catboost_is_true_on_both_sides_of_the_rounds_at_which_it_changes(rate, rounds):
    model = CatBoostClassifier(**CAT, learning_rate=rate)
    search = DFOSearchCV(model, {"iterations": [20, 190, 210]}, scoring="neg_log_loss", cv=2)
    assert search.fit(*BINARY).best_params_ == {"iterations": rounds}
    assert search.n_fits_ == 2
    assert_true_score(search, *BINARY)


@pytest.mark.parametrize(
    ("search", "data"),
    [
        (DFOSearchCV(BOOSTERS["catboost"][0], {"iterations": Int(5, 300)}), BINARY),
        (DFOClassifier(models=[(BOOSTERS["catboost"][0], {"iterations": Int(5, 300)})]), BINARY),
        (DFOClassifier(models=["catboost"]), BINARY),
        (DFORegressor(models=["catboost"], scoring="neg_mean_absolute_error"), NUMBERS),
    ],
    ids=["search", "own model", "family", "quantile"],
)
def test_the_clock_ends_catboost_at_its_first_stage(search, data, monkeypatch):
    def fit(model, *arguments, **options):
        trees.append(plain_fit(model, *arguments, **options).tree_count_)
        return model

    kind = CatBoostClassifier if data is BINARY else CatBoostRegressor
    trees, plain_fit = [], kind.fit
    monkeypatch.setattr(kind, "fit", fit)
    monkeypatch.setattr(CurveMonitor, "_has_time", lambda self: False)
    search.set_params(max_time=None, max_fits=8, cv=2).fit(*data)
    assert 1 <= max(trees) <= 5


@pytest.mark.parametrize(("seconds", "fits"), [(300, [150]), (900, [150, 200])])
def test_a_second_fit_begins_only_if_there_is_time_for_all_its_rounds(seconds, fits, monkeypatch):
    monitor, begun = CurveMonitor([100, 150, 200], [], None, float, Allowance(seconds), 0, 200), []
    for rounds in monitor.fits():
        begun.append(rounds)
        for stage in [each for each in monitor.remaining if each <= rounds]:
            monkeypatch.setattr(curves, "time", Mock(perf_counter=Mock(return_value=stage)))
            monitor.goes_on([monitor.add([1 / stage])])
    assert begun == fits


def test_catboost_refuses_a_slip_and_keeps_to_the_synonyms_that_are_set():
    model = CatBoostClassifier(**CAT, n_estimators=9, reg_lambda=2)
    with pytest.raises(ValueError, match="Did you mean 'learning_rate'"):
        DFOSearchCV(model, {"lerning_rate": [0.1]}).fit(*BINARY)
    search = DFOSearchCV(model, max_fits=2, cv=2, error_score="raise").fit(*BINARY)
    assert {"n_estimators", "reg_lambda", "max_bin"} < set(search.best_params_)


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (XGBClassifier(n_estimators=500, early_stopping_rounds=5, n_jobs=1), {}),
        (LGBMClassifier(**LIGHT, n_estimators=500, early_stopping_rounds=5), {}),
        (
            LGBMClassifier(**LIGHT, n_estimators=500),
            {"model__callbacks": [lightgbm.early_stopping(5, verbose=False)]},
        ),
        (CatBoostClassifier(**CAT, learning_rate=0.3, early_stopping_rounds=5), {}),
    ],
    ids=["xgboost", "lightgbm", "callback", "catboost"],
)
def test_a_users_early_stopping_works_in_a_pipeline(model, params):
    X, y = 1000 + BINARY[0], BINARY[1]  # Unscaled validation rows would all fall in one leaf.
    pipeline = Pipeline([("scale", StandardScaler()), ("model", model)])
    search = DFOSearchCV(pipeline, {"model__subsample": [0.9]}, cv=2, error_score="raise")
    fitted = search.fit(X, y, **params).best_estimator_[-1]
    best = fitted.best_iteration if isinstance(fitted, XGBClassifier) else fitted.best_iteration_
    assert 1 < best < 200
    assert log_loss(y, search.predict_proba(X)) < 0.55


@pytest.mark.parametrize("name", ["eval_set", "eval_X"])
@pytest.mark.parametrize("listed", [True, False])
def test_validation_rows_are_transformed_only_if_the_pipeline_lists_them(name, listed, recwarn):
    X, y = 50 + 10 * BINARY[0], BINARY[1]
    scaler = StandardScaler().fit(X[:160])

    def given(rows, path=""):
        own = {"eval_X": rows, "eval_y": y[160:]} if name == "eval_X" else {name: [(rows, y[160:])]}
        return {path + key: value for key, value in own.items()}

    model = LGBMClassifier(**LIGHT, n_estimators=200, early_stopping_rounds=5)
    scaled = scaler.transform(X)
    expected = clone(model).fit(scaled[:160], y[:160], **given(scaled[160:]))
    steps = [("scale", StandardScaler()), ("model", model)]
    pipeline = Pipeline(steps, transform_input=[name] if listed else None)
    search = DFOSearchCV(pipeline, {"model__max_depth": [-1]}, cv=2, error_score="raise")
    search.fit(X[:160], y[:160], **given((X if listed else scaled)[160:], "model__"))
    assert search.best_estimator_[-1].best_score_ == expected.best_score_
    assert search.best_estimator_.transform_input == pipeline.transform_input
    assert any("transform_input" in str(each.message) for each in recwarn) != listed


def coded_table():
    rng, (X, y) = np.random.default_rng(0), BINARY
    codes = {"near": (3 * y + rng.integers(0, 5, len(y))) % 7, "far": rng.integers(0, 9, len(y))}
    return pd.DataFrame({"a": X[:, 0], **codes}), y


RARE = CLASSES[0], np.where(np.arange(240) == 5, 3, CLASSES[1])  # One fold never trains on it.
CODED = {"cat_features": ["near", "far"]}
STEP = CAT | {"learning_rate": 0.02, "leaf_estimation_iterations": 1}
SURE = {"pred_early_stop": True, "pred_early_stop_margin": 0.4, "pred_early_stop_freq": 1}
ODD_SETTINGS = {
    "class order": (CatBoostClassifier(**STEP, class_names=(2, 0, 1)), CLASSES, "f1_macro", {}),
    "two classes": (CatBoostClassifier(**STEP, class_names=(1, 0)), BINARY, "roc_auc", {}),
    "counters": (
        CatBoostClassifier(**STEP, counter_calc_method="Full"),
        *(coded_table(), "neg_log_loss", CODED),
    ),
    "crosses": (CatBoostClassifier(**STEP), coded_table(), "neg_log_loss", CODED),
    "no detector": (CatBoostClassifier(**STEP, od_type="IncToDec"), BINARY, "neg_log_loss", {}),
    "catboost's new class": (CatBoostClassifier(**STEP), RARE, "accuracy", {}),
    "new class": (LIGHTGBM, RARE, "accuracy", {}),
    "no patience": (LGBMClassifier(**LIGHT, n_iter_no_change=-2), BINARY, "neg_log_loss", {}),
    "hasty predictions": (LGBMClassifier(**LIGHT, **SURE), BINARY, "neg_brier_score", {}),
    "sigmoid": (LGBMClassifier(**LIGHT, sigmoid=3), BINARY, "neg_log_loss", {}),
}


@pytest.mark.parametrize("case", ODD_SETTINGS)
def test_every_complete_row_has_its_cross_val_score(case):
    model, data, scoring, params = ODD_SETTINGS[case]
    ranges = {"n_estimators": [6, 50, 200] if case == "crosses" else [6, 50]}
    options = {"scoring": scoring, "cv": KFold(2)}
    results = DFOSearchCV(model, ranges, refit=False, **options).fit(*data, **params).cv_results_
    for own, score in zip(results["params"], results["mean_test_score"], strict=True):
        scores = cross_val_score(clone(model).set_params(**own), *data, params=params, **options)
        assert score == pytest.approx(scores.mean(), rel=1e-9)


@pytest.mark.parametrize("family", ["boosting", "catboost", "lightgbm", "xgboost"])
@pytest.mark.parametrize("scoring", ["neg_log_loss", "neg_mean_absolute_error"])
def test_the_estimators_stages_are_the_models_own_predictions(family, scoring, monkeypatch):
    monkeypatch.delattr(Fitter, "_fit_and_score")  # No stage may need a fit of its own.
    kind, (X, y) = DFOClassifier, CLASSES
    if scoring == "neg_mean_absolute_error":
        kind, (X, y) = DFORegressor, NUMBERS
    model = kind(max_time=None, scoring=scoring, models=[family], cv=2, max_fits=4).fit(X, y)
    assert model.leaderboard_["score"].notna().all()


def test_the_estimators_fit_each_stage_if_a_booster_reports_them_wrongly(monkeypatch):
    models = [(LGBMRegressor(**LIGHT, n_estimators=4), {"n_estimators": [2, 30]})]
    model = DFORegressor(max_time=None, models=models, cv=2, random_state=0)
    expected = model.fit(*NUMBERS).oof_predictions_
    monkeypatch.setattr(LightGBM, "_predictions", lambda _, values, __: Predictions(values + 1))
    np.testing.assert_allclose(model.fit(*NUMBERS).oof_predictions_, expected)


def test_a_seed_repeats_the_curves_on_workers_and_a_checkpoint_keeps_them(tmp_path):
    options = {"max_fits": 9, "cv": 3, "n_jobs": 2, "random_state": 0, "refit": False}
    first, second, resumed = (
        DFOSearchCV(LIGHTGBM, checkpoint=tmp_path / name, **options).fit(*BINARY).cv_results_
        for name in ("a", "b", "a")
    )
    assert first["params"] == second["params"] == resumed["params"]
    assert first["mean_fit_time"].tolist() == resumed["mean_fit_time"].tolist()


@pytest.mark.filterwarnings("ignore:The search no longer repeats")
@pytest.mark.parametrize("name", ["built-in", "own", "free"])
def test_a_boosters_checkpoint_resumes_whether_or_not_its_rounds_came_free(tmp_path, name):
    path = shutil.copy(Path(__file__).parents[1] / "samples" / f"{name}-rounds-v1.jsonl", tmp_path)
    X = np.arange(60.0)[:, None]
    model, ranges = {
        "built-in": (LGBMRegressor(n_jobs=1, verbose=-1), None),
        "free": (LGBMRegressor(n_jobs=1, verbose=-1), None),
        "own": (XGBRegressor(n_jobs=1), {"n_estimators": Int(2, 20), "max_depth": Int(1, 9)}),
    }[name]
    cv = KFold(2, shuffle=True, random_state=0)
    search = DFOSearchCV(model, ranges, cv=cv, max_fits=6, refit=False, checkpoint=path)
    content = Path(path).read_bytes()
    assert search.fit(X, X.ravel() ** 2).n_fits_ == 6
    assert Path(path).read_bytes() == content
    assert search.set_params(max_fits=8).fit(X, X.ravel() ** 2).n_fits_ == 8
    assert_true_score(search, X, X.ravel() ** 2)
