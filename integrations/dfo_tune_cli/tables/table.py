"""From the text of a CSV or TSV file to a table of text cells."""

import csv
import io
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import pandas as pd

from dfo_tune.checks import unknown_name
from dfo_tune_cli.terminal import note
from dfo_tune_sklearn.tables.names import name_key

MAX_COLUMNS = 5000
MAX_CELLS = 20_000_000

_SEPARATORS = ",\t;|"
_SAMPLE_ROWS = 100  # The header and the separator are told from this many.

Row = tuple[int, list[str]]  # With its line number.


class TextTable(NamedTuple):
    cells: pd.DataFrame  # Text, indexed by line number, unless the file has types of its own.
    target: str | None  # As the file spells it.
    separator: str


class _Layout(NamedTuple):
    """A way to read a file. Of two, the greater is the likelier."""

    has_target: bool
    regularity: float
    width: int
    separator: str
    header_row: int


def parse_table(
    text: str, target: str | None, known: Sequence[str] = (), separators: str = _SEPARATORS
) -> TextTable:
    """Find the separator and the header, by the target or `known` names, and collect the rows."""
    lines = io.StringIO(text, newline=None)
    wanted = {name_key(name) for name in (known if target is None else [target])}
    fewest = min(len(known), 2) if target is None else 2
    layout = max(_layout(lines, separator, wanted, fewest) for separator in separators)
    if layout.width < fewest:
        raise ValueError(
            "The file holds no table. It needs a header and at least two columns, separated by "
            "commas, tabs, semicolons or bars."
        )
    check_size(0, layout.width)
    rows = islice(_rows(lines, layout.separator), layout.header_row, None)
    header = next(rows)[1]
    position = None if target is None else find_target(header, target)
    body = _body(rows, header)
    names = _distinct(header)
    index = pd.Index(list(body), name="line")
    cells = pd.DataFrame(list(body.values()), index=index, columns=names, dtype=object)
    unnamed = [name for name, given in zip(names, header, strict=True) if not given]
    if used := [name for name in unnamed if cells[name].ne("").any()]:
        note(f"Left out {len(used)} column(s) without a name.")
    if target is None and len(body) and (skipped := _count_empty_rows(lines, layout, index)):
        note(f"Left out {skipped} row(s) whose cells are all empty.")
    spelt = None if position is None else names[position]
    return TextTable(cells.drop(columns=unnamed), spelt, layout.separator)


def check_size(n_rows: int, n_columns: int) -> None:
    if n_columns > MAX_COLUMNS:
        raise ValueError(f"The table is over the limit of {MAX_COLUMNS:,} columns. Give fewer.")
    if n_rows * n_columns > MAX_CELLS:
        raise ValueError(f"The table is over the limit of {MAX_CELLS:,} cells. Give a sample.")


def _count_empty_rows(lines: io.StringIO, layout: _Layout, kept: pd.Index) -> int:
    """Count those before the last row, since they shift the predictions against the file's rows."""
    lines.seek(0)
    above = islice(lines, kept[0] - 1, kept[-1])
    return sum(not line.strip(f'{layout.separator}" \n') for line in above)


def _rows(lines: io.StringIO, separator: str) -> Iterator[Row]:
    """Give the rows that are not empty, from the first line on."""
    lines.seek(0)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"Line {line} cannot be read ({error}). Check its quotes.") from None


def _layout(lines: io.StringIO, separator: str, wanted: set[str], fewest: int) -> _Layout:
    try:
        sample = [cells for _, cells in islice(_rows(lines, separator), _SAMPLE_ROWS)]
    except ValueError:  # Under the wrong separator, one wide row is one overlong cell.
        sample = []
    if not sample:
        return _Layout(False, 0, 0, separator, 0)
    filled = [sum(map(bool, cells)) for cells in sample]
    usual = sorted(filled)[len(filled) // 2]
    # A title fills few of the columns, even if it is padded to the table's width.
    wide = [i for i, count in enumerate(filled) if count >= fewest and count > usual / 2]
    named = [i for i in wide if not wanted.isdisjoint(map(name_key, sample[i]))]
    if not wide:
        return _Layout(False, 0, 1, separator, 0)
    row = (named or wide)[0]
    width = len(sample[row])
    regularity = sum(len(cells) == width for cells in sample[row:]) / len(sample)
    return _Layout(bool(named), regularity, width, separator, row)


def _body(rows: Iterator[Row], header: list[str]) -> dict[int, list[str]]:
    width, body, short = len(header), {}, []
    for line, cells in rows:
        if any(cells[width:]):
            raise ValueError(
                f"Line {line} has {len(cells)} cells, but the header has {width}. Put quotes "
                "around any cell that holds the separator."
            )
        if "\n" in cells[-1] and len(cells) < width:
            raise ValueError(f"A quote on line {line} is not closed. Close or remove it.")
        if cells == header or len(cells) == 1 < width:  # Joined files repeat it; or a footnote.
            continue
        if any(header[len(cells) :]):
            short.append(line)
        body[line] = cells[:width] + [""] * (width - len(cells))
        check_size(len(body), width)
    if short:
        note(
            f"{len(short)} row(s) end early, first on line {short[0]}. The rest counts as missing."
        )
    return body


def find_target(header: list[str], target: str) -> int:
    exact = [i for i, name in enumerate(header) if name == target]
    found = exact or [i for i, name in enumerate(header) if name_key(name) == name_key(target)]
    if not found or not header[found[0]]:
        raise unknown_name("column", target, filter(None, header))
    if len(found) > 1:
        raise ValueError(f"{len(found)} columns are named {target!r}. Rename all but the target.")
    return found[0]


def _distinct(header: list[str]) -> list[str]:
    """Number repeated names as pandas does."""
    names: dict[str, None] = {}
    repeats: Counter[str] = Counter()
    for given in header:
        name = given
        while name in names:
            repeats[given] += 1
            name = f"{given}.{repeats[given]}"
        names[name] = None
    return list(names)
