"""The line that `verbose` prints for each fit, in the form of scikit-learn's searches."""

import math
from collections.abc import Mapping
from typing import Any

from joblib.logger import short_format_time

from dfo_tune.methods.base import Outcome

_WIDTH = 80


def print_fit(
    params: Mapping[str, Any], number: int, n_splits: int, outcome: Outcome, verbose: int
) -> None:
    detailed = verbose > 2
    head = f"[CV {number + 1}/{n_splits}] END " if detailed else "[CV] END "
    text = ", ".join(f"{name}={params[name]}" for name in sorted(params)) + ";" * bool(params)
    text += _scores(outcome.outputs or {}) if detailed else ""
    text += f" total time={short_format_time(outcome.seconds)}"
    print(head + text.rjust(_WIDTH - len(head), "."))


def _scores(outputs: Mapping[str, Any]) -> str:
    parts = {part: outputs[part] for part in ("train", "test") if part in outputs}
    if isinstance(test := parts.get("test", math.nan), dict):
        return "".join(f" {name}: {_pair(parts, name)}" for name in sorted(test))
    return f", score={_pair(parts, '')}" if "train" in parts else f", score={test:.3f}"


def _pair(parts: Mapping[str, Any], name: str) -> str:
    scores = {part: s[name] if isinstance(s, dict) else s for part, s in parts.items()}
    return f"({', '.join(f'{part}={score:.3f}' for part, score in scores.items())})"
