import io

import numpy as np
import pandas as pd
import pytest

from dfo_tune import TableCleaner

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DAYS = pd.to_datetime(["2024-01-13", "2024-02-01"])


def clean(seen, new=None, **options):
    cleaner = TableCleaner(**options).fit(pd.DataFrame({"a": seen}))
    return cleaner.transform(pd.DataFrame({"a": seen if new is None else new}))["a"].tolist()


def test_raw_text_and_what_pandas_makes_of_it_are_the_same_table():
    text = (
        "plan, code, paid, since, sum\n"
        "None, 007, TRUE, 2024-01-13, 1.5\n"
        "Pro, x, false, , \n"
        ' "A b", 12, True, 2024-02-01, 3\n'
    )
    raw = pd.read_csv(io.StringIO(text), dtype=object, keep_default_na=False, skipinitialspace=True)
    cleaner = TableCleaner().fit(raw)
    assert cleaner.kinds_ == ["category", "category", "number", "date", "number"]
    for rows in ([0, 1, 2], [0, 2], [1]):  # Without the x, pandas reads the codes as numbers.
        lines = [text.splitlines()[0], *(text.splitlines()[row + 1] for row in rows)]
        parsed = pd.read_csv(io.StringIO("\n".join(lines))).set_axis(rows)
        pd.testing.assert_frame_equal(cleaner.transform(parsed), cleaner.transform(raw.iloc[rows]))


@pytest.mark.parametrize(
    "typed", ["NEW YORK", "New\u00a0York", "\uff2eew York", "New York.", " new  york "]
)
def test_a_category_typed_in_another_way_is_the_same(typed):
    assert clean(["New York", "Lima"], [typed]) == ["New York"]
    assert clean(["New York"] * 30 + [typed] * 3) == ["New York"] * 33


def test_spellings_that_the_training_data_clearly_uses_stay_apart():
    assert clean(["A"] * 20 + ["a"] * 15, ["a", "A", "A."]) == ["a", "A", "A"]


def test_unseen_categories_and_missing_columns_are_named():
    with pytest.warns(UserWarning, match=r"'a' has categories .* 2 row\(s\): 'Oslo'"):
        clean(["Lima", "Rome"], ["Oslo", "lima", "Oslo", None])
    with pytest.raises(ValueError, match=r"lacks the column\(s\) 'size', 'city'.*Rename 'sise'"):
        TableCleaner().fit(pd.DataFrame({"size": [1], "city": "x"})).transform(
            pd.DataFrame({"sise": [1]})
        )


@pytest.mark.parametrize(
    "typed",
    [
        [45304, 45323],
        ["45304", "2024-02-01"],
        [20240113, 20240201],
        ["1/13/2024", "2/1/2024"],
        DAYS.date,
    ],
)
def test_a_column_of_dates_takes_them_in_any_form(typed):
    assert clean(["2023-05-05"], typed) == DAYS.tolist()


def test_serial_numbers_are_dates_by_their_name_or_else_get_a_message():
    table = pd.DataFrame({"OrderDate": [45304, 45323]})
    assert TableCleaner().fit_transform(table)["OrderDate"].tolist() == DAYS.tolist()
    with pytest.warns(UserWarning, match="may be a spreadsheet's dates from 2024-01-13"):
        assert clean([45304, 45323], ["2024-01-14", "45000"]) == [45305, 45000]


def test_the_training_data_settle_what_new_rows_leave_ambiguous():
    assert clean(["13/01/2024"], ["01/02/2024"]) == [DAYS[1]]
    assert clean(["1,5"], ["1.234"]) == [1234]
    with pytest.raises(ValueError, match=r"row 0 has '01/02/2024'.*dayfirst"):
        clean(["2024-01-13"], ["01/02/2024"])


def test_a_cell_that_cannot_be_read_is_missing_and_named():
    with pytest.warns(UserWarning, match="holds numbers, but row 1 has 'oops'"):
        assert np.isnan(clean([1, 2], ["3", "oops"])[1])
    with pytest.warns(UserWarning, match="holds dates, but row 0 has 7"):
        assert clean(DAYS, [7]) == [pd.NaT]


def test_every_pandas_type_is_taken_whatever_the_index():
    table = pd.DataFrame(
        {
            "nullable": pd.array([1, None], dtype="Int64"),
            "codes": pd.Categorical([3, 5]),
            "words": pd.Categorical(["x", None]),
            "span": pd.to_timedelta([1, None], "m"),
            "month": pd.period_range("2024-01", periods=2, freq="M"),
            "lists": [[1], [2]],
            "wild": [np.inf, 1],
        }
    ).set_axis([7, 7])
    cleaner = TableCleaner()
    first = cleaner.fit_transform(table).iloc[0].tolist()
    assert first[:6] == [1, "3", "x", 60, pd.Timestamp("2024-01-01"), "[1]"]
    assert np.isnan(first[6])
