"""From a file of any supported kind to a table. The kind is told by the content."""

import csv
import io
import zipfile
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

from dfo_tune_cli.tables.decoding import MAX_MEGABYTES, decode, read_bytes
from dfo_tune_cli.tables.table import TextTable, check_size, find_target, parse_table
from dfo_tune_cli.terminal import note
from dfo_tune_sklearn.tables.names import name_key

_UNPACKED = 10  # A workbook may unpack to this many times the limit on a file.
_HEADER_ROWS = 100


def read_table(
    path: Path, encoding: str | None, target: str | None, known: Sequence[str] = ()
) -> TextTable:
    """Read a table. Its target, or else some `known` names, show where the header is."""
    data, name = read_bytes(path), repr(str(path))
    names = known if target is None else [target]
    if data.startswith(b"PAR1"):
        return _read_parquet(data, name, target)
    if data.startswith(b"PK\x03\x04"):
        return parse_table(_sheet_as_text(data, name, names), target, known, separators=",")
    foreign = next((each for each in names if not each.isascii()), names[0])
    return parse_table(decode(data, name, foreign, encoding), target, known)


def _read_parquet(data: bytes, name: str, target: str | None) -> TextTable:
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        check_size(file.metadata.num_rows, len(file.schema_arrow))
        cells = file.read().to_pandas(date_as_object=False)
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError(f"{name} is a damaged Parquet file ({error}). Write it again.") from None
    cells = cells.reset_index(drop=not any(cells.index.names))
    cells.columns = header = list(map(str, cells.columns))
    return TextTable(cells, None if target is None else header[find_target(header, target)], "")


def _sheet_as_text(data: bytes, name: str, names: Sequence[str]) -> str:
    """Give as CSV the first visible sheet that has one of some names, or else the first."""
    import openpyxl

    try:
        size = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        too_large = size > _UNPACKED * MAX_MEGABYTES * 10**6
        options = {"read_only": True, "data_only": True}
        book = None if too_large else openpyxl.load_workbook(io.BytesIO(data), **options)
    except Exception:  # What is no workbook fails in its zip, its XML or its schema.
        raise ValueError(
            f"{name} is a zip archive or a damaged workbook. Save the table as xlsx or CSV."
        ) from None
    if book is None:
        raise ValueError(f"{name} unpacks to {size / 1e6:,.0f} MB. Give a sample of its rows.")
    sheets, wanted = (
        [s for s in book.worksheets if s.sheet_state == "visible"],
        {*map(name_key, names)},
    )
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs record a wrong size.

    def has_name(sheet: Any) -> bool:
        cells = chain.from_iterable(islice(sheet.values, _HEADER_ROWS))
        return not wanted.isdisjoint(map(name_key, cells))

    sheet = next(filter(has_name, sheets), book.worksheets[0])
    if len(sheets) > 1:
        note(f"Read the sheet {sheet.title!r} of {name}.")
    return _as_csv(sheet.values)


def _as_csv(rows: Iterable[Sequence[Any]]) -> str:
    text, width, filled = io.StringIO(), 0, 0
    writer = csv.writer(text)
    for row in rows:
        cells = ["" if cell is None else str(cell).removesuffix(" 00:00:00") for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        width, filled = max(width, len(cells)), filled + bool(cells)
        check_size(filled - 1, width)
        # A sheet leaves out a row's last empty cells, which is not the same as a row that is cut.
        writer.writerow(cells and cells + [""] * (width - len(cells)))
    return text.getvalue()
