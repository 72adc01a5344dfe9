"""The table models train for the scorer, and decide apart from their probabilities."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm
from sklearn import metrics
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import get_scorer, make_scorer

from dfo_tune import DFOClassifier, DFORegressor
from dfo_tune_sklearn.auto.decisions import best_factors
from dfo_tune_sklearn.auto.scoring import read_metric

QUICK = {"max_time": None, "max_fits": 6, "cv": 2, "models": ["linear"], "random_state": 0}
RNG = np.random.default_rng(0)
X, NEW = RNG.normal(size=(2, 3000, 3))
SKEWED, NEW_SKEWED = (np.exp(0.7 * each[:, 0] + RNG.normal(0, 1.2, 3000)) for each in (X, NEW))
RARE, NEW_RARE = (RNG.random(3000) < expit(1.5 * each[:, 0] - 3) for each in (X, NEW))


def loss_scorer(function, **options):
    return make_scorer(function, greater_is_better=False, **options)


@pytest.mark.parametrize(
    ("scoring", "expected"),
    [
        *((name, ("squared", 0, False, False)) for name in (None, "r2", "explained_variance")),
        ("neg_mean_absolute_error", ("quantile", 0.5, False, False)),
        ("neg_median_absolute_error", ("quantile", 0.5, False, False)),
        ("d2_absolute_error_score", ("quantile", 0.5, False, False)),
        ("neg_mean_absolute_percentage_error", ("quantile", 0.5, False, True)),
        ("neg_root_mean_squared_log_error", ("squared", 0, True, False)),
        ("neg_mean_poisson_deviance", ("deviance", 1, False, False)),
        ("neg_mean_gamma_deviance", ("deviance", 2, False, False)),
        (loss_scorer(metrics.mean_tweedie_deviance, power=1.2), ("deviance", 1.2, False, False)),
        (make_scorer(metrics.d2_tweedie_score, power=1.9), ("deviance", 1.9, False, False)),
        (loss_scorer(metrics.mean_pinball_loss, alpha=0.975), ("quantile", 0.975, False, False)),
        (make_scorer(metrics.d2_pinball_score, alpha=0.2), ("quantile", 0.2, False, False)),
        (
            loss_scorer(lambda y, p: np.sum(np.maximum(3 * (y - p), p - y))),
            ("quantile", 0.75, False, False),
        ),
        (lambda model, X, y: -np.abs(model.predict(X) - y).mean(), ("quantile", 0.5, False, False)),
        (make_scorer(lambda y, p: np.corrcoef(y, p)[0, 1]), ("squared", 0, False, False)),
        (loss_scorer(lambda y, p: 1.0), ("squared", 0, False, False)),
    ],
)
def test_the_objective_follows_what_the_scorer_does(scoring, expected):
    found = read_metric(scoring, 20 * SKEWED, None, None).objective
    assert (found.kind, found.level, found.logged, found.relative) == expected


@pytest.mark.parametrize("family", ["lightgbm", "xgboost", "catboost", "boosting", "linear"])
def test_a_quantile_has_its_share_of_new_values_below_it_and_nearly_the_least_loss(family):
    scorer = loss_scorer(metrics.mean_pinball_loss, alpha=0.1)
    model = DFORegressor(scoring=scorer, **QUICK | {"models": [family], "max_fits": 4})
    predicted = model.fit(X, SKEWED).predict(NEW)
    truth = np.exp(0.7 * NEW[:, 0] + 1.2 * norm.ppf(0.1))
    assert np.mean(predicted > NEW_SKEWED) == pytest.approx(0.1, abs=0.03)
    assert -scorer(model, NEW, NEW_SKEWED) < 1.03 * metrics.mean_pinball_loss(
        NEW_SKEWED, truth, alpha=0.1
    )


@pytest.mark.parametrize(
    ("scoring", "offset"),  # The logarithm of a lognormal's best prediction, over its median.
    [
        ("neg_mean_absolute_error", 0),
        ("neg_mean_absolute_percentage_error", -1.44),
        ("neg_root_mean_squared_log_error", 0),
        ("neg_mean_poisson_deviance", 0.72),
        ("neg_mean_gamma_deviance", 0.72),
    ],
)
def test_each_loss_comes_near_its_optimum(scoring, offset):
    model = DFORegressor(scoring=scoring, **QUICK | {"models": ["lightgbm", "linear"]})
    scorer, best = get_scorer(scoring), 1e4 * np.exp(0.7 * NEW[:, 0] + offset)
    loss = -scorer(model.fit(X, 1e4 * SKEWED), NEW, 1e4 * NEW_SKEWED)
    assert loss < 1.08 * scorer._score_func(1e4 * NEW_SKEWED, best)


@pytest.mark.parametrize("family", ["lightgbm", "xgboost", "mlp"])
@pytest.mark.parametrize("scoring", [None, "neg_mean_absolute_error"])
def test_the_targets_unit_and_offset_do_not_matter(family, scoring):
    y = np.sign(X[:200, 0] * X[:200, 1]) + 0.1 * X[:200, 2]
    model = DFORegressor(scoring=scoring, **QUICK | {"models": [family], "max_fits": 2})
    usual = model.fit(X[:200], y).best_score_
    assert 2**20 * model.fit(X[:200], y / 2**20).best_score_ == pytest.approx(usual, rel=1e-3)
    assert model.fit(X[:200], y + 1.7e9).best_score_ == pytest.approx(usual, rel=0.15)


@pytest.mark.parametrize("scoring", [None, "f1", "roc_auc", "balanced_accuracy"])
@pytest.mark.parametrize("seed", range(2))
def test_where_there_is_nothing_to_learn_no_baseline_scores_better(scoring, seed):
    y = np.random.default_rng(seed).random(300) < 0.3
    model = DFOClassifier(scoring=scoring, **QUICK | {"models": ["lightgbm", "linear"]})
    scores = model.fit(X[:300], y).leaderboard_.set_index("model")["score"]
    assert model.best_score_ >= max(scores["untuned"], scores["constant"])
    expected = {
        None: np.mean(np.log(np.where(y, y.mean(), 1 - y.mean()))),
        "f1": 2 / (1 + 1 / y.mean()),
    }
    assert scores["constant"] == pytest.approx(expected.get(scoring, 0.5), abs=0.01)


def test_an_outlier_does_not_spoil_a_median():
    model = DFORegressor(scoring="neg_mean_absolute_error", **QUICK | {"models": "lightgbm"})
    assert model.fit(X[:600], np.r_[X[:599, 0], 1e12]).score(NEW, NEW[:, 0]) > 0.95


def cost(y, decided):
    return np.mean(9 * (y & ~decided) + (decided & ~y))


@pytest.mark.parametrize(
    ("scoring", "threshold"),
    [("accuracy", 0.5), ("balanced_accuracy", RARE.mean()), ("f1", 0.22), (loss_scorer(cost), 0.1)],
)
def test_the_threshold_suits_the_scorer_and_the_probabilities_stay_true(scoring, threshold):
    model = DFOClassifier(scoring=scoring, **QUICK).fit(X, RARE)
    chances = model.predict_proba(NEW)[:, 1]
    assert model.threshold_ == pytest.approx(threshold, rel=0.15)
    assert np.abs(chances - expit(1.5 * NEW[:, 0] - 3)).mean() < 0.015
    assert model.predict(NEW).tolist() == (chances > model.threshold_).tolist()
    assert model.best_score_ == pytest.approx(get_scorer(scoring)(model, NEW, NEW_RARE), abs=0.06)


@pytest.mark.parametrize(("given", "positive"), [(None, "bad"), ("good", "good")])
@pytest.mark.parametrize("scoring", ["f1", "average_precision"])
def test_text_labels_have_a_positive_class_whose_threshold_can_be_set(given, positive, scoring):
    y = np.where(RARE, "bad", "good")
    model = DFOClassifier(scoring=scoring, pos_label=given, **QUICK).fit(X, pd.Series(y))
    assert (model.pos_label_, model.best_score_ > 0.9) == (positive, positive == "good")
    model.threshold_ = 0.7
    chances = model.predict_proba(NEW)[:, list(model.classes_).index(positive)]
    assert (model.predict(NEW) == positive).tolist() == (chances > 0.7).tolist()
    model.threshold_ = 70
    with pytest.raises(ValueError, match="between 0 and 1"):
        model.predict(NEW)


@pytest.mark.filterwarnings("error")
def test_an_average_over_two_classes_needs_no_positive_one():
    model = DFOClassifier(scoring="f1_macro", **QUICK).fit(X, np.where(RARE, "bad", "good"))
    assert model.pos_label_ == "good"


@pytest.mark.parametrize("weights", ["balanced", {"rare": 20}])
def test_a_users_model_with_wrong_base_rates_is_calibrated(weights):
    model = DFOClassifier(**QUICK | {"models": [(LogisticRegression(class_weight=weights), {})]})
    chances = model.fit(X, np.where(RARE, "rare", "common")).predict_proba(NEW)[:, 1]
    assert np.abs(chances - expit(1.5 * NEW[:, 0] - 3)).mean() < 0.015


def test_of_three_classes_the_rare_ones_are_favoured_in_decisions_alone():
    y, new = (np.digitize(each[:, 0] + RNG.normal(size=3000), [1.2, 2.4]) for each in (X, NEW))
    model = DFOClassifier(scoring="balanced_accuracy", **QUICK).fit(X, y)
    chances = model.predict_proba(NEW)
    assert chances.mean(axis=0) == pytest.approx(np.bincount(new) / 3000, abs=0.02)
    plain, decided = (
        metrics.balanced_accuracy_score(new, d) for d in (chances.argmax(1), model.predict(NEW))
    )
    assert decided > plain + 0.08


def test_the_labels_correct_a_threshold_where_they_refute_the_probabilities():
    truth = RNG.random(20_000)
    chances, y = np.c_[1 - truth**3, truth**3], (RNG.random(20_000) < truth).astype(int)
    assert best_factors(chances, y, None, np.trace)[0] == pytest.approx(0.5**3, abs=0.04)
