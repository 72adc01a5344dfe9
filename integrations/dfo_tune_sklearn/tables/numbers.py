"""Numbers as spreadsheets show them."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd

from dfo_tune_sklearn.tables.cells import AmbiguityError, map_distinct, name_cell

# Among numbers and dates these mean none. Among other words they are categories.
NO_NUMBER = frozenset({"none", "missing", "unknown", "inf", "-inf", "+inf"})
TRUTHS = {"true": 1.0, "false": 0.0}
_VOTES_PER_COLUMN = 1000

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


def read_numbers(texts: pd.Series, decimal: str) -> pd.Series:
    """Give the numbers in some text, with NaN for any other cell."""
    with suppress(ValueError):  # Plain numbers are the bulk of most tables.
        if decimal == "." and "_" not in "".join(texts.dropna()):
            return texts.astype(float).replace([np.inf, -np.inf], np.nan)

    def read(text: str) -> float:
        if (truth := TRUTHS.get(text.casefold())) is not None:
            return truth
        value = read_number(text, decimal)
        # A cell that only the other mark can read is no less clear for that.
        return read_number(text, "," if decimal == "." else ".") if np.isnan(value) else value

    return map_distinct(texts, read, float)


def read_number(text: str, decimal: str) -> float:
    """Read one number, or give NaN."""
    bare = unicodedata.normalize("NFKC", text).translate(_UNITS).strip()
    if bare.startswith("(") and bare.endswith(")"):
        bare = f"-{bare[1:-1].strip()}"
    if not _NUMBER[decimal].fullmatch(bare):
        return np.nan
    digits = re.sub(f"[^-+0-9eE{decimal}]", "", bare).replace(",", ".")
    value = float(digits) / (100 if text.endswith("%") else 1)
    return value if np.isfinite(value) else np.nan


def decimal_mark(
    columns: Iterable[pd.Series], usual: str | None = None, doubts_points: bool = False
) -> str | None:
    """Tell the decimal mark from the numbers that only one mark can read.

    If there are none, it is the `usual` one. Without that, 1,234 is an error, and so is 1.234 if
    `doubts_points`.
    """
    votes, unclear = {".": 0, ",": 0}, None
    for column in columns:
        cells = enumerate(column.to_numpy(object))
        marked = (c for c in cells if isinstance(c[1], str) and ("." in c[1] or "," in c[1]))
        for row, text in islice(marked, _VOTES_PER_COLUMN):
            readers = [mark for mark in votes if not np.isnan(read_number(text, mark))]
            if len(readers) == 1:
                votes[readers[0]] += 1
            elif readers and ("," in text or doubts_points) and not unclear:
                unclear = f"{name_cell(column.iloc[[row]])} in column {column.name!r}"
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    if unclear and usual is None:
        raise AmbiguityError(
            f"{unclear[0].upper()}{unclear[1:]}, which may have decimals or thousands.",
            "decimal",
            "Convert the column to numbers first, as with pandas.read_csv(..., thousands=',').",
        )
    return usual
