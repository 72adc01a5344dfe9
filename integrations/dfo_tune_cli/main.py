"""The command line: its arguments, and its errors as single lines."""

import argparse
import math
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from dfo_tune import __version__
from dfo_tune_cli.decoding import MAX_MEGABYTES
from dfo_tune_cli.terminal import note

_FAILED, _INTERRUPTED = 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    try:
        options = _parser().parse_args(arguments)
        from dfo_tune_cli.search import search  # --help need not wait for scikit-learn.

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Trial settings warn by the hundred, to no purpose.
            search(options)
    except KeyboardInterrupt:
        note("Interrupted.")
        return _INTERRUPTED
    except OSError as error:
        place = f"{error.filename!r}: " if error.filename else ""
        note(f"error: {place}{error.strerror or error}.")
        return _FAILED
    except Exception as error:
        kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
        note(f"error: {kind}{error}")
        return _FAILED
    return 0


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See {self.prog} --help.")


def _number(kind: type, wanted: str, allowed: Callable[[Any], bool]) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        try:
            if allowed(value := kind(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"needs {wanted}, not {text!r}")

    return read


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="dfo-tune", description="Tune machine-learning systems.")
    parser.add_argument("--version", action="version", version=__version__)
    search = parser.add_subparsers(dest="command", required=True).add_parser(
        "search",
        help="tune a scikit-learn pipeline on a table",
        description="Tune a scikit-learn pipeline on a table, and test it on held-out rows.",
    )
    add = search.add_argument
    add(
        "file",
        nargs="?",
        type=Path,
        metavar="FILE",
        help=f"a CSV or TSV file of at most {MAX_MEGABYTES} MB (default: example data)",
    )
    add("--target", metavar="COLUMN", help="the column to predict")
    add(
        "--model",
        metavar="NAME",
        type=str.lower,
        default="boosting",
        help="boosting (default), forest, linear, neighbors or svm",
    )
    add(
        "--scoring",
        metavar="S",
        type=str.lower,
        help="a scikit-learn scorer (default: roc_auc for two classes, accuracy for more, or r2)",
    )
    add("--max-fits", metavar="N", type=int, help="model fits (default: 100, without --max-time)")
    seconds = _number(float, "a positive number of seconds", lambda s: 0 < s < math.inf)
    add("--max-time", metavar="S", type=seconds, help="seconds for the search")
    seed = _number(int, "a whole number from 0 to 4294967295", lambda n: 0 <= n < 2**32)
    add("--seed", metavar="N", type=seed, default=0, help="seeds splits and search (default: 0)")
    jobs = _number(int, "a number of workers, or -1", bool)
    add("--jobs", metavar="N", type=jobs, default=1, help="fits at once; -1 for every core")
    add("--save", metavar="PATH", type=Path, help="write the fitted pipeline as a skops file")
    add("--json", action="store_true", help="print one JSON object")
    add = search.add_argument_group("where the file is ambiguous").add_argument
    add("--task", choices=["classification", "regression"])
    add("--encoding", metavar="NAME", help="such as cp1251")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--dates", choices=["day-first", "month-first"])
    return parser
