"""What all kinds of column share: their cells as text, the marks for none, and the messages."""

import math
import re
import warnings
from collections.abc import Iterator
from decimal import Decimal
from functools import partial, reduce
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
_OFTEN_ROWS, _OFTEN_SHARE = 10, 0.2  # A spelling with either is no slip of the keyboard.
_PADDING = " \t\r\n\x00\x1a\u00a0\u3000\ufeff"
_ACCOUNTING_DASH = " -  "  # A spreadsheet pads its dash for zero to the width of the decimals.
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_LONGEST = 60  # Characters in a number or a date.


class TableWarning(UserWarning):
    """Some values were not taken at their word."""


class AmbiguityError(ValueError):
    """Values can be read in two ways. Its arguments are the cause, and the option's values."""

    def __str__(self) -> str:
        cause, option, values = self.args
        return f"{cause} Give {' or '.join(f'{option}={value!r}' for value in values)}."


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
    spellings = pa.array([*marks, *(f"{mark}." for mark in marks)], texts.type)
    return pc.is_in(pc.ascii_lower(texts), spellings).to_numpy(zero_copy_only=False)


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


def split_cells(
    column: pd.Series, *, quantities: bool = False, distinct: bool = True
) -> tuple[pa.Array, Indices]:
    """Give a column's texts, and each row's position among them. A gap's text is empty.

    They need not be `distinct` if repeats are few, since finding those takes most of the time.
    """
    if getattr(column.dtype, "storage", None) == "pyarrow" and pd.api.types.is_string_dtype(column):
        texts = pa.chunked_array(pa.array(column)).cast(pa.large_string()).fill_null("")
        texts, codes = texts.combine_chunks(), np.arange(len(column))
        if distinct:
            texts, codes = (coded := texts.dictionary_encode()).dictionary, np.array(coded.indices)
        if not pc.any(pc.starts_with(texts, " ")).as_py():
            return pc.utf8_trim(texts, _PADDING), codes
    write: Any = _as_quantity if quantities else as_text
    if column.dtype == object and pd.api.types.infer_dtype(column) != "string":
        column, write = column.map(write, na_action="ignore"), str  # Or True would count as 1.
    codes, values = pd.factorize(column)
    encoded = [write(value).encode(errors="replace") for value in values.tolist()]
    return pa.array([*encoded, ""], pa.large_string()), codes % (len(encoded) + 1)


split_quantities = partial(split_cells, quantities=True, distinct=False)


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
        if not (re.fullmatch(r"\d{1,9}", self.match[name]) and self.match[0].isascii()):
            return pc.replace_substring(self.field(name), ",", ".").cast(pa.float64()).to_numpy()
        (start, end), n, length = self.match.span(name), len(self.rows), len(self.match[0])
        characters = np.frombuffer(self.texts.buffers()[2], np.uint8, n * length).reshape(n, length)
        digits, zeros = characters.T[start:end], np.zeros(n, np.int32)
        return reduce(lambda total, digit: 10 * total + (digit - 48), digits, zeros).astype(float)


def find_shapes(texts: pa.Array, pattern: re.Pattern[str]) -> Iterator[Shape]:
    """Group the texts that match a pattern, which must treat all digits alike."""
    if not pc.all(pc.string_is_ascii(texts)).as_py():
        texts = pc.utf8_normalize(pc.utf8_slice_codeunits(texts, 0, _LONGEST + 1), "NFKC")
    *layout, data = texts.buffers()
    buffers = [*layout, pa.py_buffer(bytes(data).translate(_ZEROS))]
    shapes = pa.Array.from_buffers(texts.type, len(texts), buffers, offset=texts.offset)
    codes = shapes.dictionary_encode().indices
    order, ends = pc.sort_indices(codes).to_numpy(), np.bincount(codes).cumsum()
    for start, end, text in zip(
        [0, *ends], ends, texts.take(order[ends - 1]).tolist(), strict=False
    ):
        if len(text) <= _LONGEST and (match := pattern.fullmatch(text)):
            yield Shape(order[start:end], texts.take(order[start:end]), match)
