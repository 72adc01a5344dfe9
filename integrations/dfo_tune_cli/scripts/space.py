"""A search space as users type it, in `--param NAME=RANGE` or in a TOML file."""

import math
import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from dfo_tune.problem.spaces.dimensions import Float, Int

Range = Float | Int | dict[Any, str]  # The last gives each choice's text, as it was typed.

_NUMBER = r"[-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:e[-+]?\d+)?"
_RANGE = re.compile(rf"({_NUMBER})\s*\.\.(?!\.)\s*({_NUMBER})(\s*:\s*log)?", re.IGNORECASE)
# What is more likely a mistyped range than a list, such as 1-4, 0,1..0,5 or uniform(0,1).
_NO_LIST = re.compile(rf"\d\s*\.\.|^{_NUMBER}\s*[-:;]\s*{_NUMBER}$|:log$|[][()]|(^|,)\s*(,|$)")
_FORMS = "Give a range such as 1..4, 0.0..0.5 or 1e-5..0.1:log, or choices such as adam,sgd."


def read_space(params: list[str], file: Path | None) -> dict[str, Range]:
    """Give the ranges of a file and of the options, which take precedence."""
    entries, typed = {}, set()
    if file is not None:
        try:
            entries = dict(_flatten(tomllib.loads(file.read_text(encoding="utf-8-sig"))))
        except ValueError as error:
            example = 'lr = "1e-5..0.1:log"'
            raise ValueError(
                f"{str(file)!r} is not TOML in UTF-8: {error}. Write lines such as {example}."
            ) from None
    for param in params:
        name, _, text = map(str.strip, param.partition("="))
        if name in typed:
            raise ValueError(f"--param {name} is given twice. Keep one.")
        entries[name] = text
        typed.add(name)
    if not entries:
        raise ValueError("There is nothing to tune. Give --param NAME=RANGE, or --space FILE.")
    space = {}
    for name, entry in entries.items():
        try:
            space[name] = _read_range(entry)
        except ValueError as error:
            raise ValueError(f"Parameter {name!r}: {error}") from None
    return space


def _flatten(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, entry in table.items():
        if isinstance(entry, dict) and not entry.keys() & {"low", "high"}:
            yield from _flatten(entry, f"{prefix}{key}.")
        else:
            yield prefix + key, entry


def _read_range(entry: Any) -> Range:
    if isinstance(entry, dict):
        if entry.keys() - {"log"} != {"low", "high"} or entry.get("log") not in (None, True, False):
            raise ValueError(f"a table takes low, high and perhaps log = true, not {entry}.")
        entry = f"{entry['low']}..{entry['high']}{':log' if entry.get('log') else ''}"
    if isinstance(entry, str):
        if match := _RANGE.fullmatch(entry.strip()):
            low, high = _value(match[1]), _value(match[2])
            if (whole := isinstance(low + high, int)) and (low, high) == (0, 1):
                raise ValueError("0..1 is ambiguous. Give 0.0..1.0 for real numbers, or 0,1.")
            return (Int if whole else Float)(low, high, log=bool(match[3]))
        if _NO_LIST.search(entry):
            raise ValueError(f"{entry!r} cannot be read. {_FORMS}")
        texts = [each.strip() for each in entry.split(",")]
        choices = {_value(text): text for text in texts}
        return choices if len(choices) == len(set(texts)) else {text: text for text in texts}
    values = entry if isinstance(entry, list) else [entry]
    if not values or not all(isinstance(each, str | int | float) for each in values):
        raise ValueError(f"a list takes texts, numbers and booleans, not {entry}.")
    return {each: str(each).lower() if isinstance(each, bool) else str(each) for each in values}


def _value(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError, OverflowError):
            if math.isfinite(number := kind(text)):
                return number
    return text
