"""Copies of a row, as oversampling or a file that was appended twice leaves them.

Rows of a few discrete columns also repeat by chance, and so will new rows. A repeat counts as a
copy only if the frequencies of its values make it unlikely.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dfo_tune.types import Array, Indices
from dfo_tune_sklearn.tables.categories import are_phrases

_FEWEST_DISTINCT = 30  # Fewer distinct rows are the cells of a design.
_EXCESS = 3  # Times the repeats that chance would give, since columns depend on each other.
# One row with this share of the table, and so many times the usual repeats, is a common value
# such as all zeros.
_COMMON_SHARE, _COMMON_TIMES = 0.01, 20
_NEARLY_ALL, _SAMPLED_CELLS = 0.95, 200


def find_copies(columns: Sequence[Any], y: Any, classifies: bool) -> Indices | None:
    """Give a number for each row that only its copies share, or None if there are no copies.

    `columns` are arrays of floats, datetimes or objects. Identifiers among them are ignored.
    """
    columns, rows = _repeated_rows(columns, y)
    if rows is None or not columns:
        return None
    _, first, rows, counts = np.unique(
        rows, return_index=True, return_inverse=True, return_counts=True
    )
    if len(first) < _FEWEST_DISTINCT:
        return None
    expected = len(rows) * _chances([column[first] for column in columns], y[first])
    strata = _codes(y[first]) if classifies else np.zeros(len(first), int)
    usual = pd.Series(counts).groupby(strata).transform("median").to_numpy()
    common = (counts > _COMMON_SHARE * len(rows)) & (counts > _COMMON_TIMES * usual)
    unlikely = (expected < 1) & ~common
    repeated = unlikely & (counts > 1)
    by_chance = np.bincount(strata, unlikely * -np.expm1(-expected))
    excessive = np.bincount(strata, repeated) > _EXCESS * (by_chance + np.sqrt(by_chance))
    if not (copied := repeated & excessive[strata]).any():
        return None
    return np.where(copied[rows], first[rows], np.arange(len(rows)))


def count_copies(copies: Indices | None) -> int:
    """Count the rows that repeat an earlier one."""
    return 0 if copies is None else int((copies != np.arange(len(copies))).sum())


def _codes(values: Any) -> Indices:
    return pd.factorize(values)[0] + 1  # Missing values share a code.


def _refine(cells: Indices, codes: Indices) -> Indices:
    """Give a code for each pair of codes."""
    return pd.factorize(cells * (codes.max() + 1) + codes)[0]


def _repeated_rows(columns: Sequence[Any], y: Any) -> tuple[list[Any], Indices | None]:
    """Give the columns that are no identifiers, and for each row the first one that equals it."""
    kept, rows, cells = [], np.arange(len(y)), _codes(y)
    for column in columns:
        if not (shared := np.bincount(cells)[cells] > 1).any():
            return [], None
        rows, cells = rows[shared], cells[shared]
        codes = _codes(column[rows])
        unique = codes.max() == len(rows) and _codes(column).max() == len(column)
        if not unique or _are_fractions(column):
            kept.append(column)
            cells = _refine(cells, codes)
    _, first, cells = np.unique(cells, return_index=True, return_inverse=True)
    originals = np.arange(len(y))
    originals[rows] = rows[first][cells]
    return kept, originals if len(first) < len(rows) else None


def _chances(columns: list[Any], y: Any) -> Array:
    """Give the probability of each distinct row, as the other distinct rows suggest it.

    It is a product over the columns. A value has its frequency in the column or, if that is more,
    among the rows that agree so far, so that a column which others imply is no surprise.
    """
    n, chances, cells = len(y), np.ones(len(y)), np.zeros(len(y), int)
    coded = sorted(((_codes(each), each) for each in columns), key=lambda pair: -pair[0].max())
    for codes, column in [*coded, (_codes(y), y)]:
        frequency, peers = np.bincount(codes)[codes] / n, np.bincount(cells)[cells] - 1
        if column is y:  # Where no other row has these features, they may well decide the target.
            frequency[peers == 0] = 1
        elif codes.max() > _NEARLY_ALL * n and (_are_fractions(column) or _are_sentences(column)):
            frequency[frequency == 1 / n] /= n  # Their range has far more values than rows.
        cells = _refine(cells, codes)
        chances *= np.maximum(frequency, (np.bincount(cells)[cells] - 1) / np.maximum(peers, 1))
    return chances


def _sample(column: Any) -> Any:
    cells = column[:: len(column) // _SAMPLED_CELLS + 1]
    return cells[pd.notna(cells)]


def _are_fractions(column: Any) -> bool:
    return column.dtype.kind == "f" and bool((_sample(column) % 1).any())


def _are_sentences(column: Any) -> bool:
    return column.dtype == object and are_phrases(list(map(str, _sample(column))))
