"""What all kinds of column share: their cells as text, the marks for none, and the messages."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

MISSING = frozenset(
    {"", "-", "--", "\u2013", "\u2014", ".", "?", "na", "n/a", "n.a.", "nan", "null", "<na>", "nat"}
    | {"#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!", "\\n"}
    | {"#n/a n/a", "#na", "-nan", "1.#ind", "-1.#ind", "1.#qnan", "-1.#qnan"}
)
# pandas.read_csv cannot tell it from an empty cell, so a feature must not. A label may be it.
NONE = "none"


class TableWarning(UserWarning):
    """Some values were not taken at their word."""


class AmbiguityError(ValueError):
    """Values can be read in two ways.

    Attributes
    ----------
    cause : str
        The message, without its mend.
    option : str
        The parameter of `TableCleaner` that settles it.
    """

    def __init__(self, cause: str, option: str, mend: str) -> None:
        super().__init__(cause, option, mend)
        self.cause, self.option = cause, option

    def __str__(self) -> str:
        return f"{self.cause} {self.args[2]}"


def warn(message: str) -> None:
    warnings.warn(message, TableWarning, stacklevel=2)


def holds_numbers(column: pd.Series) -> bool:
    return column.dtype.kind in "biuf"


def map_distinct(column: pd.Series, read: Callable[[Any], Any], dtype: Any = object) -> pd.Series:
    """Apply a function to each distinct value once. Missing values stay so."""
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # Some cells hold lists or dicts.
        codes, values = pd.factorize(column.map(str, na_action="ignore"))
    results = np.array([*map(read, values), np.nan], dtype=dtype)
    return pd.Series(results[codes], index=column.index, name=column.name, dtype=dtype)


def as_text(value: Any) -> str:
    """Give a cell's text, less the spaces and quotes that `pandas.read_csv` leaves after ", "."""
    if isinstance(value, float | np.floating) and value.is_integer() and abs(float(value)) < 2**53:
        return str(int(value))
    text = str(value).strip()
    quoted = len(text) > 1 and text[0] == text[-1] == '"' and str(value)[0].isspace()
    return text[1:-1].replace('""', '"').strip() if quoted else text


def read_texts(column: pd.Series, marks: frozenset[str] = MISSING | {NONE}) -> pd.Series:
    """Give a column as text, with NaN for the marks of a missing value."""

    def read(value: Any) -> Any:
        folded = (text := as_text(value)).casefold()
        return np.nan if folded in marks or folded.removesuffix(".") in marks else text

    return map_distinct(column, read)


def name_cell(cells: pd.Series) -> str:
    """Say where the first of some cells is and what it holds. An index may be named "line"."""
    unit = "line" if cells.index.name == "line" else "row"
    return f"{unit} {cells.index[0]} has {cells.iloc[0]!r:.60}"
