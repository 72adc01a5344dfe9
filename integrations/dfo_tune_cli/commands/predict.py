"""`dfo-tune predict`: from a saved model and a table to a file of predictions."""

import sys
from argparse import Namespace
from typing import Any

import pandas as pd

from dfo_tune.files import replace_file
from dfo_tune_cli.saving import as_csv, check_csv, check_outputs
from dfo_tune_cli.tables.reading import ambiguities_as_flags, read_table
from dfo_tune_cli.terminal import note, notes_unless_failing, pass_on, show, warnings_as_notes
from dfo_tune_sklearn.saving import load_pipeline
from dfo_tune_sklearn.tables.names import find_column

Column = tuple[str, list[Any]]


def predict(options: Namespace) -> None:
    with notes_unless_failing(), warnings_as_notes():
        check_outputs(options, ["output"], figures=[], inputs=["model", "file"])
        check_csv(options.output, "--output")
        pipeline = load_pipeline(options.model)
        if options.proba and not hasattr(pipeline, "predict_proba"):
            raise ValueError("The model gives no probabilities. Leave out --proba.")
        if options.interval and not hasattr(pipeline[-1], "predict_interval"):
            raise ValueError("The model gives no intervals. Leave out --interval.")
        cleaner = pipeline[0].declare(options.decimal, options.dates)
        cells = read_table(options.file, options.encoding, cleaner.columns_)[0]
        columns = [_as_typed(cells[find_column(name, list(cells))]) for name in options.keep]
        with ambiguities_as_flags():
            columns += _predictions(pipeline[1:], cleaner.transform(cells), options)
        names, values = zip(*columns, strict=True)
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"The output would have two columns {repeated[0]!r}. Change --keep.")
        text = as_csv([list(names), *map(list, zip(*values, strict=True))])
    if options.output is not None:
        replace_file(options.output, text.encode())
        note(f"Wrote {len(cells):,} prediction(s) to {str(options.output)!r}.")
    elif sys.stdout.isatty():
        show(text.removesuffix("\n"))
    else:
        pass_on(text)


def _as_typed(cells: pd.Series) -> Column:
    return str(cells.name), cells.astype(object).where(cells.notna(), "").tolist()


def _predictions(model: Any, table: pd.DataFrame, options: Namespace) -> list[Column]:
    columns = [("prediction", model.predict(table).tolist())]
    if options.proba:
        names = [f"probability_{each}" for each in model.classes_]
        columns += zip(names, model.predict_proba(table).T.tolist(), strict=True)
    if options.interval:
        bounds = model[-1].predict_interval(table, coverage=options.interval)
        columns += zip(["lower", "upper"], pd.DataFrame(bounds).to_numpy().T.tolist(), strict=True)
    return columns
