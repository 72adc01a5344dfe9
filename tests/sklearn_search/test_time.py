"""Searches under `max_time`. A fit here takes no time, and moves a simulated clock."""

import time
import warnings

import numpy as np
import pytest
from lightgbm import Booster, LGBMRegressor
from sklearn.base import BaseEstimator
from sklearn.datasets import make_friedman1
from sklearn.model_selection import cross_val_score

from dfo_tune import DFOSearchCV, Float, Int

ROWS = np.arange(100.0)[:, None]
RANGES = {"a": Float(0, 1), "size": Int(1, 1000, log=True)}


class Clock:
    now = 1.0


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    Clock.now = 1.0
    monkeypatch.setattr(time, "perf_counter", lambda: Clock.now)


class Costly(BaseEstimator):
    """It scores best at a = 0.3, and its time goes by `size`, which gains it next to nothing."""

    def __init__(self, a=0.6, size=10):
        self.a, self.size = a, size

    def fit(self, X, y=None):
        Clock.now += 1e-4 * self.size * len(X)
        return self

    def score(self, X, y=None):
        return -((self.a - 0.3) ** 2) - 1e-4 / self.size - 1e-3 * X.mean()


def run(model, ranges, max_time, data=(ROWS,), **options):
    start, options = Clock.now, {"random_state": 0} | options
    search = DFOSearchCV(model, ranges, max_time=max_time, **options).fit(*data)
    return search, Clock.now - start


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("max_time", [2, 8])
def test_the_limit_covers_the_refit_though_costs_differ_a_thousandfold(max_time, seed):
    search, seconds = run(Costly(), RANGES, max_time, random_state=seed)
    assert 0.7 * max_time < seconds <= 1.1 * max_time
    assert search.cv_results_["n_splits_scored"][search.best_index_] == 5
    assert abs(search.best_params_["a"] - 0.3) < 0.15


def test_a_limit_that_is_a_mere_safeguard_leaves_the_search_to_its_seed():
    class Erratic(Costly):
        def fit(self, X, y=None):
            Clock.now += np.random.default_rng().random()
            return self

    first, second = (run(Erratic(), RANGES, 1000, max_fits=30)[0] for _ in range(2))
    assert first.cv_results_["params"] == second.cv_results_["params"]
    assert run(Costly(), RANGES, 2, max_fits=10_000)[1] <= 2.2


def test_time_goes_to_cheap_candidates():
    search, _ = run(Costly(), RANGES, 8)
    assert np.median(search.cv_results_["param_size"].tolist()) < 10  # A random one has 30.


@pytest.mark.parametrize("method", ["random-search", "nelder-mead", "spsa"])
def test_other_methods_leave_room_for_the_refit_too(method):
    _, seconds = run(Costly(size=20), {"a": Float(0, 1)}, 5, method=method)
    assert seconds <= 5.5


def test_a_limit_too_short_for_every_split_is_kept_and_gives_the_start():
    with pytest.warns(UserWarning, match="scores are over 2 of 5"):
        search, seconds = run(Costly(size=200), {"a": Float(0, 1)}, 6)
    assert seconds <= 6.6
    assert search.best_params_ == {"a": 0.6} == {"a": search.best_estimator_.a}


def test_a_timed_search_replays_from_its_checkpoint_and_takes_more_time(tmp_path):
    first, _ = run(Costly(), RANGES, 3, checkpoint=tmp_path / "run", refit=False)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        more, seconds = run(Costly(), RANGES, 5, checkpoint=tmp_path / "run", refit=False)
    known = first.cv_results_["params"]
    assert more.cv_results_["params"][: len(known)] == known
    assert more.n_fits_ > first.n_fits_
    assert seconds < 2.6


@pytest.mark.parametrize("max_time", [7, 15, 40])
def test_a_booster_is_cut_to_the_time_and_is_no_worse_than_untuned(slow_rounds, max_time):
    X, y = make_friedman1(2400, 5, random_state=0)
    model = LGBMRegressor(n_jobs=1, verbose=-1)
    search, seconds = run(model, None, max_time, (X[:400], y[:400]))
    assert seconds <= 1.1 * max_time
    assert (
        search.score(X[400:], y[400:])
        >= model.fit(X[:400], y[:400]).score(X[400:], y[400:]) - 0.005
    )


@pytest.fixture
def slow_rounds(monkeypatch):
    update = Booster.update

    def slow_update(booster, *arguments, **options):
        Clock.now += 0.01
        return update(booster, *arguments, **options)

    monkeypatch.setattr(Booster, "update", slow_update)


@pytest.mark.usefixtures("slow_rounds")
def test_a_booster_is_screened_at_high_rates_and_finished_at_a_low_one():
    data, model = (
        make_friedman1(200, 5, noise=2, random_state=0),
        LGBMRegressor(n_jobs=1, verbose=-1),
    )
    search, seconds = run(model, None, 40, data)
    rates, splits = (search.cv_results_[key] for key in ("param_learning_rate", "n_splits_scored"))
    assert seconds <= 44
    assert rates[1:][splits[1:] == 5].max() < np.median(rates[splits < 5].tolist()) / 2
    assert search.best_score_ == pytest.approx(
        cross_val_score(search.best_estimator_, *data).mean()
    )


@pytest.mark.usefixtures("slow_rounds")
def test_an_untuned_booster_that_is_still_learning_keeps_the_limit():
    data, model = make_friedman1(400, 5, random_state=0), LGBMRegressor(n_jobs=1, verbose=-1)
    with pytest.warns(UserWarning, match="too short"):
        assert run(model, None, 1, data)[1] <= 1.1


MANY = np.linspace(0, 1, 100_000)[:, None]  # A fit on a split takes 8 seconds for each of `size`.


def test_many_rows_are_screened_on_fewer_rows_and_splits(tmp_path):
    ranges, options = {"a": Float(0, 1)}, {"data": (MANY,), "checkpoint": tmp_path / "run"}
    with pytest.warns(UserWarning, match="scores are over 1 of 5"):
        search, seconds = run(Costly(size=1), ranges, 60, **options)
    results = search.cv_results_
    assert seconds <= 66
    assert abs(search.best_params_["a"] - 0.3) < 0.05
    assert (results["n_resources"].min(), results["n_resources"][search.best_index_]) == (
        5000,
        80_000,
    )
    assert search.best_score_ == cross_val_score(search.best_estimator_, MANY)[0]
    with pytest.warns(UserWarning, match="scores are over 1 of 5"):
        more, _ = run(Costly(size=1), ranges, 90, **options)
    assert more.cv_results_["params"][: len(results["params"])] == results["params"]


def test_many_rows_keep_every_split_if_there_is_time_for_that():
    search, seconds = run(Costly(size=1), {"a": Float(0, 1)}, 150, (MANY,))
    assert seconds <= 165
    assert search.cv_results_["n_resources"].min() == 5000
    assert abs(search.best_params_["a"] - 0.3) < 0.05
    assert search.best_score_ == cross_val_score(search.best_estimator_, MANY).mean()


@pytest.mark.parametrize(("max_time", "resource"), [(1000, "auto"), (150, None)])
def test_many_rows_are_all_used_in_ample_time_or_on_request(max_time, resource):
    search, _ = run(Costly(size=1), {"a": [0.3, 0.6]}, max_time, (MANY,), resource=resource)
    assert "n_resources" not in search.cv_results_


@pytest.mark.usefixtures("slow_rounds")
@pytest.mark.parametrize(("max_time", "binning"), [(2.5, 0.15), (3, 0.15), (2, 0.05), (2.6, 0.05)])
def test_a_worse_candidate_takes_neither_the_starts_time_nor_its_place(
    monkeypatch, max_time, binning
):
    begin = Booster.__init__

    def slow_binning(booster, *arguments, **options):
        Clock.now += binning
        begin(booster, *arguments, **options)

    monkeypatch.setattr(Booster, "__init__", slow_binning)
    data, model = make_friedman1(400, 5, random_state=0), LGBMRegressor(n_jobs=1, verbose=-1)
    with pytest.warns(UserWarning, match="too short"):
        search, seconds = run(model, None, max_time, data)
    assert seconds <= 1.1 * max_time
    assert search.best_index_ == 0
