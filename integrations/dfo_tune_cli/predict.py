"""`dfo-tune predict`: from a saved model and a table to a file of predictions."""

import csv
import io
import re
import unicodedata
from argparse import Namespace
from typing import Any

from dfo_tune.files import replace_file
from dfo_tune_cli.columns import ambiguities_as_flags
from dfo_tune_cli.models import load_model
from dfo_tune_cli.reading import read_table
from dfo_tune_cli.saving import check_outputs
from dfo_tune_cli.terminal import note, notes_unless_failing, show, warnings_as_notes

_FORMULA = re.compile(r"\s*[-+=@]|[\t\r]")
_PLAIN_NUMBER = re.compile(r"-\d+(\.\d+)?(e[-+]?\d+)?", re.ASCII)


def predict(options: Namespace) -> None:
    with notes_unless_failing(), warnings_as_notes():
        check_outputs(options, ["output"], figures=[], inputs=["model", "file"])
        if options.output is not None and options.output.suffix.lower() in (".xlsx", ".parquet"):
            raise ValueError(
                f"--output {str(options.output)!r} will be a CSV file. End it in .csv."
            )
        model = load_model(options.model)
        cleaner = model[0]
        table = read_table(options.file, options.encoding, None, cleaner.columns_)
        cleaner.decimal_ = options.decimal or cleaner.decimal_
        cleaner.orders_ = [options.dates or order for order in cleaner.orders_]
        with ambiguities_as_flags():
            predictions = model.predict(table.cells).tolist()
        cells = list(map(_as_cell, predictions))
        if cells != predictions:
            note("Labels that a spreadsheet would take for formulas begin with an apostrophe.")
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([cell] for cell in ["prediction", *cells])
    if options.output is None:
        return show(text.getvalue().removesuffix("\n"))
    replace_file(options.output, text.getvalue().encode())
    return note(f"Wrote {len(cells):,} prediction(s) to {str(options.output)!r}.")


def _as_cell(value: Any) -> Any:
    text = isinstance(value, str) and not _PLAIN_NUMBER.fullmatch(value)
    return f"'{value}" if text and _FORMULA.match(unicodedata.normalize("NFKC", value)) else value
