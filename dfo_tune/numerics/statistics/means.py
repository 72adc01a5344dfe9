"""Means, their standard errors, and paired comparisons."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from dfo_tune.types import Array, Mask


def mean_and_stderr(losses: Iterable[float]) -> tuple[float, float]:
    """Give the mean of the finite losses and its standard error; NaN where there are too few."""
    finite = np.array([loss for loss in losses if math.isfinite(loss)])
    if len(finite) < 2:
        return (float(finite[0]) if len(finite) else math.nan), math.nan
    mean, n = float(finite.mean()), len(finite)
    return mean, math.hypot(*(finite - mean)) / math.sqrt(n * (n - 1))  # Squares might overflow.


class RecentMean:
    """A running mean that gives its k-th term the weight k ** power, and so forgets the start."""

    def __init__(self, power: float) -> None:
        self._power = power
        self._total_weight = 0.0
        self.count = 0
        self.value: Array = np.zeros(())

    def add(self, term: Array | float) -> Array:
        self.count += 1
        weight = float(self.count) ** self._power
        self._total_weight += weight
        self.value = self.value + (term - self.value) * (weight / self._total_weight)
        return self.value


class Moments(NamedTuple):
    """The number of some vectors, their mean, and the sum of their squared deviations from it."""

    n: int
    mean: Array
    scatter: Array

    @classmethod
    def about(cls, centre: Array, n: int, sums: Array, squares: Array) -> "Moments":
        """Make them from the sums of deviations from any centre, and of their squares."""
        return cls(n, centre + sums / n, np.maximum(squares - sums**2 / n, 0))

    def merged(self, other: "Moments") -> "Moments":
        """Give the moments of both sets of vectors (Chan, Golub and LeVeque 1979)."""
        if not other.n:
            return self
        n, gap = self.n + other.n, other.mean - self.mean
        scatter = self.scatter + other.scatter + gap**2 * (self.n * other.n / n)
        return Moments(n, self.mean + gap * (other.n / n), scatter)


def worse_than_leader(losses: Array, level: float, population: int | None = None) -> Mask:
    """Mark the rows that a one-sided paired t-test finds worse than the row of least mean.

    Columns are samples that all rows share. Where they come from a finite `population`, the
    uncertainty shrinks with the share of it that has been seen.
    """
    n = losses.shape[1]
    leader = losses.mean(axis=1).argmin()
    gaps = losses - losses[leader]
    gaps /= np.abs(gaps).max() or 1.0  # The test has no units, and squares might overflow.
    variances = gaps.var(axis=1, ddof=1)
    # A few discrete losses can agree by chance, so no pair counts as steadier than the median.
    variances = np.maximum(variances, np.median(np.delete(variances, leader)))
    unseen = 1.0 if population is None else 1 - n / population
    return gaps.mean(axis=1) > stdtrit(n - 1, 1 - level) * np.sqrt(variances * unseen / n)
