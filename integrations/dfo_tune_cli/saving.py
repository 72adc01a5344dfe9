"""Saving a fitted pipeline in skops's format, which unlike a pickle runs no code when loaded."""

import os
from pathlib import Path
from typing import Any

from dfo_tune.files import replace_file
from dfo_tune_cli.terminal import note


def check_writable(path: Path, flag: str) -> None:
    """Refuse a path that cannot be written, while nothing has been spent on the search."""
    name = repr(str(path))
    if path.is_dir():
        raise ValueError(f"{flag} {name} is a folder. Give a file's path.")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise ValueError(f"The folder of {flag} {name} is missing or read-only. Give another.")


def check_destination(path: Path, source: Path | None) -> None:
    check_writable(path, "--save")
    name = repr(str(path))
    if source is not None and path.exists() and path.samefile(source):
        raise ValueError(f"--save {name} would overwrite the data. Give another path.")
    if path.suffix.lower() in (".joblib", ".pkl", ".pickle"):
        note(f"{name} will be a skops file, not a pickle. Open it with skops.io.load.")


def save(pipeline: Any, path: Path) -> str:
    """Write a pipeline, and give the Python that reads it back."""
    from skops import io  # It imports all of scikit-learn, which takes a second.

    data = io.dumps(pipeline)
    replace_file(path, data)
    return f"skops.io.load({str(path)!r}, trusted={io.get_untrusted_types(data=data)})"
