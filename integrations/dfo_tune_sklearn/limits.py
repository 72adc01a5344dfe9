"""Limits on a search's scores and times, which are constraints that each fit measures."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dfo_tune.checks import is_number
from dfo_tune.problem.constraints.kinds import MeasuredConstraint
from dfo_tune.types import Array

TIMES = ("fit_time", "score_time")


def read_limits(given: Mapping[str, Any] | None) -> dict[str, MeasuredConstraint]:
    limits = {}
    for name, pair in (given or {}).items():
        ends = list(pair) if isinstance(pair, tuple | list) else []
        if len(ends) != 2 or not all(end is None or is_number(end) for end in ends):
            raise ValueError(
                f"The limit on {name!r} must be a pair (least, most), got {pair!r}. Use None for "
                "an open end, as in (0.9, None)."
            )
        low, high = (
            -math.inf if ends[0] is None else ends[0],
            math.inf if ends[1] is None else ends[1],
        )
        if low >= high:
            raise ValueError(
                f"The limit {pair!r} on {name!r} leaves no room. Give the least first."
            )
        limits[name] = MeasuredConstraint(low, high)
    return limits


def sign(name: str) -> int:
    """Give the factor that makes a loss of a score or a time."""
    return 1 if name in TIMES else -1


def means_of(results: Mapping[str, Any], name: str) -> Array:
    return results[f"mean_{name}" if name in TIMES else f"mean_test_{name}"]


def violations(results: Mapping[str, Any], limits: Mapping[str, MeasuredConstraint]) -> Array:
    """Give for each row of `cv_results_` the most by which a mean is past its limit."""
    worst = np.zeros(len(results["params"]))
    for name, limit in limits.items():
        means = means_of(results, name)
        with np.errstate(invalid="ignore"):
            worst = np.maximum(worst, np.maximum(limit.lb - means, means - limit.ub))
    return np.where(np.isnan(worst), math.inf, worst)
