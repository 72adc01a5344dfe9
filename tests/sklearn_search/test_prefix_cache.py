import pickle

import numpy as np
import pytest
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.datasets import load_iris
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from dfo_tune import DFOSearchCV
from dfo_tune_sklearn import prefix_cache

X, y = load_iris(return_X_y=True)
STRENGTHS = {"model__C": [0.01, 0.1, 1.0]}
FITTED = []


class Power(TransformerMixin, BaseEstimator):
    def __init__(self, name, power=1):
        self.name, self.power = name, power

    def fit(self, X, y=None):
        FITTED.append(self.name)
        self.mean_ = X.mean()
        return self

    def transform(self, X):
        return (X - self.mean_) ** self.power


def search(ranges, **options):
    """Search a pipeline whose scaler overwrites its input, and check every score."""
    FITTED.clear()
    steps = [("first", Power("first")), ("skip", "passthrough"), ("second", Power("second"))]
    pipeline = Pipeline(
        [*steps, ("scale", StandardScaler(copy=False)), ("model", LogisticRegression())]
    )
    found = DFOSearchCV(pipeline, ranges, cv=3, scoring="neg_log_loss", refit=False, **options)
    results = found.fit(X, y).cv_results_
    counts = FITTED.count("first"), FITTED.count("second")
    for params, score in zip(results["params"], results["mean_test_score"], strict=True):
        folds = cross_val_score(pipeline.set_params(**params), X, y, cv=3, scoring="neg_log_loss")
        assert score == folds.mean()
    return counts


def test_an_unchanged_prefix_is_fitted_once_a_split():
    assert search(STRENGTHS) == (3, 3)


def test_a_searched_step_is_fitted_once_for_each_of_its_settings():
    assert search({**STRENGTHS, "second__power": [1, 2]}) == (3, 6)
    assert search({**STRENGTHS, "skip": ["passthrough", MinMaxScaler(), StandardScaler()]}) == (
        3,
        9,
    )


def test_fits_whose_time_is_limited_are_whole():
    assert search(STRENGTHS, limits={"fit_time": (None, 99)}) == (9, 9)


@pytest.mark.parametrize("most_bytes", [0, 9000, 20_000])
def test_the_cache_stays_within_its_bytes(monkeypatch, most_bytes):
    sizes, store = [], prefix_cache.PrefixCache._store

    def measured_store(cache, key, result):
        stored = store(cache, key, result)
        sizes.append(sum(entry.result[0].nbytes for entry in cache._entries.values()))
        return stored

    monkeypatch.setattr(prefix_cache, "MOST_BYTES", most_bytes)
    monkeypatch.setattr(prefix_cache.PrefixCache, "_store", measured_store)
    search({**STRENGTHS, "second__power": [1, 2]})
    assert most_bytes / 2 <= max(sizes) <= most_bytes


def test_a_worker_keeps_one_cache_from_call_to_call_until_another_search():
    cache, other = prefix_cache.PrefixCache(), prefix_cache.PrefixCache()
    for value, sent, expected in [(1, cache, 1), (2, cache, 1), (3, other, 3), (4, cache, 4)]:
        received = pickle.loads(pickle.dumps(sent))
        assert received.fetch((0, (), 0), lambda v=value: (np.array(v), None))[0] == expected
