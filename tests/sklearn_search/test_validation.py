"""The estimators' splits by copies, groups and time, and their warnings of a flattered score."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import KFold, TimeSeriesSplit

from dfo_tune import DFOClassifier, DFORegressor
from dfo_tune_sklearn.auto.splitting import make_splits
from dfo_tune_sklearn.auto.targets import read_targets
from dfo_tune_sklearn.validation.diagnostics import LeakageWarning, diagnose

QUICK = {"max_time": None, "max_fits": 5, "models": ["linear"], "random_state": 0}


def splits_of(y, cv=None, single=False, *, groups=None, times=None, weights=None):
    model = DFOClassifier() if y.dtype.kind != "f" else DFORegressor()
    targets = read_targets(model, pd.DataFrame({"x": y}), y, weights, groups, times)[1]
    return make_splits(cv, single, targets, 0)


@pytest.mark.parametrize("weighted", [False, True])
def test_oversampled_noise_scores_as_noise(weighted):
    rng = np.random.default_rng(1)
    rows = np.r_[np.arange(200), rng.integers(40, size=160)]
    X = pd.DataFrame(rng.normal(size=(200, 4))[rows]).add_prefix("c")
    model = DFOClassifier(scoring="roc_auc", **QUICK | {"models": ["extra_trees"]})
    model.fit(
        X.assign(key=rng.permutation(360)), rows < 40, np.arange(360) % 9 if weighted else None
    )
    assert model.best_score_ < 0.7


@pytest.mark.parametrize("n_positive", [2, 3, 5, 10])
def test_each_fold_of_groups_has_its_share_of_a_rare_class(n_positive):
    groups = np.repeat(np.arange(60), 4)
    splits = splits_of(y := (groups < n_positive).astype(int), groups=groups)
    assert len(splits) == min(n_positive, 5)
    for train, test in splits:
        assert not set(groups[train]) & set(groups[test])
        assert y[test].mean() == pytest.approx(y.mean())


@pytest.mark.parametrize(
    ("cv", "single"), [(None, False), (None, True), (3, False), (TimeSeriesSplit(4, gap=1), False)]
)
@pytest.mark.parametrize("form", ["dates", "text", "numbers", "periods", "categories"])
def test_validation_is_on_later_times_and_reaches_the_latest(cv, single, form):
    days = np.random.default_rng(0).integers(23, size=300)
    dates = pd.Series(pd.Timestamp("2023-12-20") + pd.to_timedelta(days, "D"))
    times = {
        "dates": dates,
        "text": dates.dt.strftime("%d/%m/%Y").tolist(),
        "numbers": days / 4,
        "periods": dates.dt.to_period("D"),
        "categories": pd.Categorical.from_codes(days, list("zyxwvutsrqponmlkjihgfed"), True),
    }[form]
    splits = splits_of(days % 2, cv, single, times=times)
    assert all(days[train].max() < days[test].min() for train, test in splits)
    assert days[splits[-1][1]].max() == 22


def test_groups_and_times_together_validate_on_new_groups_later():
    shop, week = np.divmod(np.arange(600), 20)
    splits = splits_of(week / 2, groups=shop, times=week)
    assert len(splits) == 5
    for train, test in splits:
        assert week[train].max() < week[test].min()
        assert not set(shop[train]) & set(shop[test])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": ["a", "b"] * 20}, "row 0 has 'a'"),
        ({"times": [1, 2, None, 4] * 10}, "row 2 has"),
        ({"times": [7] * 40}, "the same time"),
        ({"times": [1, 2]}, "times has 2"),
        ({"times": "z"}, "Unknown column 'z'"),
        ({"times": range(40), "cv": KFold()}, "TimeSeriesSplit"),
        ({"groups": [7] * 40}, "one group"),
    ],
)
def test_times_and_groups_that_cannot_split_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        splits_of(np.arange(40.0), **options)


def visits(rng, n=1200):
    who = rng.integers(120, size=n)
    table = {"card": [f"C{i}" for i in who], "weight": rng.normal(75, 9, 120).round()[who]}
    return pd.DataFrame(table | {"pulse": rng.normal(size=n)}), rng.normal(size=120)[who]


def drift(rng, n=1200):
    day, x = rng.integers(600, size=n), rng.normal(size=n)
    table = {"sold": pd.Timestamp("2020-01-01") + pd.to_timedelta(day, "D"), "x": x}
    return pd.DataFrame(table), x + 2 * np.sin(day / 50) + rng.normal(0, 0.3, n)


@pytest.mark.filterwarnings("error::dfo_tune_sklearn.validation.diagnostics.LeakageWarning")
@pytest.mark.parametrize("kind", [DFOClassifier, DFORegressor])
@pytest.mark.parametrize(
    ("make", "option", "column"), [(visits, "groups", "card"), (drift, "times", "sold")]
)
def test_a_warning_gives_both_scores_and_the_option_that_ends_it(kind, make, option, column):
    X, y = make(rng := np.random.default_rng(0))
    y = y > 0 if kind is DFOClassifier else y + rng.normal(0, 0.3, len(y))
    with pytest.warns(LeakageWarning, match=f"{option}={column!r}") as caught:
        (finding,) = (model := kind(**QUICK).fit(X, y)).diagnostics_
    assert json.loads(json.dumps(finding)) == finding
    assert finding["held_out"] < finding["shuffled"] - 0.15
    assert all(f"{finding[key]:.2f}" in str(caught[0].message) for key in ("held_out", "shuffled"))
    assert model.fit(X, y, **{option: column.upper()}).diagnostics_ == []
    assert len(model.predict(X.drop(columns="card", errors="ignore"))) == len(X)


@pytest.mark.parametrize("cv", [None, TimeSeriesSplit(3)])
def test_the_model_of_a_validation_in_time_has_seen_the_latest_rows(cv):
    X = pd.DataFrame({"t": np.arange(300), "new": np.arange(300) >= 285})
    model = DFORegressor(cv=cv, **QUICK | {"max_fits": 15})
    model.fit(X, X.t / 300 + 50 * X.new, times="t" if cv is None else None)
    assert model.predict(X[-5:]).min() > 25


@pytest.mark.parametrize("leak", ["a name", "an amount", "a gap"])
def test_a_column_that_gives_the_target_away_is_named(leak):
    rng = np.random.default_rng(0)
    y, x = (rng.random(500) < 0.2).astype(int), rng.normal(size=500)
    column = {
        "a name": np.array(["open", "closed"], object)[y],
        "an amount": y + rng.normal(0, 0.05, 500),
        "a gap": np.where(y, x, np.nan),
    }[leak]
    (finding,) = diagnose({"x": x, "later": column}, y, True, None, 1, True)
    assert (finding["kind"], finding["column"]) == ("leak", "later")


def test_a_leak_whose_values_repeat_is_not_taken_for_entities():
    x, noise = np.random.default_rng(0).normal(size=(2, 1500))
    y = np.exp(x + noise).round(1) + 1
    (finding,) = diagnose({"x": x, "log": np.log(y)}, y, False, None, 9, True)
    assert (finding["kind"], finding["column"]) == ("leak", "log")


@pytest.mark.parametrize("seed", range(5))
def test_dates_counters_and_categories_that_flatter_nothing_go_unnamed(seed):
    rng, n = np.random.default_rng(seed), 1000
    city, age, x = rng.integers(25, size=n), rng.integers(18, 90, n), rng.normal(size=n)
    columns = {
        "row": np.arange(float(n)),
        "day": rng.integers(900, size=n).astype("M8[D]").astype("M8[us]"),
        "user_id": rng.integers(100, size=n).astype(float),
        "city": city.astype(str).astype(object),
        "age": age.astype(float),
        "x": x,
    }
    y = rng.normal(size=25)[city] + age / 20 + x + rng.normal(0, 0.5, n)
    assert diagnose(columns, y, False, None, 1, True) == []
    assert diagnose(columns, (y > 3).astype(int), True, None, 1, True) == []


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_an_array_may_still_hold_the_column_of_the_groups():
    X = pd.DataFrame({"unit": np.arange(40) // 4, "x": np.arange(40) % 7})
    model = DFORegressor(**QUICK).fit(X, X.x * 2.0, groups="unit")
    np.testing.assert_array_equal(model.predict(X.to_numpy()), model.predict(X))
