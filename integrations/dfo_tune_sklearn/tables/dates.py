"""Dates as people type them, and as spreadsheets count them."""

import re
from typing import Any

import pandas as pd

from dfo_tune_sklearn.tables.cells import AmbiguityError, map_distinct, name_cell

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(?:\d{4}|\d\d)(?:$|[ ,T])")
_OTHER_DATE = re.compile(
    rf"\d{{4}}([-/.])\d\d?\1\d\d?(?:$|[ T])|(?:[a-z]+,? )?(?:\d\d?\w{{0,2}}[-. ]+{_MONTH}"
    rf"|{_MONTH}\.? \d\d?\w{{0,2}})[-,. ]+\d\d",
    re.IGNORECASE,
)
_DATE_NAME = re.compile(
    r"(?:^|[^a-z])(?:dates?|datetime|timestamp|day|dob|datum|fecha|tag|jour)(?:$|[^a-z])|_(?:at|on)$"
)
_SERIAL_ZERO = pd.Timestamp("1899-12-30")  # A spreadsheet's day 0.
_ANY_SERIAL = 1000, 80_000  # From 1902 to 2119. A smaller number is more likely a slip.
_RECENT_SERIAL = 32_874, 51_136  # From 1990 to 2040.
_COMPACT = 19_000_101, 21_001_231  # Such as 20240131.
_NAMED_SERIAL = 7306, 73_051  # From 1920 to 2100.


def looks_like_date(text: str) -> bool:
    return bool(_YEAR_LAST.match(text) or _OTHER_DATE.match(text))


def may_be_serials(numbers: pd.Series) -> bool:
    """Say whether numbers all lie where a spreadsheet's recent dates do."""
    return _RECENT_SERIAL[0] <= numbers.min() < numbers.max() <= _RECENT_SERIAL[1]


def are_numbered_dates(numbers: pd.Series) -> bool:
    """Say whether a column is named as dates are, and its numbers would be plausible ones."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", str(numbers.name).strip()).casefold()
    if not _DATE_NAME.search(words):
        return False
    low, high = numbers.min(), numbers.max()
    compact = _COMPACT[0] <= low and from_numbers(numbers).count() == numbers.count()
    return bool(compact or _NAMED_SERIAL[0] <= low <= high <= _NAMED_SERIAL[1])


def from_numbers(numbers: pd.Series) -> pd.Series:
    """Read serial numbers and ones such as 20240131. Any other gives NaT."""
    seconds = (numbers.where(numbers.between(*_ANY_SERIAL)) * 86_400).round()
    dates = plain_dates(_SERIAL_ZERO + pd.to_timedelta(seconds, unit="s"))
    if (compact := numbers.between(*_COMPACT)).any():
        digits = map_distinct(numbers.where(compact), lambda number: str(int(number)))
        return dates.mask(
            compact, plain_dates(pd.to_datetime(digits, format="%Y%m%d", errors="coerce"))
        )
    return dates


def to_serials(dates: pd.Series) -> pd.Series:
    return (dates - _SERIAL_ZERO) / pd.Timedelta(days=1)


def plain_dates(dates: pd.Series) -> pd.Series:
    """Give datetimes in one unit, and in UTC without a zone."""
    return pd.to_datetime(dates, utc=True).dt.tz_localize(None).astype("datetime64[us]")


def read_dates(texts: pd.Series, day_first: bool) -> pd.Series:
    """Give the dates in text that looks like them."""

    def parse(text: str) -> Any:
        swap = day_first and bool(_YEAR_LAST.match(text))
        return pd.to_datetime(text, format="mixed", dayfirst=swap, errors="coerce", utc=True)

    dates = plain_dates(pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True))
    if (others := dates.isna() & texts.notna()).any():
        return dates.mask(others, plain_dates(map_distinct(texts.where(others), parse)))
    return dates


def date_order(texts: pd.Series, usual: str | None = None) -> str | None:
    """Tell from some dates whether days or months come first, or else give the `usual` order."""
    matches = [match for match in map(_YEAR_LAST.match, texts.dropna().unique()) if match]
    day_first = any(int(match[1]) > 12 for match in matches)
    month_first = any(int(match[3]) > 12 for match in matches)
    if day_first != month_first:
        return "day-first" if day_first else "month-first"
    unclear = [match for match in matches if int(match[1]) != int(match[3]) and match[2] != "."]
    if unclear and usual is None:
        cell = name_cell(texts[texts == unclear[0].string])
        raise AmbiguityError(
            f"In column {texts.name!r}, {cell}, and the other dates do not settle whether the day "
            "or the month comes first.",
            "dates",
            "Convert the column first, with pandas.to_datetime(..., dayfirst=...).",
        )
    return usual if unclear or not matches else "day-first"  # Dots follow days everywhere.
