"""Telling when the outliers that a robust fit discounts could matter to the mean."""

import math

from dfo_tune.types import Array

_SURE = 2.0  # Standard errors. It takes more than four outliers, mostly on one side.


class OutlierTally:
    """Sums the outliers since the search last gained more than their mean is worth.

    Parameters
    ----------
    patience : int
        The points without such a gain after which the search has stalled.
    """

    def __init__(self, patience: int) -> None:
        self._patience = patience
        self.restart(math.inf)

    def restart(self, level: float) -> None:
        self._level, self._count, self._sum, self._norm = level, 0, 0.0, 0.0

    @property
    def matters(self) -> bool:
        """Whether the search has stalled, with outliers that do not cancel."""
        return self._count >= self._patience and abs(self._sum) > _SURE * self._norm

    def add(self, level: float, error: float, count: int, outliers: Array) -> None:
        """Take in a level with its error, and the residuals of the outliers among some points."""
        self._count, self._sum = self._count + count, self._sum + float(outliers.sum())
        self._norm = math.hypot(self._norm, *outliers)
        worth = min(abs(self._sum), _SURE * self._norm) / self._count
        if self._level - level > worth + _SURE * error:
            self.restart(level)
