import io
import warnings
from datetime import time, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfo_tune import TableCleaner
from dfo_tune_sklearn.tables.cells import AmbiguityError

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
    cleaner = TableCleaner().fit(pd.concat([raw] * 3))
    assert cleaner.kinds_ == ["category", "category", "number", "date", "number"]
    for rows in ([0, 1, 2], [0, 2], [1]):  # Without the x, pandas reads the codes as numbers.
        lines = [text.splitlines()[0], *(text.splitlines()[row + 1] for row in rows)]
        parsed = pd.read_csv(io.StringIO("\n".join(lines))).set_axis(rows)
        pd.testing.assert_frame_equal(cleaner.transform(parsed), cleaner.transform(raw.iloc[rows]))


@pytest.mark.parametrize(
    "typed", ["NEW YORK", "New\u00a0York", "\uff2eew York", "New York.", " new  york "]
)
def test_a_category_typed_in_another_way_is_the_same(typed):
    assert clean(["New York", "Lima"] * 3, [typed]) == ["New York"]
    assert clean(["New York"] * 30 + [typed] * 3) == ["New York"] * 33


def test_spellings_that_the_training_data_clearly_uses_stay_apart():
    assert clean(["A"] * 20 + ["a"] * 15, ["a", "A", "A."]) == ["a", "A", "A"]


def test_unseen_categories_and_missing_columns_are_named():
    with pytest.warns(UserWarning, match=r"'a' has categories .* 2 row\(s\): 'Oslo'"):
        clean(["Lima", "Rome"] * 3, ["Oslo", "lima", "Oslo", None])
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
        ["1/13/2024", "1 Feb 2024"],
        ["13.01.2024", "01.02.2024"],
        DAYS.date,
    ],
)
def test_a_column_of_dates_takes_them_in_any_form(typed):
    assert clean(["2023-05-05"], typed) == DAYS.tolist()


def test_the_training_data_settle_what_new_rows_leave_ambiguous():
    assert clean(["13/01/2024"], ["01/02/2024"]) == [DAYS[1]]
    assert clean(["1,5"], ["1.234"]) == [1234]
    with pytest.raises(ValueError, match=r"row 0 has '01/02/2024'.*dates='day-first'"):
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


def kind(cells, name="a"):
    return TableCleaner().fit(pd.DataFrame({name: cells})).kinds_[0]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["\u20b91,23,456.50", "\u20b9 7"], [123456.5, 7]),
        (["USD 12.50", "USD -3"], [12.5, -3]),
        (["1.234,5 z\u0142", "7,25 z\u0142"], [1234.5, 7.25]),
        ([" $1,200.00 ", " $-   ", " $(3.50)"], [1200, 0, -3.5]),
        ([" 1,200.00 ", " -   ", "-"], [1200, 0, np.nan]),
        (["$12,345", "$67,890"], [12345, 67890]),
        (["12-", "\u22123", "(4)", "+5", "1e3"], [-12, -3, -4, 5, 1000]),
        (["1\u00a0234,5", "1'000"], [1234.5, 1000]),
        (["5 km", "7.5km"], [5, 7.5]),
        (["80 m\u00b2", "95 m2"], [80, 95]),
        (["1 year", "2 years"], [1, 2]),
        (["12%", "2.5 %"], [0.12, 0.025]),
        (["9:30", "23:05:10", "1:15 PM", "12:00 am"], [34200, 83110, 47700, 0]),
        (["45:10", "1:02:10"], [2710, 3730]),
        (["1h 30m", "PT45S", "2 days, 0:00:01"], [5400, 45, 172801]),
        ([time(1, 30), timedelta(days=1)], [5400, 86400]),
        (["1,5", 1.125, Decimal("12.000")], [1.5, 1.125, 12]),
        (["9:30", "14:00"], [34200, 50400]),
        (["$40,000", "$45,000"], [40000, 45000]),
        (["12:34", "1:01:40"], [754, 3700]),
        (["8:30", "25:10"], [30600, 90600]),
        (["CHF 120.-", "CHF 80.50"], [120, 80.5]),
        (["1.200,- \u20ac", " -   \u20ac "], [1200, 0]),
        (["KSh 5", "KSh 1,200.50"], [5, 1200.5]),
        (["R5", "R7.25"], [5, 7.25]),
        (["5 l/100km", "7 L/100KM"], [5, 7]),
        (["5 sq. ft.", "7 sq. ft."], [5, 7]),
        ([f"1.0{i}" for i in range(10, 40)] + ["2"], [1 + i / 1000 for i in range(10, 40)] + [2]),
    ],
)
def test_quantities_are_read_in_any_dress(cells, values):
    assert clean(cells) == pytest.approx(values, nan_ok=True)


@pytest.mark.parametrize(
    "cells",
    [
        ["02139", "10001", "94110"],
        ["12345678901234567891", "12345678901234567892"],
        ["1"] * 500 + ["2"] * 400 + ["2A"] * 20,
        ["2A"] * 50 + ["2"] * 30 + ["3A"] * 20,
        ["1.2.10", "2.1.12"],
        ["1234-05-06", "4321-11-12"],
        ["20-45-77", "40-12-99"],
        ["A1", "A2"],
        ["1. Low"] * 90 + ["2. High"] * 5,
        ["BIO 101", "MAT 101", "BIO 102"],
        ["R1", "R2"],
        ["1.1", "1.10", "1.2"] * 10,
        ["2A"] * 30 + [str(1 + i % 120) for i in range(360)],
        ["2H", "3S", "4D"],
        ["AA"] * 900 + ["Aa"] * 300 + ["aa"] * 12,
        ["NA", "EU", None] * 10,
        ["+", "-"] * 10,
        pd.Categorical(["1", "2", "NA", "a", "A"] * 3),
    ],
)
def test_codes_and_frequent_spellings_stay_as_they_are(cells):
    assert pd.Series(clean(cells), dtype=object).fillna("").tolist() == [c or "" for c in cells]


@pytest.mark.parametrize("name", ["price_tag", "steps_per_day", "order date"])
def test_a_name_decides_nothing(name):
    assert kind([9000, 45323], name) == kind(["20240113", "20240201"], name) == "number"
    with pytest.warns(UserWarning, match="If they are dates"):
        assert kind([45304, 45323], name) == "number"


def test_a_column_that_is_nearly_empty_is_read_by_the_cells_that_it_has():
    assert clean([""] * 100_000 + ["1,5"])[-1] == 1.5


def test_a_declared_kind_wins():
    assert clean([45304, 20240201], kinds={"a": "date"}) == DAYS.tolist()
    assert clean([10001, 94110], ["10001"], kinds={"a": "category"}) == ["10001"]
    assert clean(["01", "02"], kinds={"a": "number"}) == [1, 2]
    with pytest.warns(UserWarning, match=r"row 1 has '0.875'"):
        assert clean(["1.125", "0.875"], kinds={"a": "number"}, decimal=",")[0] == 1125


def test_many_numbers_stay_numbers_beside_a_frequent_word():
    with pytest.warns(UserWarning, match=r"'<220'.*20 such"):
        assert kind([f"{220 + i / 4}" for i in range(60)] + ["<220"] * 20) == "number"


def test_a_cell_in_another_unit_is_named():
    with pytest.warns(UserWarning, match="row 1 has '5 mi'"):
        assert clean(["5 km", "7 km"], ["6", "5 mi"]) == pytest.approx([6, np.nan], nan_ok=True)
    with pytest.warns(UserWarning, match="'a' mixes the currencies"):
        assert clean(["$5", "\u20ac7"]) == [5, 7]


@pytest.mark.parametrize(
    ("cells", "years"),
    [
        (["05/13/58", "05/13/99", "05/13/05"], [1958, 1999, 2005]),
        (["05/13/31", "05/13/60", "05/13/88"], [1931, 1960, 1988]),
        ([f"05/13/{year}" for year in range(20, 60)], list(range(1920, 1960))),
        (["05/13/58", "05/13/2020"], [1958, 2020]),
        (["13-May-19", "13-May-28"], [2019, 2028]),
        (["Mon Jan 13 14:05:00 +0000 2020", "January 1st, 1999", "2021-03"], [2020, 1999, 2021]),
    ],
)
def test_years_are_put_in_the_century_that_keeps_a_column_together(cells, years):
    assert [each.year for each in clean(cells)] == years


@pytest.mark.parametrize(
    ("seen", "new", "message"),
    [
        (["24-01-13", "23-02-01"], None, "'a', row 0 .*dates='day-first' or dates='year-first'"),
        (["1,234", "2,500"], None, "'a', row 0 .*decimal='.' or decimal=','"),
        ([1, 2], ["1.234"], "decimal="),
        (["1.819 \u20ac", "12.000 \u20ac"], None, "decimal="),
        (["1,234.50"], ["1,234", "12,5"], "row 0 has '1,234'.*row 1 has '12,5'"),
        (["01/25/2024"], ["02/03/2024", "13/02/2024"], "row 1 has '13/02/2024'"),
    ],
)
def test_what_is_ambiguous_names_the_column_and_the_option(seen, new, message):
    with pytest.raises(ValueError, match=message):
        clean(seen, new)


@pytest.mark.parametrize(
    "form",
    [
        "%a %b %d %H:%M:%S %Y",
        "%b %d %Y  %I:%M%p",
        "%b %d, %Y %I %p",
        "%Y-%m-%d %H:%M:%S,000",
        "%Y-%m-%d %H:%M GMT+1",
        "%d/%m/%Y - %H:%M",
        "%d.%m.%Y. %H.%M",
        "%d%b%Y:%H:%M:%S",
        "%Y\u5e74%m\u6708%d\u65e5 %H:%M",
    ],
)
def test_timestamps_are_read_as_programs_write_them(form):
    times = pd.to_datetime(["1991-06-28 17:00", "2003-01-02 09:00"])
    assert clean(times.strftime(form)) == times.tolist()


def test_months_old_dates_and_a_leading_year_are_dates():
    assert clean(["Dec-11", "01/1991"]) == pd.to_datetime(["2011-12", "1991-01"]).tolist()
    assert clean(pd.to_datetime(["1680-01-01"])) == [pd.Timestamp("1680-01-01")]
    assert clean(["22-Jun-29"], dates="year-first") == [pd.Timestamp("2022-06-29")]
    assert clean(["05/13/35", "05/13/66", "05/13/98"], ["05/13/30"])[0].year == 1930


def test_a_code_is_matched_by_its_own_value():
    assert clean([2139, 94110] * 3, ["02139"], kinds={"a": "category"}) == ["2139"]
    assert clean(["1", "True", "x"], [True, 1, "x"]) == ["True", "1", "x"]


def test_a_column_takes_no_mark_from_another():
    table = pd.DataFrame({"a": ["1,5", "2,25"], "b": ["0.875", "1.125"], "c": ["1.250", "2.500"]})
    assert TableCleaner().fit_transform(table[["a", "b"]]).b.tolist() == [0.875, 1.125]
    with pytest.raises(ValueError, match=r"'c', row 0 has '1.250'"):
        TableCleaner().fit(table)


def test_local_time_survives_a_zone():
    local = pd.to_datetime(["2024-01-13 09:00", "2024-07-13 09:00"])
    zoned = local.tz_localize("Europe/Oslo")
    for new in (zoned, local, zoned.tz_convert("Asia/Tokyo"), zoned.astype(str)):
        assert clean(zoned, new) == local.tolist()
    assert clean(zoned.astype(str)) == local.tolist()
    assert clean(zoned[:1].astype(str), zoned.astype(str)) == local.tolist()
    assert clean(["2024-01-01T00:00+09:00"], ["2024-01-13T00:00Z"]) == [local[0]]


def test_text_is_text_beside_a_stock_phrase():
    notes = [f"the {a} part was {b}" for a in "abcdefghij" for b in "klmnopqrst"]
    assert kind(["no comment"] * 900 + notes) == "text"
    assert kind([f"shop{i}" for i in range(100)] + ["shop0"] * 900) == "category"


def test_columns_are_found_by_names_of_any_type():
    table = pd.DataFrame({0: [1.0], 1: [2.0]})
    for names in ([0, 1], [2020, 2021], [("a", 1), ("a", 2)], ["T", "t"]):
        named = table.set_axis(names, axis=1)
        cleaner = TableCleaner().fit(named)
        assert cleaner.transform(named.iloc[:, ::-1]).to_numpy().tolist() == [[1, 2]]
        assert cleaner.transform(named.to_numpy()).to_numpy().tolist() == [[1, 2]]
    with pytest.raises(ValueError, match=r"lacks the column.s. 'T'"):
        cleaner.transform(named[["t"]])


CELLS = st.one_of(
    st.sampled_from(["1,234", "12,5", "1.234", "0.5", "$3", "7 km", "007", "NA", "", "-", "Oslo"]),
    st.sampled_from(["01/02/2024", "13/02/2024", "02/13/24", "2024-02-01T09:00Z", "9:30", "OSLO"]),
    st.text("0123456789.,-/: ", max_size=10),
    st.floats() | st.integers() | st.booleans() | st.none(),
)


@given(st.lists(CELLS, min_size=1, max_size=3), st.lists(CELLS, min_size=2, max_size=5))
def test_a_cell_is_read_alike_whatever_its_neighbours(seen, new):
    def read(cleaner, cells):
        return cleaner.transform(pd.DataFrame({"a": cells}, dtype=object))["a"].to_numpy()

    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            cleaner = TableCleaner().fit(pd.DataFrame({"a": seen * 2}, dtype=object))
            together = read(cleaner, new)
        except AmbiguityError:
            return
        alone = np.concatenate([read(cleaner, [cell]) for cell in new])
    pd.testing.assert_series_equal(pd.Series(together), pd.Series(alone), check_exact=True)


def test_a_cleaner_of_version_2_reads_a_dash_as_it_was_trained_to():
    state = {"format_version_": 2, "columns_": ["a"], "kinds_": ["number"], "decimal_": None}
    (cleaner := TableCleaner()).__setstate__(state | {"orders_": [None], "spellings_": [None]})
    read = cleaner.transform(pd.DataFrame({"a": [" -   ", "$ -", "-5"]}))["a"].tolist()
    assert read == pytest.approx([np.nan, np.nan, -5], nan_ok=True)


def test_the_arrays_mark_a_missing_text_with_none():
    table = pd.DataFrame({"a": ["x", None], "b": [1, None], "c": ["2024-01-13", None]})
    words, numbers, days = TableCleaner().fit(table).columns_of(table[["c", "b", "a"]])
    assert words.tolist() == ["x", None]
    np.testing.assert_array_equal(numbers, [1, np.nan])
    np.testing.assert_array_equal(days, np.array(["2024-01-13", "NaT"], "M8[us]"))


def test_the_clean_table_can_be_changed_without_changing_its_source():
    table = pd.DataFrame({"a": [1.0, 2.0], "b": pd.array([1.0, 2.0], "Float64"), "c": DAYS})
    before, cleaned = table.copy(), TableCleaner().fit_transform(table)
    cleaned.iloc[0] = cleaned.iloc[1]
    pd.testing.assert_frame_equal(table, before)
