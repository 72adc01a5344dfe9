"""Limits on a search's scores and times, which are constraints that each fit measures."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dfo_tune.checks import is_number, unknown_name
from dfo_tune.problem.kinds import MeasuredConstraint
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


def check_limited(names: Sequence[str], scorers: Sequence[str]) -> None:
    """Refuse a limit on anything but one of some scorers, or a time."""
    for name in names:
        if name not in (known := [*scorers, *TIMES]):
            raise ValueError(f"{unknown_name('limit', name, known)} List each score in scoring.")


def violations(results: Mapping[str, Any], limits: Mapping[str, MeasuredConstraint]) -> Array:
    """Give for each row of `cv_results_` the most by which a mean is past its limit."""
    worst = np.zeros(len(results["params"]))
    for name, limit in limits.items():
        means = results[f"mean_{name}" if name in TIMES else f"mean_test_{name}"]
        with np.errstate(invalid="ignore"):
            worst = np.maximum(worst, np.maximum(limit.lb - means, means - limit.ub))
    return np.where(np.isnan(worst), math.inf, worst)
