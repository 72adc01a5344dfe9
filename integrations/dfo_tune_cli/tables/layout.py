"""Where a table is among a file's rows: its header, its columns, and the rows that are not data."""

import re
from collections.abc import Iterator, Sequence
from itertools import accumulate, count
from typing import Any

import numpy as np
import pandas as pd
from pyarrow import compute as pc

from dfo_tune_cli.terminal import note
from dfo_tune_sklearn.tables.cells import as_text, split_quantities
from dfo_tune_sklearn.tables.names import name_key
from dfo_tune_sklearn.tables.numbers import PLAIN, read_numbers

HEAD_ROWS = 100  # The header is among them.
_TOTAL = re.compile(r"((grand )?totals?|sum):?", re.IGNORECASE)
# A marker, a label or a sentence.
_REMARK = re.compile(r"^(?:[*(`\u2020]|#(?![A-Z/0!?]+$))|[^\W\d]{2}:|(?: [^ ]+){3}")
_FEWEST_SUMMED, _ROUNDING = 5, 1e-3
_RECENT, _SHOWN = 1000, 5  # Rows.


def find_header(rows: Sequence[Sequence[Any]], names: Sequence[Any]) -> tuple[tuple[int, ...], int]:
    """Give a score by which to compare files' first rows, and the position of their header.

    That is the first row with the most of some names, of those that have two of them or fill over
    half of the usual width. A title fills less.
    """
    wanted = set(map(name_key, names))
    filled = [sum(cell is not None and as_text(cell) != "" for cell in row) for row in rows]
    usual = np.median([each for each in filled if each] or [0])
    found = [len(wanted.intersection(map(name_key, row))) for row in rows]
    if not (wide := [i for i, each in enumerate(filled) if each > usual / 2 or found[i] > 1]):
        return (-1,), 0
    row = max(wide, key=found.__getitem__)
    alike = sum(len(each) == len(rows[row]) > 1 for each in rows[row:])
    return (found[row], filled[row] > 1, -wide.index(row), alike, filled[row]), row


def tidy(cells: pd.DataFrame, header: Sequence[Any], wanted: Sequence[Any]) -> pd.DataFrame:
    """Name the columns under a header, and leave out those without a name and what is no data."""
    names = {i: name for i, name in enumerate(map(as_text, header)) if name}
    if len(cells) and cells.index[0] > 2:
        note(f"The header is on {cells.index.name} {cells.index[0] - 1}. All above is left out.")
    unnamed = [i for i in cells if i not in names]
    if used := sum(len(_holding(cells, {i: ""})) < len(cells) for i in unnamed):
        note(f"Left out {used} column(s) without a name.")
    empty, repeats = _holding(cells, dict.fromkeys(names, "")), _holding(cells, names)
    kept = ~cells.index.isin([*empty, *repeats])
    rows = slice(kept.sum()) if kept[: kept.sum()].all() else kept  # A slice copies nothing.
    cells = cells.drop(columns=unnamed).iloc[rows]
    _note_left_out("empty row(s)", empty[empty < max(cells.index[-1:], default=0)])
    _note_left_out("repeat(s) of the header", repeats)
    end = len(cells)
    while end > max(len(cells) - HEAD_ROWS, 1) and _is_footnote(cells.iloc[:end]):
        end -= 1
    _note_left_out("footnote(s)", cells.index[end:])
    if end > 1 and _is_total(cells.iloc[:end]):
        end -= 1
        _note_left_out("row of totals", cells.index[[end]])
    return cells.iloc[:end].set_axis(list(_numbered(list(names.values()), wanted)), axis=1)


def _numbered(names: list[str], wanted: Sequence[Any]) -> Iterator[str]:
    """Number repeated names as pandas does, unless that would hide a second wanted column."""
    keys, seen = set(map(name_key, wanted)), {name: count() for name in names}
    for name in names:
        own = f"{name}.{k}" if (k := next(seen[name])) else name
        yield name if name_key(name) in keys and name_key(own) not in keys else own


def _holding(cells: pd.DataFrame, texts: dict[int, str]) -> pd.Index:
    """Give the rows whose cells in some columns are some texts."""
    rows = np.arange(len(cells))
    for i, text in texts.items():
        found, codes = split_quantities(cells[i].iloc[rows])
        if not len(rows := rows[np.array(pc.equal(found, text))[codes]]):
            break
    return cells.index[rows]


def _is_footnote(cells: pd.DataFrame) -> bool:
    """Say whether the last row fills only its first cell, with a remark that no other row has."""
    first, *rest = cells.iloc[-1]
    lone = rest and not any(map(as_text, rest))
    return bool(lone and _REMARK.search(as_text(first)) and cells.iloc[:, 0].eq(first).sum() == 1)


def _is_total(cells: pd.DataFrame) -> bool:
    """Say whether only the last row begins with "Total", or most of its numbers are the sums."""
    last = cells.iloc[-1]
    i, first = next(((i, c) for i, c in enumerate(last) if as_text(c)), (0, ""))
    if _TOTAL.fullmatch(as_text(first)):
        return bool(cells.iloc[:, i].eq(first).sum() == 1)

    def numbers(column: pd.Series) -> list[Any]:
        texts, codes = split_quantities(column)
        return [values[codes] for values in read_numbers(texts, PLAIN).values()]

    def is_sum(column: pd.Series) -> bool:
        if len(column) > _RECENT:
            recent = np.abs(numbers(column.iloc[-_RECENT:]))
            if (recent[:, :-1] > recent[:, -1:]).any():
                return False  # A sum of so many exceeds them all, and this spares reading the rest.
        values = np.nan_to_num(numbers(column))
        near = np.abs(values[:, :-1].sum(axis=1) - values[:, -1]) < _ROUNDING * abs(values[:, -1])
        return bool(near.any() and values.any(axis=0).sum() > _FEWEST_SUMMED)

    columns = [cells.iloc[:, j] for j in np.flatnonzero(np.isfinite(numbers(last)).any(axis=0))]
    others = accumulate(not is_sum(column) for column in columns)
    return bool(columns) and all(2 * each < len(columns) for each in others)


def _note_left_out(what: str, lines: pd.Index) -> None:
    if len(lines):
        more = ", ..." * (len(lines) > _SHOWN)
        places = ", ".join(map(str, lines[:_SHOWN])) + more
        note(f"Left out {len(lines):,} {what}, on {lines.name} {places}.")
