"""The files that commands write."""

import csv
import io
import os
import re
import unicodedata
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from dfo_tune.files import replace_file
from dfo_tune_cli.terminal import note

_FORMULA = re.compile(r"\s*[-+=@]|[\t\r]")
_HARMLESS = re.compile(
    r"[-+]\d+([.,]\d+)?(e[-+]?\d+)?%?|[-+]+", re.ASCII
)  # Numbers and bare signs.


def check_writable(path: Path, flag: str) -> None:
    """Refuse a path that cannot be written, while nothing has been spent on the search."""
    name = repr(str(path))
    if path.is_dir():
        raise ValueError(f"{flag} {name} is a folder. Give a file's path.")
    if path.exists() and not os.access(path, os.W_OK):
        raise ValueError(f"{flag} {name} is read-only. Give another path.")
    if not (path.exists() or os.access(path.resolve().parent, os.W_OK | os.X_OK)):
        raise ValueError(f"The folder of {flag} {name} is missing or read-only. Give another.")


def check_outputs(
    options: Namespace, names: list[str], *, figures: list[str], inputs: Iterable[str] = ()
) -> None:
    """Refuse the paths in some options if they clash, or cannot be written as what they are."""
    seen = {_identity(path): name for name in inputs if (path := getattr(options, name))}
    for name in names:
        if (path := getattr(options, name)) is None:
            continue
        check_writable(path, f"--{name}")
        if (other := seen.setdefault(_identity(path), name)) != name:
            raise ValueError(f"--{other} and --{name} are both {str(path)!r}. Change one.")
        if name in figures and path.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise ValueError(f"--{name} {str(path)!r} must end in .png, .svg or .pdf.")


def _identity(path: Path) -> object:
    """Give what all the names of a file share."""
    return (path.stat().st_dev, path.stat().st_ino) if path.is_file() else path.resolve()


def check_csv(path: Path | None, flag: str) -> None:
    if path is not None and path.suffix.lower() in (".xlsx", ".parquet"):
        raise ValueError(f"{flag} {str(path)!r} will be a CSV file. End it in .csv.")


def as_csv(rows: list[list[Any]]) -> str:
    """Write rows so that a spreadsheet takes no text for a formula."""
    if (cells := [list(map(_as_cell, row)) for row in rows]) != rows:
        note("Texts that a spreadsheet would take for formulas begin with an apostrophe.")
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(cells)
    return text.getvalue()


def _as_cell(value: Any) -> Any:
    text = isinstance(value, str) and not _HARMLESS.fullmatch(value)
    return f"'{value}" if text and _FORMULA.match(unicodedata.normalize("NFKC", value)) else value


def save_figure(figure: Any, path: Path) -> None:
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=120)
    replace_file(path, image.getvalue())


def check_destination(path: Path, sources: list[Path | None]) -> None:
    check_writable(path, "--save")
    name = repr(str(path))
    if path.exists() and any(path.samefile(each) for each in sources if each is not None):
        raise ValueError(f"--save {name} would overwrite the data. Give another path.")
    if path.suffix.lower() in (".joblib", ".pkl", ".pickle"):
        note(f"{name} will be a skops file, not a pickle. Open it with dfo_tune.load_model.")
