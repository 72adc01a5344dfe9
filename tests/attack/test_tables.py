import subprocess
import sys
import warnings

import lightgbm
import numpy as np
import pandas as pd
import pytest
import xgboost
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_iris, load_wine
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeClassifier
from sklearn.model_selection import FixedThresholdClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from dfo_tune import attack

every_norm = pytest.mark.parametrize("norm", ["linf", "l2", "l0"])
both_feedbacks = pytest.mark.parametrize("feedback", ["scores", "labels"])


@pytest.fixture(scope="module")
def loans():
    """A pipeline, and a table with columns of every type and its labels."""
    rng, n = np.random.default_rng(0), 400
    table = pd.DataFrame(
        {
            "age": rng.integers(18, 80, n).astype("int8"),
            "income": rng.lognormal(10, 0.5, n).astype("float32"),
            "debt": rng.uniform(0, 1e4, n),
            "children": pd.array(rng.integers(0, 4, n), "Int64"),
            "job": rng.choice(["clerk", "cook", "pilot"], n),
            "grade": pd.Categorical(rng.choice(["C", "B", "A"], n), ["C", "B", "A"], ordered=True),
            "owner": rng.random(n) < 0.5,
            "since": pd.date_range("2020-01-01", periods=n),
        },
        index=[f"row {i}" for i in range(n)],
    )
    merit = table.age / 30 + table.income / 2e4 - table.debt / 5e3 + (table.job == "pilot")
    y = np.where(merit + table.grade.cat.codes / 2 > 2.7, "yes", "no")
    table.loc[::7, ["debt", "children"]] = None
    encoder = make_column_transformer(
        (OneHotEncoder(sparse_output=False), ["job", "grade"]),
        ("passthrough", ["age", "income", "debt", "owner"]),
    )
    model = make_pipeline(encoder, RandomForestClassifier(5, max_depth=5, random_state=0))
    return model.fit(table, y), table[:30], y[:30]


def leaf_distances(tree, x, order):
    """Give each row's distance to the nearest leaf of another class, with ranges as units."""
    nodes, labels, nearest = tree.tree_, tree.predict(x), np.full(len(x), np.inf)
    boxes = [(0, np.full(x.shape[1], -np.inf), np.full(x.shape[1], np.inf))]
    for node, low, high in boxes:
        if nodes.children_left[node] < 0:
            gaps = np.linalg.norm((x.clip(low, high) - x) / np.ptp(x, 0), order, axis=1)
            nearest = np.minimum(
                nearest, np.where(labels != nodes.value[node].argmax(), gaps, np.inf)
            )
            continue
        cut = np.arange(x.shape[1]) == nodes.feature[node]
        boxes.append((nodes.children_left[node], low, np.where(cut, nodes.threshold[node], high)))
        boxes.append((nodes.children_right[node], np.where(cut, nodes.threshold[node], low), high))
    return nearest


@every_norm
@both_feedbacks
def test_columns_keep_their_types_and_every_example_holds(loans, norm, feedback):
    model, x, y = loans
    untouched = x.copy()
    result = attack(model, x, y, norm=norm, feedback=feedback, max_queries=100, seed=0)
    assert result.success.all()
    assert (model.predict(result.x_adv) != y).all()
    assert (result.adversarial_labels == model.predict(result.x_adv)).all()
    assert result.x_adv.dtypes.equals(x.dtypes)
    assert result.x_adv.isna().equals(x.isna())
    assert result.x_adv.since.equals(x.since)
    assert set(result.x_adv.job) <= set(x.job)
    assert result.x_adv.income.between(x.income.min(), x.income.max()).all()
    assert result.queries.max() <= 100
    assert x.equals(untouched)
    sizes = (result.x_adv.select_dtypes("number").astype(float) - x.select_dtypes("number")).abs()
    sizes = sizes.astype(float) / x.select_dtypes("number").astype(float).agg(
        lambda c: c.max() - c.min()
    )
    sizes = np.c_[sizes.fillna(0), (x != result.x_adv)[["job", "grade", "owner"]]]
    order = {"linf": np.inf, "l2": 2, "l0": 0}[norm]
    assert result.distance == pytest.approx(np.linalg.norm(sizes, order, axis=1))


@every_norm
def test_no_query_breaks_a_limit_and_all_are_counted(loans, norm):
    (model, x, y), seen = loans, []

    def predict(rows):
        seen.append(rows.copy())
        return model.predict_proba(rows)

    limits = {
        "freeze": "income",
        "direction": {"age": "up", "debt": "down", "grade": "up"},
        "bounds": {"age": (18, 90), "job": ["clerk", "cook"]},
    }
    result = attack(predict, x, y == "yes", norm=norm, max_queries=80, batch_size=16, **limits)
    rows = pd.concat(seen)
    own = x.set_index("since").loc[rows.since].reset_index().set_axis(rows.index)
    assert len(rows) == result.queries.sum()
    assert max(map(len, seen)) <= 16
    assert rows.income.equals(own.income)
    assert rows.age.between(own.age, 90).all()
    assert rows.age.max() > x.age.max()
    assert not (rows.debt > own.debt).any()
    assert (rows.grade >= own.grade).all()
    assert ((rows.job != "pilot") | (own.job == "pilot")).all()


@both_feedbacks
@pytest.mark.parametrize(("norm", "order"), [("linf", np.inf), ("l2", 2)])
def test_a_trees_least_distances_are_found_within_a_tenth(feedback, norm, order):
    x, y = load_wine(return_X_y=True)
    x = x + np.random.default_rng(0).normal(0, 1e-3, x.shape)  # So that no column is whole.
    tree = DecisionTreeClassifier(max_depth=4, random_state=0).fit(x, y)
    exact = leaf_distances(tree, x, order)[::4]
    result = attack(tree, x[::4], norm=norm, feedback=feedback, reference=x, seed=0)
    assert isinstance(result.x_adv, np.ndarray)
    assert (result.distance > 0.99 * exact).all()
    assert (result.distance < 1.1 * exact).mean() > 0.9


def test_one_radius_ends_early_and_changes_only_what_is_needed():
    x = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (50, 8)), columns=list("abcdefgh"))
    result = attack(lambda rows: rows["c"] > 5, x, eps=2, scale=1, seed=0)
    assert (result.success == ((x.c - 5).abs() < 2)).all()
    assert result.queries[result.success].mean() < 30
    assert result.column_changes.index.tolist() == ["c"]
    assert result.column_changes.inputs["c"] == result.success.sum()
    assert "Changed most: 'c'" in repr(result)


@pytest.mark.parametrize(
    "model",
    [
        HistGradientBoostingClassifier(max_iter=5),
        lightgbm.LGBMClassifier(n_estimators=5, verbose=-1, n_jobs=1),
        xgboost.XGBClassifier(n_estimators=5, n_jobs=1),
        RidgeClassifier(),
        SVC(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_any_classifier_can_be_sent_to_a_target(model):
    x, y = load_iris(return_X_y=True, as_frame=True)
    model.fit(x, y)
    result = attack(model, x[::5], y[::5], target=2, max_queries=60, seed=0)
    assert (result.success == (y[::5] != 2)).all()
    assert (model.predict(result.x_adv[result.success]) == 2).all()


def test_boosters_and_functions_of_arrays_get_what_they_take():
    x, y = load_iris(return_X_y=True, as_frame=True)
    on_arrays = LogisticRegression(max_iter=500).fit(x.to_numpy(), y)
    models = [
        xgboost.train({"objective": "multi:softprob", "num_class": 3}, xgboost.DMatrix(x, y), 3),
        lightgbm.train({"objective": "binary", "verbose": -1}, lightgbm.Dataset(x, y > 0), 9),
        on_arrays,
        on_arrays.predict_proba,
        lambda rows: rows[:, 2] - 2.5,
    ]
    for model in models:
        with warnings.catch_warnings(action="error"):
            result = attack(model, x[::10], max_queries=40, seed=0)
        assert result.success.all()
        assert result.x_adv.columns.equals(x.columns)


def test_success_is_judged_by_predict_where_it_is_not_the_likeliest_class():
    x = np.linspace(-3, 3, 41)[:, None]
    model = FixedThresholdClassifier(LogisticRegression(), threshold=0.9).fit(x, x[:, 0] > 0)
    boundary = (np.log(9) - model.estimator_.intercept_) / model.estimator_.coef_[0]
    for rows in (x, x[[2, 38]]):  # Only the first has a row on which the two disagree.
        result = attack(model, rows, bounds=(-3, 3), scale=1, max_queries=300, seed=0)
        assert (model.predict(result.x_adv) != model.predict(rows)).all()
    assert result.distance == pytest.approx(abs(rows - boundary)[:, 0], rel=0.1)


def test_numbers_can_stand_for_categories_and_reference_rows_widen_the_ranges():
    x = pd.DataFrame({"zip": [10, 30], "size": [1.0, 1.5]})
    coded = attack(lambda r: r["zip"] > 15, x, bounds={"zip": {10, 30, 50}}, norm="l0", seed=0)
    assert coded.x_adv["zip"].tolist() in ([30, 10], [50, 10])
    with pytest.warns(UserWarning, match="no query changed"):
        assert not attack(lambda r: r["size"] > 3, x, max_queries=60).success.any()
    wider = attack(lambda r: r["size"] > 3, x, reference=x.assign(size=[0.5, 4]), seed=0)
    assert wider.x_adv["size"].to_numpy() == pytest.approx(3, rel=0.02)


def test_a_randomized_model_is_told_of():
    rng, x = np.random.default_rng(0), pd.DataFrame({"a": np.linspace(0, 1, 20)})
    with pytest.warns(UserWarning, match="two answers"):
        attack(lambda rows: rows["a"] + rng.normal(0, 0.2, len(rows)) > 0.5, x, max_queries=50)


def test_the_same_seed_gives_the_same_examples_and_an_interruption_keeps_them(loans):
    model, x, _ = loans
    first, second = (attack(model, x, eps=0.3, max_queries=30, seed=3) for _ in range(2))
    assert first.x_adv.equals(second.x_adv)
    calls = iter(range(15))

    def predict(rows):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return model.predict(rows)

    with pytest.warns(UserWarning, match="Interrupted"):
        result = attack(predict, x, seed=0)
    assert not result.complete
    assert result.success.any()
    assert ((model.predict(result.x_adv) != model.predict(x)) == result.success).all()


def test_tables_need_no_torch():
    program = """
import sys, pandas, dfo_tune
result = dfo_tune.attack(lambda rows: rows["a"] > 1, pandas.DataFrame({"a": [0, 3]}))
result.to_html()
print(result.x_adv["a"].tolist(), "torch" in sys.modules, "matplotlib" in sys.modules)
"""
    output = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert output.strip() == "[2, 1] False False"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"freeze": ["agee"]}, "Did you mean 'age'"),
        ({"direction": {"age": "higher"}}, "'up', 'down'"),
        ({"direction": {"job": "up"}}, "without an order"),
        ({"bounds": {"age": (30, 40)}}, "outside its bounds"),
        ({"bounds": {"age": (90, 10)}}, "reversed"),
        ({"bounds": {"grade": ["A", "Z"]}}, "cannot hold"),
        ({"scale": {"debt": 0}}, "must be positive"),
        ({"scale": [1, 2]}, "2 values for 8 columns"),
        ({"mask": [False] * 8}, "No column can change"),
        ({"norm": "patch"}, "norm='l0'"),
        ({"levels": 256}, "for pixels"),
        ({"method": "square"}, "column-search"),
        ({"max_queries": 2}, "at least 5"),
        ({"target": "maybe"}, r"\['no', 'yes'\]"),
        ({"y": [0] * 30}, "holds the class 0"),
        ({"y": ["no"]}, "each of 30 rows"),
        ({"reference": pd.DataFrame({"age": [1]})}, "lacks the columns"),
        ({"x": pd.DataFrame({"age": [1]})}, "failed on a row of x"),
        ({"model": LogisticRegression()}, "not fitted"),
        ({"model": LinearRegression()}, "is a regressor"),
    ],
)
def test_bad_input_is_refused(loans, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        attack(**dict(zip(["model", "x", "y"], loans, strict=True)) | options)
