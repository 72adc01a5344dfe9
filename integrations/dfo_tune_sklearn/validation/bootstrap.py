"""A confidence interval for a score on test rows."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from dfo_tune.types import Indices

_RESAMPLES = 200
_FEWEST_UNITS = 5
_MOST_ROWS = 3000  # Of a resample. On more, the spread is scaled down from smaller resamples.


def bootstrap_interval(
    score: Callable[[Indices], float], units: Indices, seed: int
) -> tuple[float, float] | None:
    """Give a 95% interval for the score of all rows, or None if they are too few to show a spread.

    Rows of one unit, such as a group, are drawn together. With few units the plain percentiles are
    too close, so these are expanded as by Hesterberg (2015).
    """
    sizes, rng = np.unique(units, return_counts=True)[1], np.random.default_rng(seed)
    if (n := len(sizes)) < _FEWEST_UNITS or not math.isfinite(
        whole := score(np.arange(len(units)))
    ):
        return None
    order, starts = units.argsort(kind="stable"), sizes.cumsum() - sizes
    drawn, scores = min(max(n * _MOST_ROWS // len(units), _FEWEST_UNITS), n), []
    for picks in rng.integers(n, size=(_RESAMPLES, drawn)):
        shifts = np.repeat(starts[picks] - (sizes[picks].cumsum() - sizes[picks]), sizes[picks])
        scores.append(score(order[shifts + np.arange(len(shifts))]))
    if not (errors := [each - whole for each in scores if math.isfinite(each)]):
        return None
    tail = special.ndtr(-math.sqrt(n / (n - 1)) * special.stdtrit(n - 1, 0.975))
    low, high = whole + math.sqrt(drawn / n) * np.quantile(errors, [tail, 1 - tail])
    return (float(min(low, whole)), float(max(high, whole))) if low < high else None
