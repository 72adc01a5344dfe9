"""`dfo-tune search`: from a file to a tuned pipeline."""

import sys
from argparse import Namespace

from sklearn.datasets import load_diabetes

from dfo_tune.checks import unknown_name
from dfo_tune_cli.pipelines import AUTO, check_model_name, make_pipeline, with_cleaner
from dfo_tune_cli.report import as_json, as_text
from dfo_tune_cli.saving import check_destination
from dfo_tune_cli.tables.columns import convert, make_cleaner
from dfo_tune_cli.tables.reading import read_table
from dfo_tune_cli.tables.table import TextTable
from dfo_tune_cli.task import FOLDS, make_task
from dfo_tune_cli.terminal import note, notes_unless_failing, show, warnings_as_notes
from dfo_tune_cli.tuning import Budget, tune, tune_ensemble

DEFAULT_FITS, DEFAULT_SECONDS = 100, 60  # For one model, and for an ensemble.


def search(options: Namespace) -> None:
    check_model_name(options.model)
    budget, auto = _budget(options), options.model == AUTO
    with notes_unless_failing(), warnings_as_notes():
        if options.save is not None:
            check_destination(options.save, options.file)
        table = _load(options)
        cleaner = make_cleaner(table, options.decimal, options.dates)
        frame = convert(table, cleaner)
        task = make_task(frame, str(table.target), options.task, options.scoring, keep_text=auto)
    pipeline = make_pipeline("boosting" if auto else options.model, task, options.seed)
    tuned = (tune_ensemble if auto else tune)(pipeline, task, budget)
    tuned = tuned._replace(pipeline=with_cleaner(tuned.pipeline, cleaner, list(task.X)))
    show((as_json if options.json else as_text)(task, options.model, tuned))
    if options.save is not None:
        from dfo_tune_cli.models import save_model  # skops imports all of scikit-learn.

        loader = save_model(tuned.pipeline, options.save)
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


def _load(options: Namespace) -> TextTable:
    if options.file is None:
        frame = load_diabetes(as_frame=True, scaled=False).frame
        target = (options.target or "target").casefold()
        if target not in frame:
            raise ValueError(
                f"No FILE was given. In the example data: {unknown_name('column', target, frame)}"
            )
        note("No FILE was given, so this is scikit-learn's diabetes data.")
        return TextTable(frame, target, "")
    if options.target is None:
        raise ValueError("Name the column to predict with --target COLUMN.")
    return read_table(options.file, options.encoding, options.target)
