"""From a file's cells to a typed table. `TableCleaner` does it, so that a saved model can too."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from dfo_tune_cli.tables.table import TextTable
from dfo_tune_sklearn.tables import columns
from dfo_tune_sklearn.tables.cells import MISSING, AmbiguityError, holds_numbers, read_texts
from dfo_tune_sklearn.tables.cleaner import TableCleaner
from dfo_tune_sklearn.tables.numbers import TRUTHS, decimal_mark

_FLAGS = {
    "decimal": "--decimal . or --decimal ,",
    "dates": "--dates day-first or --dates month-first.",
}


@contextmanager
def ambiguities_as_flags() -> Iterator[None]:
    try:
        yield
    except AmbiguityError as error:
        raise ValueError(f"{error.cause} Give {_FLAGS[error.option]}") from None


def make_cleaner(table: TextTable, decimal: str | None, dates: str | None) -> TableCleaner:
    """Give an unfitted cleaner. `decimal` and `dates` settle what the file leaves ambiguous."""
    with ambiguities_as_flags():
        cells = (column for _, column in table.cells.items() if column.dtype == object)
        decimal = decimal or decimal_mark(cells, doubts_points=table.separator == ";")
    return TableCleaner(decimal=decimal, dates=dates)


def convert(table: TextTable, cleaner: TableCleaner) -> pd.DataFrame:
    """Fit a cleaner on the features, and give them clean with the target."""
    if table.cells.empty:
        raise ValueError("The table has a header but no rows. Give some under it.")
    with ambiguities_as_flags():
        frame = cleaner.fit_transform(table.cells.drop(columns=table.target))
    frame[table.target] = _read_target(table.cells[table.target], cleaner.decimal or ".")
    return frame


def _read_target(cells: pd.Series, decimal: str) -> Any:
    """Read numbers strictly. Labels stay as they are typed, "None" and "true" among them."""
    if cells.dtype.kind == "M" or (holds_numbers(cells) and cells.dtype.kind != "b"):
        return columns.prepare(cells)
    texts = read_texts(cells, MISSING)
    kind = columns.tell_kind(texts.rename(None), decimal)
    if kind == "date":
        return columns.as_dates(texts, decimal, None)
    if kind != "number" or any(text.casefold() in TRUTHS for text in texts.dropna().unique()):
        return texts
    cause, count = columns.find_slips(texts, numbers := columns.as_numbers(texts, decimal), kind)
    if count:
        raise ValueError(f"{cause}. Correct it or empty it.")
    return numbers
