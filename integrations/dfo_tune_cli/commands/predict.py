"""`dfo-tune predict`: from a saved model and a table to a file of predictions."""

import sys
from argparse import Namespace

from dfo_tune.files import replace_file
from dfo_tune_cli.models import load_model, read_table_for
from dfo_tune_cli.saving import as_csv, check_csv, check_outputs
from dfo_tune_cli.tables.reading import ambiguities_as_flags
from dfo_tune_cli.terminal import note, notes_unless_failing, pass_on, show, warnings_as_notes


def predict(options: Namespace) -> None:
    with notes_unless_failing(), warnings_as_notes():
        check_outputs(options, ["output"], figures=[], inputs=["model", "file"])
        check_csv(options.output, "--output")
        model = load_model(options.model)
        cells = read_table_for(model, options.file, options)
        with ambiguities_as_flags():
            predictions = model.predict(cells).tolist()
        text = as_csv([[cell] for cell in ["prediction", *predictions]])
    if options.output is not None:
        replace_file(options.output, text.encode())
        note(f"Wrote {len(predictions):,} prediction(s) to {str(options.output)!r}.")
    elif sys.stdout.isatty():
        show(text.removesuffix("\n"))
    else:
        pass_on(text)
