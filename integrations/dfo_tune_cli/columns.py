"""From text cells to numbers, dates and categories."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd

from dfo_tune_cli.table import Table
from dfo_tune_cli.terminal import note

_MISSING = frozenset(
    {"", "-", "--", "\u2013", "\u2014", ".", "?", "na", "n/a", "n.a.", "nan", "null", "<na>", "nat"}
    | {"#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!", "\\n"}
)
_MISSING_NUMBER = frozenset({"none", "missing", "unknown", "inf", "-inf", "+inf"})  # Or categories.
_TRUTHS = {"true": 1.0, "false": 0.0}
_VOTES_PER_COLUMN = 1000
_MOSTLY = 0.9  # With this share of numbers or dates, a column's other cells are slips.

_GROUPERS = r" '\u2019"
_NUMBER = {
    decimal: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{grouper}{_GROUPERS}]\d{{3}})+|\d+)(?:[{decimal}]\d*)?"
        rf"|[{decimal}]\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for decimal, grouper in (".,", ",.")
}
_UNITS = str.maketrans({"\u2212": "-", **dict.fromkeys("$\u20ac\u00a3\u00a5%")})
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(?:\d{4}|\d\d)(?:$|[ ,T])")
_OTHER_DATE = re.compile(
    rf"\d{{4}}([-/.])\d\d?\1\d\d?(?:$|[ T])|(?:[a-z]+,? )?(?:\d\d?\w{{0,2}}[-. ]+{_MONTH}"
    rf"|{_MONTH}\.? \d\d?\w{{0,2}})[-,. ]+\d\d",
    re.IGNORECASE,
)


def convert(table: Table, decimal: str | None, dates: str | None) -> pd.DataFrame:
    """Give each column its type. `decimal` and `dates` settle what the file leaves ambiguous."""
    columns = {
        name: column.where(~column.str.casefold().isin(_MISSING))
        for name, column in table.cells.items()
    }
    decimal = decimal or _decimal_mark(columns, table.separator)
    return pd.DataFrame(
        {
            name: _convert(column, decimal, dates, strict=name == table.target)
            for name, column in columns.items()
        }
    )


def _convert(column: pd.Series, decimal: str, dates: str | None, strict: bool) -> pd.Series:
    with suppress(ValueError):  # Plain numbers are the bulk of most tables.
        if decimal == "." and not column.str.contains("_", regex=False, na=False).any():
            return column.astype(float).replace([np.inf, -np.inf], np.nan)
    texts = column.dropna().unique().tolist()
    if texts and not strict and all(text.casefold() in _TRUTHS for text in texts):
        return column.str.casefold().map(_TRUTHS).astype(float)
    filled = column[column.notna() & ~column.str.casefold().isin(_MISSING_NUMBER)]
    other = "," if decimal == "." else "."
    numbers = {text: _number(text, decimal) for text in texts}
    # A cell that only the other mark can read is no less clear for that.
    numbers |= {text: _number(text, other) for text in texts if np.isnan(numbers[text])}
    converted = column.map(numbers).astype(float)
    if converted.count() < _MOSTLY * len(filled) or not converted.count():
        dated = [text for text in texts if _YEAR_LAST.match(text) or _OTHER_DATE.match(text)]
        if not dated or filled.isin(dated).mean() < _MOSTLY:
            return column.map({text: unicodedata.normalize("NFC", text) for text in texts})
        converted = _dates(column.where(column.isin(dated)), dates)
    slips = filled[converted[filled.index].isna()]
    if len(slips):
        kind = "numbers" if converted.dtype == float else "dates"
        message = f"Column {column.name!r} holds {kind}, but {_cell(slips)}"
        if strict:
            raise ValueError(f"{message}. Correct it or empty it.")
        note(f"{message}. {len(slips)} such cell(s) count as missing.")
    return converted


def _cell(cells: pd.Series) -> str:
    return f"line {cells.index[0]} has {cells.iloc[0]!r:.60}"


def _number(text: str, decimal: str) -> float:
    """Read a number as a spreadsheet shows it, or give NaN."""
    bare = unicodedata.normalize("NFKC", text).translate(_UNITS).strip()
    if bare.startswith("(") and bare.endswith(")"):
        bare = f"-{bare[1:-1].strip()}"
    if not _NUMBER[decimal].fullmatch(bare):
        return np.nan
    digits = re.sub(f"[^-+0-9eE{decimal}]", "", bare).replace(",", ".")
    value = float(digits) / (100 if text.endswith("%") else 1)
    return value if np.isfinite(value) else np.nan


def _decimal_mark(columns: dict[str, pd.Series], separator: str) -> str:
    """Tell the decimal mark from the numbers that only one mark can read."""
    votes, unclear = {".": 0, ",": 0}, None
    for name, column in columns.items():
        marked = (cell for cell in column.dropna().items() if "." in cell[1] or "," in cell[1])
        for line, text in islice(marked, _VOTES_PER_COLUMN):
            readers = [mark for mark in votes if not np.isnan(_number(text, mark))]
            if len(readers) == 1:
                votes[readers[0]] += 1
            elif readers and ("," in text or separator == ";"):
                unclear = unclear or f"Line {line} has {text!r} in column {name!r}"
    if unclear and not any(votes.values()):
        raise ValueError(
            f"{unclear}, which may have decimals or thousands. Give --decimal . or --decimal ,"
        )
    return max(votes, key=votes.__getitem__)


def _dates(column: pd.Series, order: str | None) -> pd.Series:
    texts = column.dropna().unique().tolist()
    day_first = order == "day-first" if order else _is_day_first(column, texts)

    def parse(text: str) -> pd.Timestamp:
        swap = day_first and bool(_YEAR_LAST.match(text))
        return pd.to_datetime(text, format="mixed", dayfirst=swap, errors="coerce", utc=True)

    dates = pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True)
    others = column[dates.isna() & column.notna()]
    if len(others):
        parsed = others.map({text: parse(text) for text in others.unique()})
        dates = pd.to_datetime(dates.astype(object).fillna(parsed), utc=True)
    return dates.dt.tz_localize(None)


def _is_day_first(column: pd.Series, texts: Iterable[str]) -> bool:
    matches = [match for match in map(_YEAR_LAST.match, texts) if match]
    day_first = any(int(match[1]) > 12 for match in matches)
    month_first = any(int(match[3]) > 12 for match in matches)
    unclear = [match for match in matches if int(match[1]) != int(match[3]) and match[2] != "."]
    if day_first == month_first and unclear:
        cell = _cell(column[column == unclear[0].string])
        raise ValueError(
            f"In column {column.name!r}, {cell}, and the other dates do not settle whether the "
            "day or the month comes first. Give --dates day-first or --dates month-first."
        )
    return not month_first
