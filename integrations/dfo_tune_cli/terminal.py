"""Printing that keeps a user's text as text."""

import io
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from typing import Any, TextIO

_DECORATION = re.compile(r"\x1b\[\d+m|WARN: ")  # Of Gymnasium's warnings.


def show(text: str, stream: TextIO | None = None) -> None:
    """Print, escaping control characters and whatever the terminal cannot encode."""
    stream = stream or sys.stdout
    visible = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    encoding = stream.encoding or "utf-8"
    with _until_closed(stream):
        print(
            visible.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True
        )


def as_settings(params: dict[str, Any]) -> str:
    return ", ".join(f"{k}={f'{v:.6g}' if isinstance(v, float) else v}" for k, v in params.items())


def pass_on(text: str) -> None:
    """Write data for a file or another program to standard output, unchanged and in UTF-8."""
    with _until_closed(sys.stdout):
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        print(text, end="", flush=True)


@contextmanager
def _until_closed(stream: TextIO) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:  # A reader such as `head` has seen enough. The work goes on.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def note(text: str) -> None:
    """Tell of a choice that was made for the user, on one line of standard error."""
    show(f"dfo-tune: {' '.join(text.split())}", sys.stderr)


@contextmanager
def notes_unless_failing() -> Iterator[None]:
    """Hold notes back until the block has succeeded, so that an error stands alone."""
    with redirect_stderr(io.StringIO()) as held:
        yield
    for line in dict.fromkeys(held.getvalue().splitlines()):
        show(line, sys.stderr)


@contextmanager
def warnings_as_notes() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_: note(_DECORATION.sub("", str(message)))
        yield
