"""DFOClassifier and DFORegressor."""

import json
import shutil
import sys
import warnings
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.metrics import f1_score, log_loss, make_scorer
from sklearn.model_selection import TimeSeriesSplit
from sklearn.utils.estimator_checks import parametrize_with_checks

from dfo_tune import DFOClassifier, DFORegressor
from dfo_tune_sklearn.auto import search as family_search
from dfo_tune_sklearn.auto import splitting
from dfo_tune_sklearn.auto.calibration import calibrate
from dfo_tune_sklearn.auto.families import FAMILIES, Shape
from dfo_tune_sklearn.auto.out_of_fold import OutOfFoldFitter
from dfo_tune_sklearn.auto.planning import default_families
from dfo_tune_sklearn.auto.selection import select_weights
from dfo_tune_sklearn.auto.targets import read_targets
from dfo_tune_sklearn.fits import Fitter

QUICK = {"max_time": None, "max_fits": 6, "cv": 2, "models": ["linear"], "random_state": 0}


def make_table(n=300, seed=0):
    """Give a table in which each column of a kind adds a like amount to the target."""
    rng = np.random.default_rng(seed)
    size, shop, day = rng.normal(size=n), rng.integers(30, size=n), rng.integers(700, size=n)
    mood, flag = rng.integers(2, size=n), rng.random(n) < 0.5
    table = pd.DataFrame(
        {
            "id": [f"row{seed}-{i}" for i in range(n)],
            "size": np.where(rng.random(n) < 0.03, np.nan, size),
            "shop": [f"shop {i}" for i in shop],
            "day": pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(day, "D"),
            "review": [f"a {['poor', 'fine'][m]} item no{rng.integers(1e6)}" for m in mood],
            "flag": pd.array(flag, dtype="boolean"),
            "empty": None,
        }
    )
    return table, size + 2 * (shop % 2) + day / 200 + 2 * mood + 2 * flag


X, AMOUNTS = make_table()
LABELS = np.where(np.median(AMOUNTS) < AMOUNTS, "high", "low")
NEW, NEW_AMOUNTS = make_table(seed=1)


@parametrize_with_checks([kind(models=["linear"]) for kind in (DFOClassifier, DFORegressor)])
def test_scikit_learns_checks_pass(estimator, check):
    check(estimator.set_params(max_fits=10))


def test_every_kind_of_column_is_learned_from():
    model = DFORegressor(**QUICK).fit(X, AMOUNTS)
    assert model.score(NEW, NEW_AMOUNTS) > 0.92  # Each column explains a fifth.
    assert model.predict(NEW.iloc[:, ::-1].assign(more=1)).tolist() == model.predict(NEW).tolist()


@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_learns_classes_and_numbers(name):
    options = QUICK | {"models": [name], "max_fits": 2, "cv": [(range(220), range(220, 300))]}
    new_labels = np.where(np.median(AMOUNTS) < NEW_AMOUNTS, "high", "low")
    used = ["size", "review", "flag"]
    assert DFOClassifier(**options).fit(X[used], LABELS).score(NEW, new_labels) > 0.65
    assert DFORegressor(**options).fit(X[used], AMOUNTS + 1e4).score(NEW, NEW_AMOUNTS + 1e4) > 0.3


def test_the_ensemble_beats_its_members_and_the_better_family_gets_more_fits():
    options = QUICK | {"models": ["linear", "neighbors", "lightgbm"], "max_fits": 24}
    model = DFORegressor(**options).fit(X, AMOUNTS)
    board = model.leaderboard_
    complete, fits = (
        board.query("n_splits_scored == 2"),
        board.groupby("model")["n_splits_scored"].sum(),
    )
    assert complete["score"].is_monotonic_decreasing
    assert complete["weight"].sum() == pytest.approx(1)
    assert model.best_score_ >= complete["score"].max()
    assert fits.drop("constant").sum() == model.n_fits_ <= 24
    assert fits["linear"] > fits["neighbors"] > 0


def test_a_seed_repeats_the_result_and_a_checkpoint_resumes_it(tmp_path):
    options = QUICK | {"models": ["linear", "neighbors"], "checkpoint": tmp_path / "run"}
    first = DFOClassifier(**options).fit(X, LABELS)
    fresh = DFOClassifier(**options | {"checkpoint": None}).fit(X, LABELS)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        resumed = DFOClassifier(**options | {"random_state": None}).fit(X, LABELS)
        assert DFOClassifier(**options | {"max_fits": 10}).fit(X, LABELS).n_fits_ == 10
    assert resumed.leaderboard_.equals(first.leaderboard_)
    np.testing.assert_array_equal(fresh.predict_proba(NEW), resumed.predict_proba(NEW))
    with pytest.raises(ValueError, match="differs in its data"):
        DFOClassifier(**options).fit(X.assign(size=X["size"] ** 3), LABELS)


def test_a_checkpoint_of_release_0_2_stays_whole_and_gives_the_first_settings(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "samples" / "ensemble-v1.jsonl", tmp_path)
    content = Path(path).read_bytes()
    table = np.arange(120.0)[:, None]
    model = DFORegressor(**QUICK | {"models": ["linear", "lightgbm"], "checkpoint": path})
    with pytest.warns(UserWarning, match="from release 0.2"):
        assert model.fit(table, table.ravel() ** 2).n_fits_ == 6
    stored, redone = (
        [json.loads(line) for line in each.read_text().splitlines() if '"point"' in line]
        for each in (Path(path), Path(f"{path}.0.3"))
    )
    assert stored[0]["point"][1:8] == redone[2]["point"][1:8]
    assert model.score(table, table.ravel() ** 2) > 0.9
    assert Path(path).read_bytes() == content


def test_workers_share_a_timed_search():
    model = DFOClassifier(
        **QUICK | {"max_time": 60, "n_jobs": 2, "models": ["linear", "neighbors"]}
    )
    assert model.fit(X, LABELS).score(X, LABELS) > 0.85


def test_groups_are_never_split():
    """The feature names the group, whose label says nothing of the other groups'."""
    groups = np.repeat(np.arange(30), 6)
    y, table = (
        np.random.default_rng(0).permutation(30)[groups] % 2,
        groups[:, None] + np.linspace(0, 0.01, 180)[:, None],
    )
    model = DFOClassifier(
        **QUICK | {"models": ["neighbors"], "scoring": "accuracy", "max_fits": 12}
    )
    assert model.fit(table, y, groups=groups).best_score_ < 0.7 < model.fit(table, y).best_score_


@pytest.mark.filterwarnings("error::sklearn.exceptions.FitFailedWarning")
def test_weights_decide_between_rows_that_disagree():
    table, y = np.tile(np.arange(80.0), 2)[:, None], np.repeat([0.0, 10.0], 80)
    model = DFORegressor(**QUICK | {"models": ["linear", "neighbors", "lightgbm"]})
    model.fit(table, y, sample_weight=np.repeat([1, 9], 80))
    assert model.predict(table) == pytest.approx(9, abs=0.6)
    assert "neighbors" not in set(model.leaderboard_["model"])


def test_a_class_of_one_row_and_a_splitter_that_skips_rows_work():
    y = np.r_[LABELS[:-1], ["lone"]]
    model = DFOClassifier(
        **QUICK | {"cv": TimeSeriesSplit(2), "models": ["xgboost"], "max_fits": 2}
    )
    assert model.fit(X, y).predict_proba(NEW).shape == (300, 3)


def test_a_scorer_sees_the_labels_and_tilts_the_classes():
    y = np.where(AMOUNTS + 2 * np.random.default_rng(0).normal(size=300) > 9, "rare", "usual")
    plain, tilted = (
        DFOClassifier(**QUICK, scoring=scoring).fit(X[["size", "day"]], y).predict(NEW)
        for scoring in (None, make_scorer(f1_score, pos_label="rare"))
    )
    assert np.sum(tilted == "rare") > np.sum(plain == "rare") + 5


@pytest.mark.parametrize("name", ["lightgbm", "xgboost", "catboost", "boosting"])
def test_on_a_large_table_the_validated_model_is_kept_at_its_best_rounds(monkeypatch, name):
    monkeypatch.setattr(OutOfFoldFitter, "refit", lambda *_: pytest.fail("It was refitted."))
    noisy = AMOUNTS + 3 * np.random.default_rng(0).normal(size=300)
    model = DFORegressor(
        **QUICK | {"models": [name], "max_fits": 1, "cv": [(range(270), range(270, 300))]}
    )
    errors = model.fit(X[["size", "flag"]], noisy).predict(X[270:]) - noisy[270:]
    assert model.best_score_ == pytest.approx(-np.sqrt(np.mean(errors**2)), rel=1e-5)


def test_a_large_table_gets_one_split_unless_there_is_time_for_folds():
    large = Shape(1_000_000, 30, 2)
    assert splitting.wants_single_split(large, 120)
    assert not splitting.wants_single_split(large, 1e5)
    targets = read_targets(DFORegressor(), (y := np.zeros(200_000))[:, None], y, None, None, None)[
        1
    ]
    ((train, test),) = splitting.make_splits(None, True, targets, 0)
    assert (len(train), len(test)) == (190_000, 10_000)


def test_without_the_boosting_libraries_scikit_learns_booster_stands_in(monkeypatch):
    for library in ("lightgbm", "xgboost", "catboost"):
        monkeypatch.setitem(sys.modules, library, None)
    assert list(default_families(Shape(300, 5, 2), 300))[:2] == ["boosting", "linear"]
    with pytest.raises(ImportError, match=r"pip install '\.\[boost\]'"):
        DFOClassifier(models=["catboost"]).fit(X, LABELS)


def test_ctrl_c_leaves_the_ensemble_so_far(monkeypatch):
    calls, fit = count(1), Fitter.__call__

    def interrupted_fit(*arguments):
        if next(calls) == 4:
            raise KeyboardInterrupt
        return fit(*arguments)

    monkeypatch.setattr(Fitter, "__call__", interrupted_fit)
    with pytest.raises(KeyboardInterrupt):
        (model := DFORegressor(**QUICK)).fit(X, AMOUNTS)
    assert (model.n_fits_, model.score(NEW, NEW_AMOUNTS) > 0.8) == (3, True)


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (DFOClassifier(models=["lightbgm"]), LABELS, "Did you mean 'lightgbm'"),
        (DFOClassifier(scoring="acuracy"), LABELS, "Did you mean 'accuracy'"),
        (DFOClassifier(scoring="f1", pos_label="High"), LABELS, r"one of \['high', 'low'\]"),
        (DFOClassifier(scoring="f1"), np.arange(300) % 3, "cannot score split 0.*average"),
        (DFOClassifier(pos_label=1), np.arange(300) % 3, "needs two classes"),
        (DFOClassifier(models=[Ridge()]), LABELS, "a classifier object"),
        (DFORegressor(models=[(Ridge(), {"alfa": [1]})]), AMOUNTS, "Did you mean 'alpha'"),
        (DFORegressor(scoring="neg_mean_squared_log_error"), AMOUNTS - 9, "cannot score split 0"),
        (DFOClassifier(scoring="roc_auc"), np.arange(300) < 2, "cannot score split"),
        (DFOClassifier(max_fits=3), LABELS, "cannot score one candidate"),
        (DFOClassifier(max_time=0), LABELS, "max_time"),
        (DFOClassifier(), "size", r"X.pop\('size'\)"),
        (DFOClassifier(), np.r_[LABELS[1:], [None]], "1 target.* missing"),
        (DFOClassifier(), LABELS[1:], "300 rows and y has 299"),
        (DFORegressor(), LABELS, "use DFOClassifier"),
    ],
)
def test_bad_input_is_refused_before_any_fit(monkeypatch, model, y, message):
    monkeypatch.setattr(family_search, "cross_validate", lambda *_: pytest.fail("It began."))
    with pytest.raises(ValueError, match=message):
        model.fit(X, y)


def test_selection_finds_the_mix_that_cancels_errors_within_the_time_for_refits():
    errors = np.random.default_rng(0).normal(size=50)
    predictions = np.array([errors, -2 * errors, 5 + errors])

    def weights(seconds):
        loss = lambda values: (np.mean(values**2),) * 2  # noqa: E731
        return select_weights(predictions, loss, np.array([100, 200, 100]), seconds).tolist()

    assert weights(1000) == pytest.approx([2 / 3, 1 / 3, 0])
    assert weights(250) == weights(0) == [1, 0, 0]


def test_calibration_undoes_a_known_temperature():
    rng = np.random.default_rng(0)
    truth = rng.dirichlet([0.5] * 3, 4000)
    y = (rng.random((4000, 1)) > truth.cumsum(axis=1)).sum(axis=1)
    timid = np.sqrt(truth) / np.sqrt(truth).sum(axis=1, keepdims=True)
    calibration = calibrate(timid, y, None)
    assert calibration.power == pytest.approx(2, abs=0.1)
    assert log_loss(y, calibration(timid)) == pytest.approx(log_loss(y, truth), abs=1e-3)


def test_declared_kinds_and_conventions_are_used_and_shown():
    table = pd.DataFrame({"zip": [10001, 60601, 94110] * 20, "size": "1,234", "day": "01/02/03"})
    y = table["zip"].eq(60601).astype(float)
    options = {"kinds": {"ZIP": "category"}, "decimal": ",", "dates": "year-first"}
    model = DFORegressor(**QUICK, **options).fit(table, y)
    assert model.kinds_ == {"zip": "category", "size": "number", "day": "date"}
    assert model.score(table, y) > 0.9


def test_text_without_spaces_is_learned_from():
    rng, signs = np.random.default_rng(0), [chr(0x4E00 + i) for i in range(12)]
    y = rng.integers(2, size=300)
    table = pd.DataFrame({"note": ["".join(rng.permutation(signs)) + "\u5dee\u597d"[i] for i in y]})
    assert DFOClassifier(**QUICK).fit(table[:200], y[:200]).score(table[200:], y[200:]) > 0.95


@pytest.mark.parametrize(
    ("y", "message"),
    [(pd.Series([0, "1"] * 150), r"y.astype\(str\)"), (np.arange(300), "300 classes in 300 rows")],
)
def test_labels_that_cannot_be_classes_are_explained(y, message):
    with pytest.raises(ValueError, match=message):
        DFOClassifier(**QUICK).fit(X, y)
