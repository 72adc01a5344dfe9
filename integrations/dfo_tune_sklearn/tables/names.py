"""Finding a table's columns by their names, however those were typed."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any

from dfo_tune.checks import unknown_name
from dfo_tune_sklearn.tables.cells import as_text

_NAMES_SHOWN = 10


def name_key(name: Any) -> str:
    plain = unicodedata.normalize("NFKC", as_text(name)).removeprefix("\ufeff")
    return " ".join(plain.casefold().replace("_", " ").split())


def find_columns(wanted: Sequence[Any], present: Sequence[Any]) -> list[int]:
    """Give the position of each wanted name, or raise ValueError with those that are missing."""
    if list(wanted) == list(present):
        return list(range(len(wanted)))
    exact, alike = defaultdict(list), defaultdict(list)
    for position, name in enumerate(present):
        exact[name].append(position)
        alike[name_key(name)].append(position)
    taken = {position for name in wanted for position in exact.get(name, ())}
    keys = Counter(name_key(name) for name in wanted if name not in exact)
    found = {
        name: exact.get(name)
        or [i for i in alike[name_key(name)] if i not in taken and keys[name_key(name)] == 1]
        for name in wanted
    }
    if missing := [name for name, positions in found.items() if not positions]:
        others = [str(name) for name in present if name not in found]
        near = get_close_matches(str(missing[0]), others, n=1)
        mend = f"Rename {near[0]!r} if that is {missing[0]!r}, or add" if near else "Add"
        raise ValueError(
            f"The table lacks the column(s) {list_names(missing)}, on which the model was trained. "
            f"{mend} them, with empty cells where the values are not known."
        )
    for name in (name for name, positions in found.items() if len(positions) > 1):
        raise ValueError(f"{len(found[name])} columns are named {name!r}. Rename all but one.")
    return [found[name][0] for name in wanted]


def find_column(wanted: Any, present: Sequence[Any]) -> Any:
    """Give the one name, as a table spells it, that a user means."""
    exact = [name for name in present if name == wanted]
    found = exact or [name for name in present if name_key(name) == name_key(wanted)]
    if not found:
        raise unknown_name("column", wanted, filter(None, map(str, present)))
    if len(found) > 1:
        raise ValueError(f"{len(found)} columns are named {wanted!r}. Rename all but one.")
    return found[0]


def list_names(names: Sequence[Any]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(f"{name!r:.60}" for name in names[:_NAMES_SHOWN]) + more
