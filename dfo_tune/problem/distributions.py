"""Axes for SciPy's distributions, and for anything else with an `rvs` method."""

import math
from collections import Counter
from typing import Any

import numpy as np

from dfo_tune.checks import is_number
from dfo_tune.problem.axes import Axis, ContinuousAxis, FloatAxis, IntAxis, ListAxis
from dfo_tune.problem.dimensions import Float, Int

_TAIL = 1e-3  # Probability cut from an unbounded side, so that the axis has finite ends.
_QUANTILES = 20_001  # Resolution at which a discrete distribution is tabulated.
_DRAWS = 1000  # Draws that stand in for a distribution that can only be sampled.

_USAGE = {
    "uniform": "uniform(loc, scale) covers loc to loc + scale, and needs scale > 0",
    "loguniform": "loguniform(low, high) needs 0 < low < high",
    "reciprocal": "reciprocal(low, high) needs 0 < low < high",
    "randint": "randint(low, high) excludes high, and needs low < high",
}


def distribution_axis(distribution: Any) -> Axis:
    """Make the axis on which uniform positions follow a distribution."""
    if not all(hasattr(distribution, name) for name in ("ppf", "cdf", "support")):
        return _sampled_axis(distribution)
    family = getattr(getattr(distribution, "dist", distribution), "name", "")
    with np.errstate(all="ignore"):
        low, high = map(float, distribution.support())
    if not low <= high:
        usage = _USAGE.get(family, "check its arguments")
        raise ValueError(f"The distribution's range is empty, reversed or invalid: {usage}.")
    if family == "uniform":
        return FloatAxis(Float(low, high))
    if family == "randint":
        return IntAxis(Int(int(low), int(high)))
    # A shifted log-uniform distribution is not log-uniform, and has another median.
    if family in ("loguniform", "reciprocal") and math.isclose(
        distribution.median() ** 2, low * high
    ):
        return FloatAxis(Float(low, high, log=True))
    first = 0.0 if math.isfinite(low) else _TAIL
    last = 1.0 if math.isfinite(high) else 1 - _TAIL
    if hasattr(distribution, "pmf"):
        return _discrete_axis(distribution, first, last)
    return _QuantileAxis(distribution, first, last)


class _QuantileAxis(ContinuousAxis):
    """A continuous distribution between two of its quantiles."""

    def __init__(self, distribution: Any, first: float, last: float) -> None:
        super().__init__(*distribution.ppf([first, last]))
        self._distribution, self._first, self._mass = distribution, first, last - first

    def _value(self, position: float) -> float:
        return float(self._distribution.ppf(self._first + self._mass * position))

    def _position(self, value: float) -> float:
        return float(self._distribution.cdf(value) - self._first) / self._mass

    def describe(self) -> Any:
        return {"quantiles": [f"{self.decode(p):.9g}" for p in np.linspace(0, 1, 5)]}


def _discrete_axis(distribution: Any, first: float, last: float) -> Axis:
    midpoints = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    quantiles = distribution.ppf(first + (last - first) * midpoints)
    values, counts = np.unique(quantiles, return_counts=True)
    whole = (values == np.rint(values)).all()
    listed = values.astype(int) if whole else values
    return ListAxis(listed.tolist(), counts.astype(float), ordered=True)


def _sampled_axis(distribution: Any) -> Axis:
    # The draws define the space, so they must not depend on the run's seed.
    state = np.random.RandomState(0)
    draws = [distribution.rvs(random_state=state) for _ in range(_DRAWS)]
    ordered = all(map(is_number, draws))
    if ordered:
        draws.sort()
    counts = Counter(map(repr, draws))
    distinct = {repr(draw): draw for draw in draws}
    return ListAxis(
        list(distinct.values()), np.array(list(counts.values()), float), ordered=ordered
    )
