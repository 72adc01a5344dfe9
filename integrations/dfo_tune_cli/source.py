"""The Python that builds an estimator."""

from typing import Any

from dfo_tune.problem.description import changed_options, is_estimator
from dfo_tune_sklearn import private

_WIDTH = 88
_INDENT = "    "


def to_source(estimator: Any) -> str:
    """Give a program that assigns an unfitted copy of an estimator to `pipeline`."""
    imports: dict[str, set[str]] = {}
    expression = _expression(estimator, imports, "", len("pipeline = "))
    lines = [
        f"from {module} import {', '.join(sorted(imports[module]))}" for module in sorted(imports)
    ]
    return "\n".join([*lines, "", f"pipeline = {expression}"])


def _expression(value: Any, imports: dict[str, set[str]], indent: str, taken: int = 0) -> str:
    if is_estimator(value):
        kind, options = type(value), value.get_params(deep=False)
        module = kind.__module__.partition("._")[0]
        imports.setdefault(module if module.startswith("sklearn") else "dfo_tune", set()).add(
            kind.__name__
        )
        opening, closing = f"{kind.__name__}(", ")"
        items = [(f"{name}=", options[name]) for name in changed_options(value)]
    elif callable(value):  # The scorer of --quantile.
        imports.setdefault("sklearn.metrics", set()).update(["make_scorer", "mean_pinball_loss"])
        level = private.given_options(value)["alpha"]
        return f"make_scorer(mean_pinball_loss, greater_is_better=False, alpha={level})"
    elif isinstance(value, list | tuple):
        opening, closing = "[]" if isinstance(value, list) else "()"
        items = [("", item) for item in value]
    elif isinstance(value, dict):
        opening, closing = "{", "}"
        items = [(f"{key!r}: ", item) for key, item in value.items()]
    else:
        return repr(value)
    inner = indent + _INDENT
    parts = [name + _expression(item, imports, inner, len(name)) for name, item in items]
    lone = "," if isinstance(value, tuple) and len(parts) == 1 else ""
    line = f"{opening}{', '.join(parts)}{lone}{closing}"
    if "\n" not in line and len(indent) + taken + len(line) < _WIDTH:
        return line
    rows = (
        _packed(parts, _WIDTH - len(inner)) if all(isinstance(i, str) for _, i in items) else parts
    )
    return "".join([f"{opening}\n", *(f"{inner}{row},\n" for row in rows), indent, closing])


def _packed(parts: list[str], width: int) -> list[str]:
    """Put as many items on each line as fit."""
    rows = parts[:1]
    for part in parts[1:]:
        if len(rows[-1]) + len(part) + len(", ,") <= width:
            rows[-1] += f", {part}"
        else:
            rows.append(part)
    return rows
