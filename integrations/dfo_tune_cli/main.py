"""The command line: its arguments, and its errors as single lines."""

import argparse
import atexit
import gc
import math
import os
import re
import warnings
from collections.abc import Callable, Sequence
from fractions import Fraction
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from dfo_tune import __version__
from dfo_tune_cli.tables import MAX_GIGABYTES
from dfo_tune_cli.terminal import note

_FAILED, _INTERRUPTED = 2, 130
_COLLECTIONS_PER_FULL_ONE = 100  # Of the middle generation. Python's default is 10.


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    if arguments is None:  # The process is the command's own.
        _spare_full_collections()
    try:
        options = _parser().parse_args(arguments)
        if options.command == "run" and os.name != "posix":
            raise ValueError("dfo-tune run needs a Unix system. On Windows, use it within WSL.")
        # Each command imports large libraries, for which --help need not wait.
        command = getattr(
            import_module(f"dfo_tune_cli.commands.{options.command}"), options.command
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Trial settings warn by the hundred, to no purpose.
            command(options)
    except KeyboardInterrupt:
        note("Interrupted.")
        return _INTERRUPTED
    except OSError as error:
        place = f"{error.filename!r}: " if error.filename else ""
        note(f"error: {place}{error.strerror or error}.")
        return _FAILED
    except Exception as error:
        kind = "" if isinstance(error, ValueError | ImportError) else f"{type(error).__name__}: "
        note(f"error: {kind}{error}")
        return _FAILED
    return 0


def _spare_full_collections() -> None:
    """Searching the libraries' objects for garbage takes a quarter of a short command's time."""
    gc.set_threshold(*gc.get_threshold()[:2], _COLLECTIONS_PER_FULL_ONE)
    atexit.register(gc.freeze)  # The system takes all the memory back anyway.


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See {self.prog} --help.")


def _number(
    kind: Callable[[str], Any], wanted: str, allowed: Callable[[Any], bool]
) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        try:
            if allowed(value := kind(text)):
                return value
        except (ValueError, ArithmeticError):
            pass
        raise argparse.ArgumentTypeError(f"needs {wanted}, not {text!r}")

    return read


_seconds = _number(float, "a positive number of seconds", lambda s: 0 < s < math.inf)
_seed = _number(int, "a whole number from 0 to 4294967295", lambda n: 0 <= n < 2**32)
_jobs = _number(int, "a number of workers, or -1", bool)
_count = _number(float, "a positive whole number", lambda n: n > 0 and n.is_integer())
_share = _number(float, "a share between 0 and 1, such as 0.8", lambda share: 0 < share < 1)
_eps = _number(lambda text: float(Fraction(text)), "a number such as 4/255", lambda e: e >= 0)


def _radii(text: str) -> float | list[float]:
    if re.fullmatch(r"0,\d+", text):  # Was that a decimal comma?
        raise argparse.ArgumentTypeError(f"needs a decimal point, as in {text.replace(',', '.')}")
    return list(map(_eps, text.split(","))) if "," in text else _eps(text)


def _kind(text: str) -> tuple[str, str]:
    column, _, kind = text.rpartition("=")
    if not column:
        raise argparse.ArgumentTypeError(
            f"needs a column and its kind, as in zip=category: {text!r}"
        )
    return column, kind.strip().lower()


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="dfo-tune", description="Tune machine-learning systems.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    _add_run(commands.add_parser)
    _add_search(commands.add_parser)
    _add_predict(commands.add_parser)
    _add_policy(commands.add_parser)
    _add_attack(commands.add_parser)
    _add_show(commands.add_parser)
    listing = commands.add_parser("methods", help="list the methods, or describe one")
    listing.add_argument(
        "name", nargs="?", type=str.lower, metavar="NAME", help="a method or a family"
    )
    jobs = "list what method= takes in sklearn, optuna, policy or attack"
    listing.add_argument("--job", type=str.lower, help=jobs)
    return parser


def _add_show(add_command: Callable[..., argparse.ArgumentParser]) -> None:
    show = add_command(
        "show",
        help="summarize and draw a run from its checkpoint",
        description="Summarize a run from its checkpoint, which may still be being written.",
    )
    show.add_argument("checkpoint", metavar="CHECKPOINT", type=Path)
    show.add_argument("--plot", metavar="PATH", type=Path, help="draw it as a PNG, SVG or PDF")


def _add_run(add_command: Callable[..., argparse.ArgumentParser]) -> None:
    run = add_command(
        "run",
        help="tune any script by the metric that it prints",
        usage="%(prog)s --param NAME=RANGE ... --minimize METRIC [options] -- COMMAND ...",
        description="Tune a script that prints NAME=VALUE, NAME: VALUE or JSON at each checkpoint.",
    )
    add, goal = run.add_argument, run.add_mutually_exclusive_group(required=True).add_argument
    add("script", metavar="COMMAND", nargs="+", help="with each {NAME}, {seed}, {worker}, {trial}")
    ranges = "1..4, 0.0..0.5, 1e-5..0.1:log or adam,sgd; may be repeated"
    add("--param", metavar="NAME=RANGE", action="append", default=[], help=ranges)
    add("--space", metavar="FILE", type=Path, help='TOML, with lines such as layers = "1..4"')
    goal("--minimize", metavar="METRIC", help="such as val_loss")
    goal("--maximize", metavar="METRIC", help="such as eval/mean_reward")
    add("--max-evals", metavar="N", type=_count, help="trainings (default: 30, without --max-time)")
    add("--max-time", metavar="S", type=_seconds, help="seconds; a trial is not cut short for it")
    add("--timeout", metavar="S", type=_seconds, help="seconds after which a trial fails")
    add("--jobs", metavar="N", type=_jobs, default=1, help="trials at once; -1 for every core")
    add("--method", metavar="NAME", default="auto", help="such as bayes (default: auto)")
    add("--seed", metavar="N", type=_seed, default=0, help="seeds the search (default: 0)")
    add("--checkpoint", metavar="PATH", type=Path, help="record the run, or resume it")
    earlier = "learn from the checkpoints of earlier runs"
    add("--warm-start", metavar="CHECKPOINT", type=Path, nargs="+", action="extend", help=earlier)
    add(
        "--logs",
        metavar="FOLDER",
        type=Path,
        default="dfo-tune-logs",
        help="(default: %(default)s)",
    )
    add("--json", action="store_true", help="print one JSON object")


def _add_search(add_command: Callable[..., argparse.ArgumentParser]) -> None:
    search = add_command(
        "search",
        help="find the best model for a table",
        description="Tune a model on a table, and test it on held-out rows.",
    )
    add = search.add_argument
    add(
        "file",
        nargs="?",
        type=Path,
        metavar="FILE",
        help=f"CSV, TSV, Parquet or xlsx, up to {MAX_GIGABYTES} GB (default: example data)",
    )
    add("--target", metavar="COLUMN", help="the column to predict")
    add(
        "--model",
        metavar="NAME",
        type=str.lower,
        default="boosting",
        help="auto for all families; or one, such as boosting (default), forest, linear or svm",
    )
    score = search.add_mutually_exclusive_group().add_argument
    score(
        "--scoring",
        metavar="S",
        type=str.lower,
        help="a scikit-learn scorer (default: roc_auc for two classes, accuracy for more, or r2)",
    )
    score("--quantile", metavar="Q", type=_share, help="predict this quantile, by the pinball loss")
    add("--pos-label", metavar="CLASS", help="the positive class (default: 1, or the rarer one)")
    add("--drop", metavar="COLUMN", nargs="+", action="extend", default=[], help="ignore these")
    add("--max-fits", metavar="N", type=int, help="model fits (default: 100 for one family)")
    add("--max-time", metavar="S", type=_seconds, help="seconds (default: 60 for --model auto)")
    add("--seed", metavar="N", type=_seed, default=0, help="seeds splits and search (default: 0)")
    add("--jobs", metavar="N", type=_jobs, default=1, help="fits at once; -1 for every core")
    add("--save", metavar="PATH", type=Path, help="write the model, fitted on all the rows")
    add("--json", action="store_true", help="print one JSON object")
    add = search.add_argument_group("what the score is for (default: rows like these)").add_argument
    add("--groups", metavar="COLUMN", help="new values of this column, such as new patients")
    add("--time", metavar="COLUMN", help="later values of this date or number")
    add("--test", metavar="FILE", type=Path, help="the rows of this file, not a fifth of FILE's")
    add = _add_reading(search)
    add("--task", choices=["classification", "regression"])
    kinds = "read a column as a number, date, category or text; may be repeated"
    add("--kind", metavar="COLUMN=KIND", type=_kind, action="append", default=[], help=kinds)


def _add_predict(add_command: Callable[..., argparse.ArgumentParser]) -> None:
    predict = add_command(
        "predict",
        help="apply a saved model to a table",
        description="Write a column `prediction`, with a row for each row of a table.",
    )
    add = predict.add_argument
    add("model", metavar="MODEL", type=Path, help="a file from search --save, or from save()")
    add("file", metavar="FILE", type=Path, help="a CSV, TSV, Parquet or xlsx file")
    add("--output", metavar="OUT.csv", type=Path, help="(default: standard output)")
    add("--keep", metavar="COLUMN", nargs="+", action="extend", default=[], help="copy these")
    add("--proba", action="store_true", help="add each class's probability")
    add("--interval", metavar="COVERAGE", type=_share, help="add its bounds, as for 0.8")
    _add_reading(predict)


def _add_reading(command: argparse.ArgumentParser) -> Callable[..., Any]:
    add = command.add_argument_group("where the file is ambiguous").add_argument
    add("--encoding", metavar="NAME", help="such as cp1252 or utf-16 (default: UTF-8)")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--dates", choices=["day-first", "month-first", "year-first"])
    return add


def _add_policy(add_command: Callable[..., argparse.ArgumentParser]) -> None:
    policy = add_command(
        "policy",
        help="train, test or record a policy for a Gymnasium environment",
        description="Train a policy for a Gymnasium environment, or load one, and test it.",
    )
    add = policy.add_argument
    add(
        "env", metavar="ENV_ID", help="such as CartPole-v1, or MODULE:ENV_ID to import MODULE first"
    )
    add("--load", metavar="PATH", type=Path, help="test a saved policy, and train none")
    add("--episodes", metavar="N", type=_count, default=20, help="for the test (default: 20)")
    add("--gif", metavar="PATH", type=Path, help="record an episode")
    add("--max-episode-steps", metavar="N", type=int, help="(default: the environment's limit)")
    add = policy.add_argument_group("training").add_argument
    add("--max-steps", metavar="N", type=_count, help="(default: 1e6, without --max-time)")
    add("--max-time", metavar="S", type=_seconds, help="seconds")
    add("--target", metavar="R", type=float, help="stop at this mean return")
    add("--policy", type=str.lower, choices=["auto", "linear", "mlp"])
    add("--method", metavar="NAME", help="such as ppo or ars (default: auto)")
    add("--seed", metavar="N", type=_seed, default=0, help="(default: 0)")
    add("--jobs", metavar="N", type=_jobs, help="workers; -1 for every core (default: 1)")
    add("--checkpoint", metavar="PATH", type=Path, help="record the run, or resume it")
    add("--save", metavar="PATH", type=Path, help="the policy (default: ENV_ID.npz)")
    add("--curve", metavar="PATH", type=Path, help="the learning curve (default: a PNG beside it)")


def _add_attack(add_command: Callable[..., argparse.ArgumentParser]) -> None:
    attack = add_command(
        "attack",
        help="measure a classifier's black-box robustness",
        description="Search for small changes to a table's rows, or to 8-bit images, that make a "
        "classifier wrong.",
    )
    add = attack.add_argument
    add(
        "model",
        metavar="MODEL",
        help="a file from search --save, a Hugging Face name or folder, or MODULE:CALLABLE",
    )
    add("data", metavar="DATA", type=Path, help="a table, or a folder of images")
    add(
        "--eps",
        type=_radii,
        help="the greatest change, where white or a column's range is 1: 4/255, or a list such as "
        "0.01,0.05 (default: find the least)",
    )
    norms = ["linf", "l2", "l0", "patch"]
    add("--norm", type=str.lower, choices=norms, default="linf", help="(default: linf)")
    add(
        "--labels",
        metavar="WHERE",
        help="the true classes: a table's column, or for images folders, names or predictions "
        "(default: the one that fits)",
    )
    add("--target", metavar="CLASS", help="the class to reach, by number or name")
    add("--feedback", type=str.lower, choices=["scores", "labels"], default="scores")
    add("--method", metavar="NAME", default="auto", help="such as square (default: auto)")
    add("--max-queries", metavar="N", type=_count, default=1000, help="each (default: 1000)")
    add("--batch-size", metavar="N", type=_count)
    add("--seed", metavar="N", type=_seed, default=0, help="(default: 0)")
    add = attack.add_argument_group("for a table").add_argument
    add("--rows", metavar="N", type=_count, help="how many to attack (default: 200)")
    add("--freeze", metavar="COLUMN", nargs="+", action="extend", help="these may not change")
    add("--up", metavar="COLUMN", nargs="+", action="extend", help="these may only rise")
    add("--down", metavar="COLUMN", nargs="+", action="extend", help="these may only fall")
    _add_reading(attack)
    add = attack.add_argument_group("for MODULE:CALLABLE").add_argument
    add("--size", metavar="N", type=_count, help="resize and crop the images to N by N")
    add("--channels", type=int, choices=[1, 3], help="(default: 1 if all the images are grey)")
    add = attack.add_argument_group("output").add_argument
    add("--report", metavar="PAGE.html", type=Path, help="write one page with all the results")
    add("--save", metavar="PATH", type=Path, help="write the examples: a CSV file, or a folder")
    add("--picture", metavar="PATH", type=Path, help="draw some of them, with their changes")
    add("--curve", metavar="PATH", type=Path, help="draw success by queries, or accuracy by radius")
    add("--json", action="store_true", help="print one JSON object, with each input's result")
