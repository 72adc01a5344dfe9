"""Write reference.md from the registry. Run it after adding a method or changing an option."""

import inspect
import re
from itertools import groupby
from pathlib import Path

from dfo_tune.methods.base import Method
from dfo_tune.methods.registry import METHODS

PAGE = Path(__file__).with_name("reference.md")
HEAD = """\
# Method reference

<!-- Written by write_reference.py. -->

`method=` takes a name, or an object with options such as `SPSA(step=0.1)`. `help(SPSA)` describes
them. Sections are those of Larson, Menickelly and Wild, "Derivative-free optimization methods",
Acta Numerica 28 (2019). See also [choosing a method](methods.md).
"""
COLUMNS = ["Name", "Class and options", "Section", "What it does", "Takes"]


def summary(method: type[Method]) -> str:
    """Give a docstring's first line, and the paragraph on how it departs from its publication."""
    first, *rest = (" ".join(each.split()) for each in inspect.getdoc(method).split("\n\n"))
    return " ".join([first, *(each for each in rest if each.startswith("Unlike "))])


def row(method: type[Method]) -> list[str]:
    info = method.info
    section = re.search(r"sections? (\d+(\.\d+)*)", inspect.getmodule(method).__doc__)
    return [
        f"`{info.name}`",
        f"`{method.__name__}({', '.join(method().get_params())})`",
        section[1] if section else "",
        summary(method),
        "; ".join(info.abilities()),
    ]


def page() -> str:
    parts = [HEAD]
    for family, methods in groupby(METHODS.values(), lambda method: method.info.family):
        rows = [COLUMNS, ["---"] * len(COLUMNS), *map(row, methods)]
        parts.append(f"## {family.replace('_', ' ').capitalize()}\n")
        parts.append("".join(f"| {' | '.join(cells)} |\n" for cells in rows))
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
