"""What a fitted table model tells, what it learns from, and what it holds."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegression, PoissonRegressor
from sklearn.metrics import log_loss, root_mean_squared_error
from sklearn.model_selection import TimeSeriesSplit
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

from dfo_tune import DFOClassifier, DFORegressor, Float
from dfo_tune_sklearn.auto.families import FAMILIES
from dfo_tune_sklearn.auto.microaggregation import microaggregate

QUICK = {"max_time": None, "max_fits": 6, "cv": 2, "models": ["linear"], "random_state": 0}
RNG = np.random.default_rng(0)
X, NEW = (pd.DataFrame(each, columns=["a", "b", "c"]) for each in RNG.normal(size=(2, 3000, 3)))
Y, NEW_Y = (3 * each.a + np.exp(each.b) * RNG.normal(size=3000) for each in (X, NEW))


@pytest.mark.parametrize("scoring", [None, "neg_mean_absolute_error", "neg_mean_squared_log_error"])
def test_intervals_cover_what_was_asked_and_follow_the_noise(scoring):
    model = DFORegressor(scoring=scoring, **QUICK).fit(X, Y + 100)
    for coverage in (0.5, 0.95, 0.8):
        low, high = model.predict_interval(NEW, coverage=coverage).T - 100
        within = (low <= NEW_Y) & (high >= NEW_Y)
        assert within.mean() == pytest.approx(coverage, abs=0.03)
    assert np.median((high - low)[NEW.b > 1]) > 5 * np.median((high - low)[NEW.b < -1])
    assert within[NEW.b > 1].mean() == pytest.approx(0.8, abs=0.08)


@pytest.mark.parametrize(("coverage", "message"), [(80, "such as 0.8"), (0.99, "at most 0.951")])
def test_a_coverage_that_cannot_be_given_is_refused(coverage, message):
    with pytest.raises(ValueError, match=message):
        DFORegressor(**QUICK).fit(X[:40], Y[:40]).predict_interval(NEW, coverage)


@pytest.mark.parametrize("classifies", [False, True])
def test_importance_ranks_the_tables_own_columns(classifies):
    shop, mood = RNG.integers(30, size=3000), RNG.integers(2, size=3000)
    table = X.assign(shop=[f"shop {i}" for i in shop], empty=None)
    table["note"] = [f"it was {['poor', 'fine'][m]} on day {i}" for i, m in enumerate(mood)]
    y = X.a + 6 * (shop % 2) + 4 * mood + RNG.normal(size=3000)
    kind, y = (DFOClassifier, y > 5) if classifies else (DFORegressor, y)
    frame = kind(**QUICK | {"models": ["linear", "sparse"]}).fit(table, y).feature_importance()
    assert frame.index[:3].tolist() == ["shop", "note", "a"]
    assert frame["importance"][["b", "c", "empty"]].abs().max() < 0.1 * frame["importance"]["a"]


def test_a_column_that_is_nearly_always_missing_does_no_harm():
    table = X[:400].assign(late=np.r_[[np.nan] * 397, 1.5, 7, 9])
    model = DFORegressor(**QUICK | {"models": "boosting", "cv": TimeSeriesSplit(2), "max_fits": 2})
    assert np.isfinite(model.fit(table, Y[:400]).predict_interval(table)).all()


def test_out_of_fold_predictions_give_the_score_and_are_not_pickled():
    model = DFORegressor(**QUICK | {"cv": TimeSeriesSplit(2)})
    values = model.fit(X, Y, sample_weight=np.arange(3000) != 2999).oof_predictions_
    assert np.flatnonzero(~np.isnan(values)).tolist() == list(range(1000, 2999))
    assert root_mean_squared_error(Y[1000:-1], values[1000:-1]) == pytest.approx(-model.best_score_)
    with pytest.raises(AttributeError, match="after fit"):
        pickle.loads(pickle.dumps(model)).oof_predictions_  # noqa: B018
    model = DFOClassifier(**QUICK).fit(X, Y > 0)
    assert log_loss(Y > 0, model.oof_predictions_) == pytest.approx(-model.best_score_)


class Slope(RegressorMixin, BaseEstimator):
    def __init__(self, slope=0.0):
        self.slope = slope

    def fit(self, X, y):
        return self

    def predict(self, X):
        return self.slope * X[:, 0]


def test_a_users_estimators_are_tuned_in_their_own_space_or_the_built_in_one_or_not_at_all():
    model = DFORegressor(**QUICK | {"models": [(Slope(), {"slope": Float(0, 9)})], "max_fits": 30})
    assert model.fit(X, Y).best_params_ == {"model": "Slope", "slope": pytest.approx(3.3, abs=0.5)}
    assert (
        DFORegressor(**QUICK | {"models": PoissonRegressor(alpha=0)})
        .fit(X, np.exp(X.a))
        .score(X, np.exp(X.a))
        > 0.7
    )
    model = DFOClassifier(**QUICK | {"models": [LinearSVC(), (GaussianNB(), {})], "max_fits": 12})
    board = model.fit(X, Y > 0).leaderboard_
    assert (board["model"] == "LinearSVC").sum() > (board["model"] == "GaussianNB").sum() == 1
    assert log_loss(NEW_Y > 0, model.predict_proba(NEW)) < 0.35


def test_a_number_that_is_a_code_and_a_cross_of_categories_are_learned():
    user, shop, item = RNG.integers([[300], [15], [15]], size=(3, 4000))
    table = pd.DataFrame({"user": user, "shop": shop, "item": item}).astype(
        {"shop": str, "item": str}
    )
    y = RNG.normal(size=300)[user] + RNG.normal(size=(15, 15))[shop, item]
    model = DFORegressor(**QUICK | {"models": ["sparse"], "max_fits": 12}).fit(
        table[:3000], y[:3000]
    )
    assert model.score(table[3000:], y[3000:]) > 0.9


def test_text_is_learned_as_well_as_by_logistic_regression_on_its_words():
    words = RNG.integers(1000, size=(4000, 15))
    y = RNG.normal(size=1000)[words].sum(axis=1) > 0
    table = pd.DataFrame({"text": [" ".join(f"w{i}" for i in row) for row in words]})
    plain = make_pipeline(TfidfVectorizer(), LogisticRegression()).fit(table.text[:3000], y[:3000])
    model = DFOClassifier(**QUICK | {"models": ["sparse"], "max_fits": 12}).fit(
        table[:3000], y[:3000]
    )
    assert model.score(table[3000:], y[3000:]) >= plain.score(table.text[3000:], y[3000:])


@pytest.mark.parametrize("family", [name for name in FAMILIES if FAMILIES[name].most_rows])
def test_a_model_holds_no_rare_value(family):
    table = X[:301].assign(mail=[f"person{i % 160}@example.org" for i in range(301)])
    table.loc[7, "a"], y = 123456.789, np.r_[Y[:300], 98765.4321]
    model = DFORegressor(**QUICK | {"models": [family], "max_fits": 2})
    stored = pickle.dumps(model.fit(table, y))
    centred = table[["a", "b", "c"]] - np.concatenate(model._encoder.learned_[:3])
    for value in np.r_[y[::20], table.a[:10], centred[:10].to_numpy().ravel(), centred.max()]:
        assert np.float64(value).tobytes() not in stored
        assert np.float64(value).byteswap().tobytes() not in stored
    assert not [word for word in (b"person1", b"123456.", b"98765.") if word in stored]
    for member in model._ensemble.members:
        if kernel := getattr(member.model, "kernel_", None):
            rows = member.views.scaler.transform(next(model._features(table)).matrix)
            assert np.abs(kernel.components_[:, None] - rows).max(axis=2).min() > 1e-3


def test_microaggregation_keeps_common_values_and_averages_rare_ones_in_threes():
    values = np.array([9, 1, np.nan, 5, 5, 2, 6, 5, 3, 12])
    np.testing.assert_array_equal(microaggregate(values), [9, 2, np.nan, 5, 5, 2, 9, 5, 2, 9])
