"""A CSV or TSV file's cells, as text. pyarrow parses them."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute as pc
from pyarrow import csv as arrow_csv

from dfo_tune_cli.tables import check_size
from dfo_tune_cli.tables.layout import HEAD_ROWS, find_header, tidy
from dfo_tune_cli.terminal import note

_SEPARATORS = ",\t;|"
_SOURCE = re.compile(r"(?:sources?|notes?): ", re.IGNORECASE)  # Its commas separate no cells.
_BLOCK = 2**22  # Bytes that are parsed at once, and so the most in a row.


def read_text(file: Any, encoding: str | None, names: Sequence[Any]) -> tuple[pd.DataFrame, str]:
    """Give the cells under the header that has some names, by line, and the separator."""
    data = _as_utf8(file, encoding)
    csv.field_size_limit(_BLOCK)
    head = data[: data.rfind(b"\n", 0, _BLOCK) + 1]
    heads = {each: list(islice(_reader(head, each), HEAD_ROWS)) for each in _SEPARATORS}
    found = {each: find_header(rows, names) for each, rows in heads.items()}
    score, top = found[separator := max(found, key=lambda each: found[each][0])]
    if score < (0,) or "\x00" in "".join(header := heads[separator][top]):
        raise ValueError("The file holds no table as UTF-8 text. Check it, or give its --encoding.")
    skipped = _reader(data, separator)
    next(islice(skipped, top, None))
    start = sum(map(len, islice(io.BytesIO(data), skipped.line_num)))
    data += b"\n" * (start == len(data))  # pyarrow refuses a file without rows.
    try:
        cells = _parse(data, start, skipped.line_num + 1, separator, len(header))
    except (pa.ArrowInvalid, csv.Error):  # A row is longer than a block, as after an open quote.
        list(_first_lines(data[start:], separator, skipped.line_num + 1))
        raise ValueError(f"A row is over the limit of {_BLOCK >> 20} MB. Shorten it.") from None
    return tidy(cells, header, names), separator


def _as_utf8(file: Any, encoding: str | None) -> bytes:
    data = io.BytesIO()
    try:
        with io.TextIOWrapper(file, encoding or "utf-8") as text:
            while block := text.read(_BLOCK):
                data.write((block if data.tell() else block.removeprefix("\ufeff")).encode())
                check_size(data.tell())
    except LookupError:
        raise ValueError(f"Unknown --encoding {encoding!r}. Give one such as cp1252.") from None
    except UnicodeError:
        raise ValueError(
            f"The file is not text in {encoding or 'UTF-8'}. Save it as CSV in UTF-8, or name its "
            "encoding, as in --encoding cp1252 or --encoding utf-16."
        ) from None
    return whole if (whole := data.getvalue()).endswith(b"\n") else whole + b"\n"


def _reader(data: bytes, separator: str, *, strict: bool = False) -> Any:
    lines = io.TextIOWrapper(io.BytesIO(data), "utf-8")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _parse(data: bytes, start: int, first_line: int, separator: str, width: int) -> pd.DataFrame:
    """Give a row for each record from a byte on. One that is too short ends in empty cells."""
    ragged: dict[int, list[str]] = {}
    check_size(0, width, width * (n_lines := data.count(b"\n", start)))

    def set_aside(row: Any) -> str:
        cells = next(_reader(row.text.encode(), separator))
        ragged[row.number - 1] = [row.text] if _SOURCE.match(row.text) else cells
        return "skip"

    schema = pa.schema((str(i), pa.large_string()) for i in range(width))
    options = {"newlines_in_values": True, "ignore_empty_lines": False}
    table = arrow_csv.read_csv(
        pa.BufferReader(pa.py_buffer(data)[start:]),
        arrow_csv.ReadOptions(use_threads=False, block_size=_BLOCK, column_names=schema.names),
        arrow_csv.ParseOptions(delimiter=separator, invalid_row_handler=set_aside, **options),
        arrow_csv.ConvertOptions(column_types=schema, check_utf8=False),
    )
    lines = first_line + np.arange(len(table) + len(ragged))
    if len(lines) != n_lines or pc.any(pc.ends_with(table[-1][-1:], "\n")).as_py():
        lines = np.fromiter(_first_lines(data[start:], separator, first_line), int)[: len(lines)]
        if len(spanning := lines[np.diff(lines, append=first_line + n_lines) > 1]):
            note(f"Quotes make {len(spanning):,} row(s) span lines, first on line {spanning[0]}.")
    for i, row in ragged.items():
        if any(map(str.strip, row[width:])):
            raise ValueError(
                f"Line {lines[i]} has {len(row)} cells, but the header has {width}. Put quotes "
                "around any cell that holds the separator."
            )
    if ragged:
        padded = zip(*((row + [""] * width)[:width] for row in ragged.values()), strict=True)
        places = np.append(np.delete(np.arange(len(lines)), list(ragged)), list(ragged))
        table = pa.concat_tables([table, pa.table(list(padded), schema=schema)])
        table = table.take(places.argsort())
    short = [lines[i] for i, row in ragged.items() if len(row) < width and "".join(row).strip()]
    if short:
        note(f"{len(short):,} row(s) end early, first on line {short[0]}. The rest is missing.")
    cells = table.to_pandas(types_mapper=pd.ArrowDtype).set_axis(range(width), axis=1)
    return cells.set_axis(pd.Index(lines, name="line"))


def _first_lines(data: bytes, separator: str, first_line: int) -> Iterator[int]:
    """Give the line on which each record begins, where some span several, or a quote is open."""
    reader, line = _reader(data, separator, strict=True), first_line
    while True:
        try:
            next(reader)
        except StopIteration:
            return
        except csv.Error as error:
            if "expected after" not in str(error) or first_line + reader.line_num > line + 1:
                cause = f"is not closed, or a cell there is over {_BLOCK >> 20} MB"
                raise ValueError(f"A quote on line {line} {cause}. Close or remove it.") from None
        yield line
        line = first_line + reader.line_num
