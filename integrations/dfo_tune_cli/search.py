"""`dfo-tune search`: from a file to a tuned pipeline."""

import sys
from argparse import Namespace

import pandas as pd
from sklearn.datasets import load_diabetes

from dfo_tune.checks import unknown_name
from dfo_tune_cli.columns import convert
from dfo_tune_cli.decoding import read_text
from dfo_tune_cli.pipelines import make_pipeline
from dfo_tune_cli.report import as_json, as_text
from dfo_tune_cli.saving import check_destination, save
from dfo_tune_cli.table import parse_table
from dfo_tune_cli.task import FOLDS, make_task
from dfo_tune_cli.terminal import note, notes_unless_failing, show
from dfo_tune_cli.tuning import tune

DEFAULT_FITS = 100


def search(options: Namespace) -> None:
    max_fits = options.max_fits
    if max_fits is None and options.max_time is None:
        max_fits = DEFAULT_FITS
    if max_fits is not None and max_fits < FOLDS:
        raise ValueError(
            f"--max-fits {max_fits} cannot score one candidate. Give at least {FOLDS}, one a fold."
        )
    with notes_unless_failing():
        if options.save is not None:
            check_destination(options.save, options.file)
        task = make_task(*_load(options), options.task, options.scoring)
        pipeline = make_pipeline(options.model, task, options.seed)
    tuned = tune(pipeline, task, max_fits, options.max_time, options.seed, options.jobs)
    show((as_json if options.json else as_text)(task, options.model, tuned))
    if options.save is not None:
        loader = save(tuned.pipeline, options.save)
        show(f"\n# To load the fitted pipeline:\n# {loader}", sys.stderr if options.json else None)
    if tuned.interrupted:  # The best so far has been reported, and the exit status still tells.
        raise KeyboardInterrupt


def _load(options: Namespace) -> tuple[pd.DataFrame, str]:
    if options.file is None:
        frame = load_diabetes(as_frame=True, scaled=False).frame
        target = (options.target or "target").casefold()
        if target not in frame:
            raise ValueError(
                f"No FILE was given. In the example data: {unknown_name('column', target, frame)}"
            )
        note("No FILE was given, so this is scikit-learn's diabetes data.")
        return frame, target
    if options.target is None:
        raise ValueError("Name the column to predict with --target COLUMN.")
    table = parse_table(read_text(options.file, options.target, options.encoding), options.target)
    return convert(table, options.decimal, options.dates), table.target
