"""A result as plain data, which docs/robustness.md describes."""

import json
import math
from typing import Any

import numpy as np

from dfo_tune_attack.outcomes import Outcomes, interval

FORMAT_VERSION = 1

Document = dict[str, Any]


def describe(outcomes: Outcomes) -> Document:
    """Give the accuracy at some radii, and the curves."""

    def at(radius: float) -> Document:
        robust = outcomes.robust(radius)
        return {"eps": radius, "accuracy": robust.mean(), "interval": interval(robust)}

    def curve(x: str, y: str, values: tuple[Any, Any]) -> Document:
        return {x: values[0], y: values[1]}

    return {
        "radii": list(map(at, outcomes.radii())),
        "accuracy_curve": curve("eps", "accuracy", outcomes.accuracy_curve()),
        "success_curve": curve("queries", "fooled", outcomes.success_curve()),
        "distance_curve": curve("queries", "median_distance", outcomes.distance_curve()),
    }


def to_json(document: Document) -> str:
    return json.dumps(plain({"version": FORMAT_VERSION} | document), allow_nan=False)


def plain(value: Any) -> Any:
    """Give a value in JSON's types. It has no infinity and no NaN, so those become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)
