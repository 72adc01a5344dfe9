"""A checkpoint is refused whenever a score would change, and resumes otherwise."""

import itertools
import shutil
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from catboost import CatBoostRegressor
from lightgbm import LGBMRegressor
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import (
    GradientBoostingRegressor,
    HistGradientBoostingRegressor,
    RandomForestClassifier,
)
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.metrics import make_scorer
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from xgboost import XGBRegressor

from dfo_tune import DFORegressor, DFOSearchCV, Int
from dfo_tune_sklearn.boosting.curves import CurveMonitor
from dfo_tune_sklearn.boosting.scikit_learn import GradientBoosting

X = pd.DataFrame(np.random.default_rng(0).random((30, 3)), columns=["a", "b", "c"])
Y = X["a"] + X["b"] ** 2
POWER = 1
REFUSED = r"different search: the evaluation at .* and now gives"


def fit(path, step="passthrough", X=X, space=None, **options):
    model = Pipeline([("step", step), ("ridge", Ridge())])
    space = space or {"ridge__alpha": [0.1, 1.0]}
    return DFOSearchCV(model, space, cv=2, checkpoint=path, **options).fit(X, Y)


def keeping(columns):
    return make_column_transformer(("passthrough", columns))


def raised(X):
    return X**POWER


CHANGES = {
    "selector": lambda k: {"step": keeping(make_column_selector("ab"[k]))},
    "closure": lambda k: {"step": FunctionTransformer(lambda X: X ** (k + 1))},
    "frozen step": lambda k: {"step": FrozenEstimator(StandardScaler().fit(X * (k + 1)))},
    "names": lambda k: {"step": keeping(["a"]), "X": X.set_axis([*"abca"[k:][:3]], axis=1)},
    "metric": lambda k: {"scoring": make_scorer(lambda y, p: -(np.mean(p) ** k))},
    "second metric": lambda k: {
        "scoring": {"r2": "r2", "mean": make_scorer(lambda y, p: k + np.mean(p))},
        "refit": "r2",
    },
    "choice": lambda k: {"space": {"step": [None, FunctionTransformer(lambda X: k * X)]}},
}


@pytest.mark.parametrize("arguments", CHANGES.values(), ids=CHANGES)
def test_a_change_that_no_repr_shows_is_refused(tmp_path, monkeypatch, arguments):
    monkeypatch.setattr(time, "perf_counter", lambda: 1.0)  # All fits are equally cheap.
    first = fit(path := tmp_path / "run.jsonl", **arguments(0))
    saved = path.read_bytes()
    with pytest.raises(ValueError, match=REFUSED):
        fit(path, **arguments(1))
    assert path.read_bytes() == saved
    assert fit(path, **arguments(0)).best_score_ == first.best_score_


def test_an_earlier_fit_of_the_estimator_does_not_count(tmp_path):
    first = fit(tmp_path / "run.jsonl", StandardScaler())
    assert fit(tmp_path / "run.jsonl", StandardScaler().fit(X)).best_score_ == first.best_score_


def test_a_changed_global_variable_is_refused(tmp_path, monkeypatch):
    fit(tmp_path / "run.jsonl", FunctionTransformer(raised))
    monkeypatch.setitem(globals(), "POWER", 2)
    with pytest.raises(ValueError, match=REFUSED):
        fit(tmp_path / "run.jsonl", FunctionTransformer(raised))


def test_a_function_is_known_by_its_results_and_not_its_name(tmp_path):
    def error(y, predicted):
        return -np.abs(y - predicted).mean()

    first = fit(path := tmp_path / "run", FunctionTransformer(raised), scoring=make_scorer(error))
    step, renamed = FunctionTransformer(lambda X: X), make_scorer(lambda y, p: error(y, p))
    assert fit(path, step, scoring=renamed).best_score_ == first.best_score_
    with pytest.raises(ValueError, match=REFUSED):
        fit(path, FunctionTransformer(lambda X: X**2), scoring=renamed)


@pytest.mark.parametrize("scoring", ["accuracy", "f1_macro", "neg_brier_score"])
def test_an_unseeded_estimator_resumes(tmp_path, scoring):
    np.random.seed(0)  # noqa: NPY002 (the estimator draws from it)
    model, ranges = RandomForestClassifier(3), {"max_depth": [1, 2, 3, 4, 5]}
    search = DFOSearchCV(model, ranges, scoring=scoring, cv=2, max_fits=10, random_state=0)
    search.set_params(checkpoint=tmp_path / "run")
    assert len({search.fit(X, Y.median() < Y).best_score_ for _ in range(4)}) == 1


def test_a_changed_accuracy_is_refused(tmp_path):
    def run(sign):
        step = FunctionTransformer(lambda X: X.round(9 * sign))
        model = Pipeline([("step", step), ("model", KNeighborsClassifier())])
        ranges, options = {"model__n_neighbors": range(1, 9)}, {"cv": 2, "random_state": 0}
        DFOSearchCV(model, ranges, checkpoint=tmp_path / "run", **options).fit(X, Y.median() < Y)

    run(1)
    with pytest.raises(ValueError, match=REFUSED):
        run(0)


def test_times_are_not_compared(tmp_path, monkeypatch):
    options = {"objectives": ["score", "fit_time"], "refit": False}
    first = fit(tmp_path / "run", **options)
    monkeypatch.setattr(time, "perf_counter", itertools.count(1.0).__next__)
    assert fit(tmp_path / "run", **options).front_.tolist() == first.front_.tolist()


@pytest.mark.parametrize(
    "booster",
    [
        GradientBoostingRegressor(random_state=0),
        HistGradientBoostingRegressor(random_state=0, min_samples_leaf=2),
        LGBMRegressor(n_jobs=1, verbose=-1, min_child_samples=2),
        XGBRegressor(n_jobs=1),
        CatBoostRegressor(thread_count=1, verbose=0, allow_writing_files=False),
    ],
    ids=lambda booster: type(booster).__name__,
)
def test_a_booster_that_the_clock_cut_short_resumes_and_is_checked(tmp_path, monkeypatch, booster):
    def run(power):
        step = FunctionTransformer(lambda X: np.sin(power * X))
        model = Pipeline([("step", step), ("model", booster)])
        options = {"cv": 2, "max_fits": 4, "random_state": 0, "checkpoint": tmp_path / "run"}
        return DFOSearchCV(model, refit=False, **options).fit(X, Y).best_score_

    with monkeypatch.context() as patch:
        patch.setattr(CurveMonitor, "_has_time", lambda self: len(self._losses) < 3)
        first = run(1)
    assert '"cut_short": true' in (tmp_path / "run").read_text()
    assert run(1) == first
    with pytest.raises(ValueError, match=REFUSED):
        run(9)


def test_an_automatic_model_checks_its_scorer(tmp_path):
    def run(power):
        scoring = make_scorer(lambda y, p: -(np.abs(y - p) ** power).mean())
        options = {"models": ["linear"], "max_fits": 4, "cv": 2, "max_time": None, "n_jobs": 1}
        return DFORegressor(scoring=scoring, checkpoint=tmp_path / "run", **options).fit(X, Y)

    assert run(1).best_score_ == run(1).best_score_
    with pytest.raises(ValueError, match=REFUSED):
        run(2)


@pytest.mark.filterwarnings("ignore:The search no longer repeats")
def test_a_file_with_fingerprints_is_checked_by_its_results(tmp_path):
    sample = Path(__file__).parents[1] / "samples" / "search-fingerprints-v1.jsonl"
    options, rows = {"cv": 2, "checkpoint": shutil.copy(sample, tmp_path)}, np.arange(20.0)

    def run(sign):
        search = DFOSearchCV(Ridge(), {"alpha": [1, 10]}, **options)
        search.set_params(scoring=lambda model, X, y: sign * model.score(X, y))
        return search.fit(rows[:, None], rows**2)

    assert run(1).n_fits_ == 4
    with pytest.raises(ValueError, match=REFUSED):
        run(-1)


@pytest.mark.filterwarnings("ignore:The search no longer repeats")
@pytest.mark.parametrize("ranges", [None, {"n_estimators": Int(2, 9), "max_depth": [1, 2]}])
def test_a_file_keeps_stages_that_a_new_search_would_not_use(tmp_path, monkeypatch, ranges):
    search = DFOSearchCV(GradientBoostingRegressor(random_state=0), ranges, cv=2, max_fits=4)
    first = search.set_params(checkpoint=tmp_path / "run").fit(X, Y).cv_results_["params"]
    monkeypatch.setattr(GradientBoosting, "can_stage", lambda *_: False)
    assert search.fit(X, Y).cv_results_["params"] == first
    search.set_params(param_distributions={"n_estimators": Int(2, 99), "max_depth": [1, 2]})
    with pytest.raises(ValueError, match="differs in its space"):
        search.fit(X, Y)
