"""Reading a metric from what a script prints.

The output comes as frames: pieces that end in a line feed, or in the carriage return with which a
progress bar redraws its line.
"""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

DECORATION = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|\x08")
_QUALIFIER = "best|train|training|val|valid|validation|eval|test"  # "val loss" is not "loss".
_NAME = rf"(?:(?:{_QUALIFIER}) )?[^\W\d](?:\.?[\w/@-])*+"
_NUMBER = (
    r"[-+]?(?:(?>[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?|\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?+(?![.,]?\d)"
    r"|(?:nan|inf|infinity)\b)"
)
_WRAPPER = r"""(?:[\w.]+\()?[\['"]?"""  # As in tensor(0.5) and '0.5'.
_NESTED_REDRAW = "\x1b[A\n"  # A bar below another goes up a line, and down again.
_TABLE_ROW = re.compile(r"\| ( *)(\S+) +\| (\S*) +\|\s*")  # Of Stable-Baselines3's logger.


def read_curve(frames: Iterable[str], metric: str) -> Iterator[float]:
    """Give a metric's value at each checkpoint.

    That is the last value that each line shows. A bar that holds every value for several frames
    gives each of them, and one whose value runs with the batches gives only its last.
    """
    wanted, shown, n_frames, running = _key(metric), "", 0, False
    for frame, pairs in _pairs(frames, metric):
        if value := next((value for name, value in pairs[::-1] if _key(name) == wanted), ""):
            if shown and value != shown:
                running, n_frames = running or n_frames == 1, 0
                if not running:
                    yield float(shown)
            shown, n_frames = value, n_frames + 1
        if shown and frame.endswith("\n") and not frame.endswith(_NESTED_REDRAW):
            yield float(shown)
            shown, n_frames, running = "", 0, False
    if shown:
        yield float(shown)


def printed_names(frames: Iterable[str], metric: str) -> list[str]:
    names = {_key(name): name for _, pairs in _pairs(frames, metric) for name, _ in pairs}
    return list(names.values())


def full_name(metric: str, names: list[str]) -> str | None:
    """Give the one name that is the metric's with a section before it, such as `rollout/`."""
    found = [
        name for name in names if _key(name).endswith((f".{_key(metric)}", f" {_key(metric)}"))
    ]
    return found[0] if len(found) == 1 else None


def _key(name: str) -> str:
    return name.casefold().replace("/", ".")


def _pairs(frames: Iterable[str], metric: str) -> Iterator[tuple[str, list[tuple[str, str]]]]:
    """Give each frame with its names and numbers. The metric's name may have any characters."""
    name, section = rf"(?<![\w/@-])(?<!\w\.)({re.escape(metric)}|{_NAME})", ""
    pair = re.compile(rf"""{name}['"]?\s*+[=:]\s*+{_WRAPPER}({_NUMBER})""", re.IGNORECASE)
    for frame in frames:
        text = DECORATION.sub("", frame)
        if row := _TABLE_ROW.fullmatch(text):
            section = row[2] if row[2].endswith("/") else section if row[1] else ""
            text = f"{section}{row[2]}={row[3]}"
        elif (start := text.find('{"')) >= 0:
            with suppress(ValueError, RecursionError):
                record, end = json.JSONDecoder().raw_decode(text, start)
                text = "; ".join([text[:start], *_flatten(record), text[end:]])
        yield frame, [(name, value.replace(",", "")) for name, value in pair.findall(text)]


def _flatten(record: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}={value}"
