"""`dfo-tune search`: from a file to a tuned pipeline."""

import sys
from argparse import Namespace

import pandas as pd
from sklearn.datasets import load_diabetes
from sklearn.pipeline import Pipeline

from dfo_tune_cli.pipelines import AUTO, check_model_name, make_pipeline
from dfo_tune_cli.report import as_json, as_text
from dfo_tune_cli.saving import check_destination
from dfo_tune_cli.tables.reading import ambiguities_as_flags, read_table
from dfo_tune_cli.task import FOLDS, LearningTask, make_task, read_target
from dfo_tune_cli.terminal import note, notes_unless_failing, show, warnings_as_notes
from dfo_tune_cli.tuning import Budget, tune, tune_ensemble
from dfo_tune_sklearn import TableCleaner
from dfo_tune_sklearn.saving import import_skops, save_pipeline
from dfo_tune_sklearn.tables.names import find_column

DEFAULT_FITS, DEFAULT_SECONDS = 100, 60  # For one model, and for an ensemble.


def search(options: Namespace) -> None:
    check_model_name(options.model)
    budget, auto = _budget(options), options.model == AUTO
    with notes_unless_failing(), warnings_as_notes():
        if options.save is not None:
            check_destination(options.save, options.file)
        task, cleaner = _read_task(options, keep_text=auto)
    pipeline = make_pipeline("boosting" if auto else options.model, task, options.seed)
    cleaner = cleaner.select(list(task.X))
    if auto:
        tuned = tune_ensemble(
            pipeline, task, budget, dict(zip(task.X, cleaner.kinds_, strict=True))
        )
    else:
        tuned = tune(pipeline, task, budget)
    tuned = tuned._replace(pipeline=Pipeline([("clean", cleaner), *tuned.pipeline.steps]))
    show((as_json if options.json else as_text)(task, options.model, tuned))
    if options.save is not None:
        types = import_skops().get_untrusted_types(data=save_pipeline(tuned.pipeline, options.save))
        loader = f"skops.io.load({str(options.save)!r}, trusted={types})"
        show(f"\n# To load the fitted pipeline:\n# {loader}", sys.stderr if options.json else None)
    if tuned.interrupted:  # The best so far has been reported, and the exit status still tells.
        raise KeyboardInterrupt


def _budget(options: Namespace) -> Budget:
    max_fits, max_time = options.max_fits, options.max_time
    if max_fits is None and max_time is None:
        max_fits, max_time = (
            (None, DEFAULT_SECONDS) if options.model == AUTO else (DEFAULT_FITS, None)
        )
    if max_fits is not None and max_fits < FOLDS:
        raise ValueError(
            f"--max-fits {max_fits} cannot score one candidate. Give at least {FOLDS}, one a fold."
        )
    return Budget(max_fits, max_time, options.seed, options.jobs)


def _read_task(options: Namespace, keep_text: bool) -> tuple[LearningTask, TableCleaner]:
    cells, separator = _load(options)
    target = find_column(options.target or "target", list(cells))
    if cells.shape[1] < 2 or not len(cells):
        raise ValueError("The file holds no table with rows, and with a column beside the target.")
    kinds = {find_column(name, list(cells)): kind for name, kind in options.kind}
    if target in kinds:
        raise ValueError(f"{target!r} is the target. To say how it is read, give --task.")
    declared = {name: kinds.get(name) for name in cells if name != target}
    cleaner = TableCleaner(declared, options.decimal, options.dates)
    with ambiguities_as_flags():
        X = cleaner.fit_transform(cells, doubts_points=separator == ";")
        y, kind = read_target(cells[target], options, doubts_points=separator == ";")
    return make_task(X, y, kind, options.scoring, kept=kinds, keep_text=keep_text), cleaner


def _load(options: Namespace) -> tuple[pd.DataFrame, str]:
    if options.file is None:
        note("No FILE was given, so this is scikit-learn's diabetes data.")
        return load_diabetes(as_frame=True, scaled=False).frame, ""
    if options.target is None:
        raise ValueError("Name the column to predict with --target COLUMN.")
    return read_table(options.file, options.encoding, [options.target])
