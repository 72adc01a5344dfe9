"""One column: telling its kind, and reading its cells as that kind."""

import numpy as np
import pandas as pd

from dfo_tune_sklearn.tables import dates
from dfo_tune_sklearn.tables.cells import holds_numbers, map_distinct, name_cell, read_texts
from dfo_tune_sklearn.tables.numbers import NO_NUMBER, read_numbers

_MOSTLY = 0.9  # With this share of numbers or dates, a column's other cells are slips.
_DISTINCT, _FEWEST_TEXTS = 0.5, 50  # Text that is this varied is no set of categories.
_SAMPLE_ROWS = 20_000


def prepare(column: pd.Series) -> pd.Series:
    """Give a column as floats, as datetimes, or else as text."""
    if column.dtype == object and (inferred := column.infer_objects()).dtype.kind in "biufmM":
        column = inferred
    if column.dtype.kind == "m":
        return column.dt.total_seconds()
    if column.dtype.kind == "M":
        return dates.plain_dates(column)
    if isinstance(column.dtype, pd.PeriodDtype):
        return dates.plain_dates(column.dt.to_timestamp())
    if not holds_numbers(column):
        return read_texts(column)
    numbers = column if column.dtype in (np.float32, np.float64) else column.astype(float)
    infinite = np.isinf(numbers)
    return numbers.mask(infinite) if infinite.any() else numbers


def tell_kind(column: pd.Series, decimal: str) -> str:
    """Say whether a prepared column is a "number", "date", "category" or "text"."""
    if column.dtype.kind == "M":
        return "date"
    if holds_numbers(column):
        return "date" if dates.are_numbered_dates(column) else "number"
    if not len(known := column.dropna()):
        return "number"
    filled = _filled(known.iloc[:: len(known) // _SAMPLE_ROWS + 1])
    numbers = read_numbers(filled, decimal)
    dated = _dated(filled).count()
    if dated and dated + dates.from_numbers(numbers).count() >= _MOSTLY * len(filled):
        return "date"
    if numbers.count() and numbers.count() >= _MOSTLY * len(filled):
        return tell_kind(numbers, decimal)
    return "text" if known.nunique() > max(_DISTINCT * len(known), _FEWEST_TEXTS) else "category"


def date_order(column: pd.Series, usual: str | None) -> str | None:
    return dates.date_order(_dated(column), usual) if column.dtype == object else usual


def as_numbers(column: pd.Series, decimal: str) -> pd.Series:
    if column.dtype.kind == "M":
        return pd.Series(np.nan, column.index, name=column.name)
    return column if holds_numbers(column) else read_numbers(column, decimal)


def as_dates(column: pd.Series, decimal: str, order: str | None) -> pd.Series:
    if column.dtype.kind == "M":
        return column
    if holds_numbers(column):
        return dates.from_numbers(column.astype(float))
    dated = _dated(column)
    numbered = dates.from_numbers(read_numbers(column.where(dated.isna()), decimal))
    return dates.read_dates(dated, order == "day-first").mask(dated.isna(), numbered)


def find_slips(column: pd.Series, converted: pd.Series, kind: str) -> tuple[str, int]:
    """Describe the first cell that could not be read as its kind, and count them all."""
    if converted is column or not len(slips := _filled(column[converted.isna()].dropna())):
        return "", 0
    cell = name_cell(slips.astype(object))
    return f"Column {column.name!r} holds {kind}s, but {cell}", len(slips)


def _filled(cells: pd.Series) -> pd.Series:
    if cells.dtype != object:
        return cells
    return cells[map_distinct(cells, lambda text: text.casefold() not in NO_NUMBER, bool)]


def _dated(texts: pd.Series) -> pd.Series:
    return map_distinct(texts, lambda text: text if dates.looks_like_date(text) else np.nan)
