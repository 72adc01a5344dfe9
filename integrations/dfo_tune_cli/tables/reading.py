"""From a file of any supported kind to its cells. Those of Parquet and xlsx keep their types."""

import io
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from openpyxl import load_workbook
from openpyxl.cell.read_only import EMPTY_CELL
from pyarrow import compute as pc
from pyarrow import parquet

from dfo_tune_cli.tables import LimitError, check_size
from dfo_tune_cli.tables.layout import HEAD_ROWS, find_header, tidy
from dfo_tune_cli.tables.text import read_text
from dfo_tune_cli.terminal import note
from dfo_tune_sklearn.tables.cells import AmbiguityError


def read_table(path: Path, encoding: str | None, names: Sequence[Any]) -> tuple[pd.DataFrame, str]:
    """Give the table that has some names in its header, and its separator if it is text."""
    check_size(path.stat().st_size)
    with path.open("rb") as file:
        read = {b"PAR1": _read_parquet, b"PK\x03\x04": _read_workbook}.get(file.peek()[:4])
        if read is None:
            return read_text(file, encoding, names)
        check_size(len(data := file.read()))
    return read(data, names), ""


@contextmanager
def ambiguities_as_flags() -> Iterator[None]:
    try:
        yield
    except AmbiguityError as error:
        cause, option, values = error.args
        flags = " or ".join(f"--{option} {value}" for value in values)
        raise ValueError(f"{cause} Give {flags} to say which.") from None


@contextmanager
def _damage_named(kind: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # A damaged file can fail in any way.
        if isinstance(error, LimitError):
            raise
        raise ValueError(f"The {kind} is not sound: {error}. Open it, and save it again.") from None


def _read_parquet(data: bytes, names: Sequence[Any]) -> pd.DataFrame:
    """Keep repeated texts as references to one, so that their size is known before they expand."""
    with _damage_named("Parquet file"):
        file = parquet.ParquetFile(pa.BufferReader(data))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        chunks = [(g.column(i), each) for g in groups for i, each in enumerate(file.schema)]
        size = sum(c.total_uncompressed_size + c.num_values * each.length for c, each in chunks)
        check_size(size, len(file.schema), sum(chunk.num_values for chunk, _ in chunks))
        if nested := [each.name for each in file.schema_arrow if pa.types.is_nested(each.type)]:
            note(f"Left out columns of lists or records: {repr(nested)[1:-1]}.")
        flat = {each.name: each.type for each in file.schema_arrow if each.name not in nested}
        raw = [each.path for each in file.schema if each.physical_type == "BYTE_ARRAY"]
        raw = [name for name in raw if name in flat and not pa.types.is_decimal(flat[name])]
        deltas = {c.path_in_schema for c, _ in chunks if "DELTA" in "".join(c.encodings)} & {*raw}
        batches = file.iter_batches(1000, columns=[*deltas]) if deltas else ()
        for size in accumulate(batch.nbytes for batch in batches):
            check_size(size)  # These have no dictionary, and only reading them tells their size.
        raw = [name for name in raw if name not in deltas]
        table = parquet.ParquetFile(pa.BufferReader(data), read_dictionary=raw).read(list(flat))
        parts = (part for name in raw for part in table[name].chunks)
        lengths = (pc.binary_length(part.dictionary).take(part.indices) for part in parts)
        check_size(sum(pc.sum(each, min_count=0).as_py() for each in lengths))
        labels = {pa.int64(): pd.Int64Dtype()}.get  # With gaps, they would become floats.
        cells = table.to_pandas(date_as_object=False, types_mapper=labels, ignore_metadata=True)
        listed = (file.schema_arrow.pandas_metadata or {}).get("columns", ())
    typed = len(raw) < len(flat)  # Beside other types, digits as text are meant as codes.
    for name in (name for name in raw if not pa.types.is_dictionary(flat[name])):
        distinct = np.array([*cells[name].cat.categories, None], object)
        if not (typed and all(each.isdigit() for each in distinct[:-1])):
            cells[name] = pd.Series(distinct[cells[name].cat.codes], dtype=object)
    declared = {each["field_name"] for each in listed if each["pandas_type"] == "categorical"}
    cells = cells.astype(dict.fromkeys(declared & {*cells}, "category"))
    return cells.drop(columns=cells.filter(regex=r"^__index_level_\d+__$").columns)


def _read_workbook(data: bytes, names: Sequence[Any]) -> pd.DataFrame:
    """Read the visible sheet whose header fits some names best."""

    def score(sheet: Any) -> tuple[int, ...]:
        return find_header(list(islice(_rows(sheet), HEAD_ROWS)), names)[0][:3]

    with _damage_named("xlsx workbook"):
        check_size(sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()))
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = [each for each in book.worksheets if each.sheet_state == "visible"]
        values = list(_rows(sheet := max(sheets, key=score))) or [[]]
        formulas = _rows(load_workbook(io.BytesIO(data), read_only=True)[sheet.title])
        blank = [i for i, row in enumerate(values) if None in row]
        for i, written in zip(range(max(blank, default=-1) + 1), formulas, strict=False):
            if any(a is None and b for a, b in zip(values[i], written, strict=False)):
                raise ValueError(f"a formula in row {i + 1} has no stored value")
    if len(sheets) > 1:
        note(f"Read the sheet {sheet.title!r}.")
    top, width = find_header(values[:HEAD_ROWS], names)[1], max(map(len, values))
    body = [["" if c is None else c for c in row] + [""] * (width - len(row)) for row in values]
    rows = pd.DataFrame(body, pd.RangeIndex(1, len(body) + 1, name="row"), dtype=object)
    return tidy(rows.iloc[top + 1 :], body[top], names)


def _rows(sheet: Any) -> Iterator[list[Any]]:
    """Give each row's values. None is a cell that is listed without one, as a new formula is."""
    sheet.reset_dimensions()  # Some programs record a wrong size.
    n_bytes = width = 0
    for number, row in enumerate(sheet.rows, 1):
        cells = [
            "" if c.value is None and (c is EMPTY_CELL or c.data_type != "n") else c.value
            for c in row
        ]
        n_bytes += sum(len(cell) for cell in cells if isinstance(cell, str))
        used = max((i for i, cell in enumerate(cells) if cell not in ("", None)), default=-1) + 1
        check_size(n_bytes, width := max(width, used), number * len(cells))
        yield cells
