"""The accuracies, intervals and curves that follow from each input's result."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import binomtest

from dfo_tune.types import Array, Indices, Mask
from dfo_tune_attack.history import AttackHistory

SINGLE_PRECISION = 1 + 2e-7  # A distance of exactly eps may have been rounded up by this.


class Outcomes(NamedTuple):
    """Has an entry in each array for every input.

    Attributes
    ----------
    right : ndarray of bool
        Whether the model gets the input itself right.
    distances : ndarray
        To its example, or infinity.
    """

    right: Mask
    distances: Array
    history: AttackHistory
    eps: float | tuple[float, ...] | None

    def robust(self, radius: float = math.inf) -> Mask:
        fooled = np.isfinite(self.distances) & (self.distances <= radius * SINGLE_PRECISION)
        return self.right & ~fooled

    def radii(self) -> list[float]:
        """Give those that were asked for, or else round ones near the distances' quartiles."""
        if self.eps is not None:
            return np.atleast_1d(self.eps).tolist()
        if not len(found := self.distances[self.right & ~self.robust()]):
            return []
        quartiles = np.quantile(found, [0.25, 0.5, 0.75], method="lower")
        return sorted({float(f"{each:.2g}") for each in quartiles})

    def first_found(self) -> Indices:
        """Give the queries after which each right input was first fooled, in ascending order."""
        return np.sort(self.history.first_found[self.right & ~self.robust()])

    def accuracy_curve(self) -> tuple[Array, Array]:
        if isinstance(self.eps, float):  # Each search stopped at its first example.
            radii = np.unique([0, self.eps])
            return radii, np.array([self.robust(radius).mean() for radius in radii])
        smallest = next(filter(None, self.eps or ()), 0)  # Within it, each search stopped too.
        distances = np.sort(self.distances[self.right]).clip(smallest)
        radii = np.unique([0.0, *distances[np.isfinite(distances)], *(self.eps or ())[-1:]])
        return radii, (len(distances) - np.searchsorted(distances, radii, "right")) / len(
            self.right
        )

    def success_curve(self) -> tuple[Indices, Array]:
        spent = self.first_found()
        queries = np.unique([1, *spent, self.history.marks[-1]])
        return queries, np.searchsorted(spent, queries, "right") / max(self.right.sum(), 1)

    def distance_curve(self) -> tuple[Indices, list[float]]:
        return self.history.marks, list(map(median, self.history.distances[self.right].T))


def median(values: Any) -> float:
    """Give the lower median, which unlike a mean of two is a value that was reached."""
    return float(np.sort(values)[(len(values) - 1) // 2]) if len(values) else math.nan


def interval(outcomes: Mask) -> tuple[float, float]:
    """Give Clopper and Pearson's 95% interval, which holds for few inputs and at 0% too."""
    low, high = binomtest(int(outcomes.sum()), len(outcomes)).proportion_ci()
    return float(low), float(high)
