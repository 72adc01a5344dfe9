import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from dfo_tune import TableCleaner

pytestmark = pytest.mark.filterwarnings("error:.*not seen", "ignore:.*count as missing")


def column(cells):
    return pd.DataFrame({"a": cells})


@pytest.mark.parametrize(
    ("cells", "secret"),
    [
        (["Oslo"] * 50 + ["ann@example.org"] * 2, "ann@"),
        (pd.Categorical(["Oslo"] * 50 + ["Ann Lee"]), "Ann"),
        (pd.Categorical(["Oslo"] * 50, ["Oslo", "Ann Lee"]), "Ann"),
        (["Ann Lee", "Ann Lee", "ANN LEE"] + ["Oslo"] * 50, "ann"),
        (["Oslo"] * 3 + ["oslo"] * 2, "oslo"),
        (["1.5"] * 50 + ["ask Ann"], "Ann"),
        ([None] * 50 + ["12 Elm Lane"], "elm"),
    ],
)
def test_a_fitted_cleaner_holds_nothing_that_only_two_rows_have(cells, secret):
    cleaner = TableCleaner().fit(column(cells))
    cleaner.transform(column(cells))
    assert secret.encode() not in (stored := pickle.dumps(cleaner))
    assert secret == "oslo" or secret.lower().encode() not in stored.lower()


def test_the_most_extreme_date_leaves_no_trace():
    days = [f"{year}-05-13" for year in range(1900, 1960)]
    stored = {pickle.dumps(TableCleaner().fit(column([*days, f"{y}-01-01"]))) for y in (1970, 2015)}
    assert len(stored) == 1


def test_a_rare_category_reaches_the_next_step_as_it_is():
    cells = ["Oslo"] * 5 + ["Lima", "Rome", "Rome", None]
    pipeline = make_pipeline(TableCleaner(), OneHotEncoder(sparse_output=False))
    encoded = pipeline.fit_transform(column(cells))
    assert pipeline[1].categories_[0][:3].tolist() == ["Lima", "Oslo", "Rome"]
    np.testing.assert_array_equal(pipeline.transform(column(cells)), encoded)


def test_unknown_categories_are_named_when_training_gave_no_reason_to_expect_them():
    shops = [f"shop{i % 100}" for i in range(300)] + [f"stall{i}" for i in range(100)]
    cleaner = TableCleaner({"a": "category"}).fit(column(shops))
    cleaner.transform(column(["kiosk"]))
    cleaner.transform(column(shops[:30] + [f"kiosk{i}" for i in range(10)]))
    with pytest.warns(UserWarning, match=r"in 12 row\(s\): 'mall'"):
        cleaner.transform(column(shops[:90] + ["mall"] * 12))
    with pytest.warns(UserWarning, match=r"not seen in 3 rows or more, in 90 row"):
        cleaner.transform(column([f"store{i}" for i in range(90)]))
    with pytest.warns(UserWarning, match="'Rome'"):
        TableCleaner().fit(column(["Oslo"] * 200 + ["Lima"])).transform(column(["Rome"]))
