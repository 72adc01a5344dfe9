"""What all kinds of column share: their cells as text, the marks for none, and the messages."""

import math
import re
import warnings
from collections.abc import Iterator
from decimal import Decimal
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute as pc

from dfo_tune.types import Array, Indices, Mask

Reading = dict[str, Any]  # How a column is read, as plain data. Its "kind" decides the other keys.

MARKS = frozenset(
    {"", "-", "--", "\u2013", "\u2014", ".", "?", "na", "n/a", "n.a.", "nan", "null", "<na>", "nat"}
    | {"#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!", "\\n", "none"}
    | {"#n/a n/a", "#na", "-nan", "1.#ind", "-1.#ind", "1.#qnan", "-1.#qnan"}
)
_NO_VALUE = MARKS | {"missing", "unknown", "inf", "-inf", "+inf"}  # Among numbers and dates.
FEWEST_ROWS = 3  # A model stores no value that fewer rows have, since it could identify them.
_OFTEN_ROWS, _OFTEN_SHARE = 10, 0.2  # A spelling with either is no slip of the keyboard.
_PADDING = " \t\r\n\x00\x1a\u00a0\u3000\ufeff"
_ACCOUNTING_DASH = " -  "  # A spreadsheet pads its dash for zero to the width of the decimals.
# Arrow's arguments are built once, since that takes longer than a call on a few cells.
_SPACE, _TRIM = pc.MatchSubstringOptions(" "), pc.TrimOptions(_PADDING)
_NO_TEXT, _NULL = pa.scalar("", pa.large_string()), pa.scalar(None, pa.large_string())
_NO_CODE = pa.scalar(-1, pa.int32())
_MARK_TEXTS = {m: pa.array([*m, *(f"{t}." for t in m)], _NO_TEXT.type) for m in (MARKS, _NO_VALUE)}
_FIRST = 1000  # Cells.
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_POWERS = 10.0 ** np.arange(9)[::-1]
_LONGEST = 60  # Characters in a number or a date.


class TableWarning(UserWarning):
    """Some values were not taken at their word."""


class AmbiguityError(ValueError):
    """Values can be read in two ways. Its arguments are the cause, and the option's values."""

    def __str__(self) -> str:
        cause, option, values = self.args
        return f"{cause} Give {' or '.join(f'{option}={value!r}' for value in values)}."


class Column(NamedTuple):
    """What is used of a Series, which takes longer to build than a few cells take to read."""

    name: Any
    array: Any  # Of NumPy or pandas.
    table: pd.DataFrame

    @property
    def series(self) -> pd.Series:
        return pd.Series(self.array, self.table.index, self.array.dtype, self.name, copy=False)


def warn(message: str) -> None:
    warnings.warn(message, TableWarning, stacklevel=2)


def name_cell(column: pd.Series, rows: Mask) -> str:
    """Say where the first of some cells is and what it holds. An index may be named "line"."""
    cells = column.iloc[[rows.argmax()]].astype(object)
    unit = "line" if cells.index.name == "line" else "row"
    return f"{unit} {cells.index[0]} has {cells.iloc[0]!r:.60}"


def is_often(counts: Any, n_rows: int) -> Any:
    return (counts >= _OFTEN_ROWS) | ((counts > 1) & (counts >= _OFTEN_SHARE * n_rows))


def are_marks(texts: pa.Array, marks: frozenset[str] = _NO_VALUE) -> Mask:
    return pc.is_in(pc.ascii_lower(texts), _MARK_TEXTS[marks]).to_numpy(zero_copy_only=False)


def as_text(value: Any) -> str:
    """Give a cell's text, less the spaces and quotes that a parser leaves after ", "."""
    if isinstance(value, float | np.floating) and value.is_integer() and abs(float(value)) < 2**53:
        return str(int(value))
    text = str(value).strip(_PADDING)
    quoted = len(text) > 1 and text[0] == text[-1] == '"' and str(value)[0].isspace()
    return text[1:-1].replace('""', '"').strip() if quoted else text


def _as_quantity(value: Any) -> str:
    """Give the same, but write a typed number so that either decimal mark reads it alike."""
    fractional = isinstance(value, float | np.floating) and not value.is_integer()
    if (fractional or isinstance(value, Decimal)) and math.isfinite(value):
        sign, digits, exponent = Decimal(str(value)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    text = as_text(value)
    return "0" if text == "-" and value.startswith(_ACCOUNTING_DASH) else text


def distinct_texts(cells: Any, write: Any = as_text) -> tuple[list[str], Indices]:
    """Give the distinct texts of a Series or an array, and each row's position among them.

    The last text is empty, and stands for the gaps.
    """
    if (arrow := _in_arrow(cells)) is not None:
        coded = arrow.dictionary_encode()
        codes, values = pc.coalesce(coded.indices, _NO_CODE).to_numpy(), coded.dictionary.tolist()
    else:
        if cells.dtype == object and pd.api.types.infer_dtype(cells) != "string":
            pairs = zip(cells, pd.isna(cells), strict=True)  # Or True would count as 1.
            cells, write = np.array([None if gap else write(c) for c, gap in pairs], object), str
        codes, values = pd.factorize(cells)
        values = np.asarray(values, object)
    texts = [write(value).encode(errors="replace").decode() for value in values]
    return [*texts, ""], codes % (len(texts) + 1)


def _in_arrow(cells: Any) -> pa.Array | None:
    """Give cells that pandas already keeps as Arrow's text."""
    dtype = cells.dtype
    if getattr(dtype, "storage", None) != "pyarrow" or not pd.api.types.is_string_dtype(dtype):
        return None
    texts = pa.array(cells)
    texts = texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts
    return texts if texts.type == _NO_TEXT.type else texts.cast(_NO_TEXT.type)


def split_cells(cells: Any, write: Any = as_text) -> tuple[pa.Array, Indices]:
    """Give the same in Arrow, but with any repeats that it would take long to find."""
    texts = _in_arrow(cells)
    if texts is not None and not pc.starts_with(texts, options=_SPACE).true_count:
        return pc.utf8_trim(pc.coalesce(texts, _NO_TEXT), options=_TRIM), np.arange(len(texts))
    distinct, codes = distinct_texts(cells, write)
    return pa.array(distinct[: codes.max(initial=0) + 1], pa.large_string()), codes


split_quantities = partial(split_cells, write=_as_quantity)


def cast_all(texts: pa.Array, type_: pa.DataType) -> Any:
    """Give the values if Arrow reads all texts but the empty ones, as in most tables, or None."""
    filled = pc.not_equal(texts, _NO_TEXT)
    texts = pc.if_else(filled, texts, _NULL) if filled.false_count else texts
    try:
        if len(texts) > _FIRST:  # A long cast fails slowly.
            texts[:_FIRST].cast(type_)
        return texts.cast(type_).to_numpy(zero_copy_only=False, writable=True)
    except pa.ArrowInvalid:
        return None


class Shape(NamedTuple):
    """Texts that differ only in their digits, so that one match locates the fields of them all."""

    rows: Indices
    texts: pa.Array
    match: re.Match[str]

    def field(self, name: str) -> pa.Array:
        span = self.match.span(name)
        return (
            self.texts if span == self.match.span() else pc.utf8_slice_codeunits(self.texts, *span)
        )

    def number(self, name: str) -> Array:
        """Give a field's values, which are zero if it is absent."""
        if self.match[name] is None:
            return np.zeros(len(self.rows))
        (start, end), n, length = self.match.span(name), len(self.rows), len(self.match[0])
        if not (self.match[name].isdigit() and end - start < 10 and self.match[0].isascii()):
            return pc.replace_substring(self.field(name), ",", ".").cast(pa.float64()).to_numpy()
        characters = np.ndarray((n, length), np.uint8, self.texts.buffers()[2])
        return (characters[:, start:end] & 15) @ _POWERS[start - end :]


def find_shapes(texts: pa.Array, pattern: re.Pattern[str]) -> Iterator[Shape]:
    """Group the texts that match a pattern, which must treat all digits alike."""
    if pc.string_is_ascii(texts).false_count:
        texts = pc.utf8_normalize(pc.utf8_slice_codeunits(texts, 0, _LONGEST + 1), "NFKC")
    *layout, data = texts.buffers()
    buffers = [*layout, pa.py_buffer(bytes(data).translate(_ZEROS))]
    shapes = pa.Array.from_buffers(texts.type, len(texts), buffers, offset=texts.offset)
    codes = shapes.dictionary_encode().indices
    order, ends = pc.sort_indices(codes).to_numpy(), np.bincount(codes.to_numpy()).cumsum()
    for rows in (order[start:end] for start, end in pairwise([0, *ends.tolist()])):
        if len(text := texts[rows[-1]].as_py()) <= _LONGEST and (match := pattern.fullmatch(text)):
            yield Shape(rows, texts.take(pa.array(rows)), match)
