"""`dfo-tune search`: from a file to a tuned and tested model."""

import sys
from argparse import Namespace

from sklearn.pipeline import Pipeline

from dfo_tune_cli.report import as_json, as_text, cautions
from dfo_tune_cli.saving import check_destination
from dfo_tune_cli.task import read_task
from dfo_tune_cli.terminal import note, notes_unless_failing, show, warnings_as_notes
from dfo_tune_cli.tuning import check_budget, tune
from dfo_tune_sklearn.saving import import_skops, save_pipeline


def search(options: Namespace) -> None:
    check_budget(options)
    with notes_unless_failing(), warnings_as_notes():
        if options.save is not None:
            check_destination(options.save, [options.file, options.test])
        task = read_task(options)
    tuned = tune(task, options)
    pipeline = Pipeline([("clean", task.cleaner), ("model", tuned.model)])
    show((as_json if options.json else as_text)(task, options, tuned, pipeline))
    if options.save is not None:
        types = import_skops().get_untrusted_types(data=save_pipeline(pipeline, options.save))
        path = repr(str(options.save))
        lines = [
            f"\n# To load the model, which was fitted on all {len(task.rows.y)} rows:",
            f"dfo_tune.load_model({path})",
            "Or, as a pipeline:",
            f"skops.io.load({path}, trusted={types})",
        ]
        show("\n# ".join(lines), sys.stderr if options.json else None)
    for caution in cautions(task, tuned):  # They come last, where they are seen.
        note(caution)
    if tuned.interrupted:  # The best so far has been reported, and the exit status still tells.
        raise KeyboardInterrupt
