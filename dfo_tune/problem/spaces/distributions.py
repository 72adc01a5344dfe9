"""Axes for SciPy's distributions, and for anything else with an `rvs` method."""

import math
from collections import Counter
from numbers import Integral
from typing import Any

import numpy as np

from dfo_tune.checks import is_number
from dfo_tune.problem.spaces.axes import Axis, ContinuousAxis, FloatAxis, IntAxis, ListAxis
from dfo_tune.problem.spaces.dimensions import Float, Int
from dfo_tune.types import Array

_TAIL = 1e-3  # Probability cut from an unbounded side, so that the axis has finite ends.
# Probability kept clear at a bounded side. No draw lands on the end itself, which many parameters
# forbid, as SVC's C does 0.
_MARGIN = 1e-6
_QUANTILES = 20_001  # Resolution at which a discrete distribution is tabulated.
_TABLE_LENGTHS = (100, 10_000, 1_000_000)  # Numbers of values whose probabilities are added up.
_DRAWS = 1000  # Draws that stand in for a distribution that can only be sampled.

_USAGE = {
    "uniform": "uniform(loc, scale) covers loc to loc + scale, and needs scale > 0",
    "loguniform": "loguniform(low, high) needs 0 < low < high",
    "reciprocal": "reciprocal(low, high) needs 0 < low < high",
    "randint": "randint(low, high) excludes high, and needs low < high",
}


def is_distribution(given: Any) -> bool:
    """Say whether something can be drawn from, in SciPy's older way or its newer one."""
    return hasattr(given, "rvs") or (hasattr(given, "sample") and hasattr(given, "icdf"))


def distribution_axis(distribution: Any) -> Axis:
    """Make the axis on which uniform positions follow a distribution."""
    if not hasattr(distribution, "rvs"):
        distribution = _RandomVariable(distribution)
    if not all(hasattr(distribution, name) for name in ("ppf", "cdf", "support")):
        return _sampled_axis(distribution)
    family = getattr(getattr(distribution, "dist", distribution), "name", "")
    discrete = hasattr(distribution, "pmf")
    with np.errstate(all="ignore"):
        draw = _checked_draw(distribution, family)
        ends = np.array(distribution.support(), float)
    # Vectors, a scale of zero and draws that were made whole do not follow the quantiles.
    if ends.ndim > 1 or np.isnan(ends).any() or (isinstance(draw, Integral) and not discrete):
        return _sampled_axis(distribution)
    low, high = ends.tolist()
    if family == "uniform":
        return _FlatAxis(Float(low, high), _MARGIN, 1 - _MARGIN)
    if family == "randint":
        return IntAxis(Int(int(low), int(high)))
    # A shifted log-uniform distribution is not log-uniform, and has another median.
    if family in ("loguniform", "reciprocal") and math.isclose(
        distribution.median() ** 2, low * high
    ):
        # Its ends are numbers that the user wrote, but a share often must be less than 1.
        return _FlatAxis(Float(low, high, log=True), 0.0, 1 - _MARGIN * (high == 1))
    first = 0.0 if math.isfinite(low) else _TAIL
    last = 1.0 if math.isfinite(high) else 1 - _TAIL
    if discrete:
        return _discrete_axis(distribution, first, last)
    return _QuantileAxis(distribution, first, last)


def _checked_draw(distribution: Any, family: str) -> Any:
    try:
        draw = distribution.rvs(random_state=np.random.RandomState(0))
    except ValueError:
        draw = math.nan
    if isinstance(draw, float) and math.isnan(draw):
        usage = _USAGE.get(family, "check its arguments")
        raise ValueError(f"The distribution's range is empty, reversed or invalid: {usage}.")
    return draw


class _RandomVariable:
    """One of SciPy's newer distributions, such as `Normal`, with the methods of the older."""

    def __init__(self, variable: Any) -> None:
        self._variable = variable
        self.ppf, self.cdf, self.support = variable.icdf, variable.cdf, variable.support
        with np.errstate(all="ignore"):
            if np.all(np.isinf(variable.pdf(variable.icdf(0.5)))):  # The mark of a discrete one.
                self.pmf = variable.pmf

    def rvs(self, random_state: np.random.RandomState) -> Any:
        return self._variable.sample(rng=np.random.default_rng(random_state.randint(2**31 - 1)))


class _FlatAxis(FloatAxis):
    """A uniform or log-uniform distribution, whose values stay between two positions.

    A start keeps its value beyond them, since the user has shown that it is allowed.
    """

    def __init__(self, dimension: Float, first: float, last: float) -> None:
        super().__init__(dimension)
        self._least, self._most = super().decode(first), super().decode(last)
        self._starts: set[float] = set()

    def decode(self, position: float) -> float:
        value = super().decode(position)
        return value if value in self._starts else min(max(value, self._least), self._most)

    def locate(self, value: Any) -> float | None:
        if is_number(value):
            self._starts.add(value)
        return super().locate(value)


class _QuantileAxis(ContinuousAxis):
    """A continuous distribution between two of its quantiles, less the ends of its support."""

    _least, _most = -math.inf, math.inf  # For an axis that was pickled without them.

    def __init__(self, distribution: Any, first: float, last: float) -> None:
        super().__init__(*distribution.ppf(np.array([first, last])))
        self._distribution, self._first, self._mass = distribution, first, last - first
        low, high = map(float, distribution.support())
        least, most = distribution.ppf(np.array([max(first, _MARGIN), min(last, 1 - _MARGIN)]))
        # Where the density has a pole, even those quantiles may round to an end.
        self._least = max(float(least), math.nextafter(low, high))
        self._most = min(float(most), math.nextafter(high, low))

    def decode(self, position: float) -> float:
        return min(max(super().decode(position), self._least), self._most)

    def _value(self, position: float) -> float:
        return float(self._distribution.ppf(self._first + self._mass * position))

    def _position(self, value: float) -> float:
        return float(self._distribution.cdf(value) - self._first) / self._mass

    def describe(self) -> Any:
        quantiles = map(super().decode, np.linspace(0, 1, 5))
        return {"quantiles": [f"{quantile:.9g}" for quantile in quantiles]}


def _discrete_axis(distribution: Any, first: float, last: float) -> Axis:
    midpoints = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    quantiles = _discrete_quantiles(distribution, first + (last - first) * midpoints)
    if quantiles is None:
        return _sampled_axis(distribution)
    values, counts = np.unique(quantiles, return_counts=True)
    whole = (values == np.rint(values)).all()
    listed = values.astype(int) if whole else values
    return ListAxis(listed.tolist(), counts.astype(float), ordered=True)


def _discrete_quantiles(distribution: Any, shares: Array) -> Array | None:
    """Give ascending quantiles, or None if a tail is too heavy to add up.

    For a family with no formula, such as `zipf`, SciPy makes a search of each, which takes minutes
    or fails.
    """
    from scipy.stats import rv_discrete  # It is slow to import, and whoever comes here has done so.

    family = type(getattr(distribution, "dist", distribution))
    if getattr(family, "_ppf", None) is not rv_discrete._ppf:
        return np.asarray(distribution.ppf(shares))
    low, high = distribution.support()
    low = low if math.isfinite(low) else distribution.ppf(shares[0])
    for length in _TABLE_LENGTHS:
        values = np.arange(low, min(low + length, high + 1), dtype=float)
        if length == _TABLE_LENGTHS[0]:  # This rounds as `ppf` does, but is quadratic in time.
            totals = distribution.cdf(values)
        else:
            totals = distribution.cdf(low - 1) + np.cumsum(distribution.pmf(values))
        if totals[-1] >= shares[-1]:
            return values[totals.searchsorted(shares)]
    return None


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
