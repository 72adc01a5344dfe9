import time

import numpy as np
import pytest
from sklearn import clone
from sklearn.base import BaseEstimator
from sklearn.datasets import make_classification
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import FixedThresholdClassifier, cross_validate

from dfo_tune import DFOSearchCV, Float, Int

X, y = make_classification(600, flip_y=0.05, class_sep=0.7, random_state=0)
MODEL, SCORING = FixedThresholdClassifier(LogisticRegression()), ["recall", "precision"]


def recall_search(**options):
    defaults = {"limits": {"precision": (0.9, None)}, "scoring": SCORING, "refit": "recall"}
    defaults |= {"cv": 3, "max_fits": 75, "random_state": 0}
    return DFOSearchCV(MODEL, {"threshold": Float(0.05, 0.9)}, **defaults | options)


class Sleeper(BaseEstimator):
    def __init__(self, size=1, depth=1):
        self.size, self.depth = size, depth

    def fit(self, X, y):
        return self

    def score(self, X, y):
        time.sleep(0.3 * (self.size > 3))
        return self.size + self.depth


@pytest.fixture(scope="module")
def best_recall():
    grid = [clone(MODEL).set_params(threshold=t) for t in np.linspace(0.5, 0.9, 21)]
    scores = [cross_validate(model, X, y, scoring=SCORING, cv=3) for model in grid]
    return max(s["test_recall"].mean() for s in scores if s["test_precision"].mean() >= 0.9)


@pytest.mark.parametrize("method", ["auto", "sqp-trust-region", "penalty"])
def test_the_best_recall_is_found_at_a_least_precision(method, best_recall):
    search = recall_search(method=method).fit(X, y)
    results, best = search.cv_results_, search.best_index_
    assert results["mean_test_precision"][best] >= 0.9
    assert search.best_score_ >= best_recall - 0.04
    assert (results["rank_test_recall"][best], results["violation"][best]) == (1, 0)
    assert results["mean_test_recall"].max() > search.best_score_


def test_a_limit_out_of_reach_gives_the_nearest_with_a_warning():
    with pytest.warns(UserWarning, match="No candidate meets the limits"):
        search = recall_search(limits={"precision": (1.5, None)}, max_fits=30).fit(X, y)
    assert search.best_params_["threshold"] > 0.7


def test_the_time_to_predict_can_be_limited():
    options = {"limits": {"score_time": (None, 0.25)}, "cv": 2, "random_state": 0}
    assert (
        DFOSearchCV(Sleeper(), {"size": Int(1, 4)}, **options).fit(X, y).best_params_["size"] == 3
    )


def test_a_rule_is_checked_before_any_fit():
    space = {"size": Int(1, 3), "depth": Int(1, 9)}
    options = {"constraints": lambda p: 2 <= p["size"] * p["depth"] <= 6, "cv": 2, "n_iter": 30}
    search = DFOSearchCV(Sleeper(), space, **options).fit(X, y)
    assert all(2 <= p["size"] * p["depth"] <= 6 for p in search.cv_results_["params"])
    assert search.best_params_ == {"size": 1, "depth": 6}


def test_limits_resume_from_a_checkpoint(tmp_path):
    first, again = (recall_search(checkpoint=tmp_path / "run", max_fits=24) for _ in range(2))
    assert first.fit(X, y).best_params_ == again.fit(X, y).best_params_
    with pytest.raises(ValueError, match="measured constraints"):
        again.set_params(limits={"precision": (0.8, None)}).fit(X, y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": {"precison": (0.9, None)}}, "Did you mean 'precision'"),
        ({"limits": {"precision": 0.9}}, "must be a pair"),
        ({"limits": {"precision": (0.9, 0.1)}}, "least first"),
        ({"constraints": lambda p: p["threshold"] > 1}, "No candidate that was drawn"),
        ({"method": "nelder-mead"}, "takes no constraints"),
    ],
)
def test_a_bad_limit_is_refused_before_any_fit(options, message):
    with pytest.raises(ValueError, match=message):
        recall_search(**options).fit(np.full_like(X, np.nan), y)
