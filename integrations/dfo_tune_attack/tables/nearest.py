"""The nearest adversarial point that is known for each row of a table."""

import numpy as np

from dfo_tune.types import Array, Indices
from dfo_tune_attack.tables.threat import TableThreatModel, length


class Nearest:
    """Of equally near points, it keeps the one with the least change in all.

    Attributes
    ----------
    points, distances : ndarray
        A row without a point has its own, at infinity.
    """

    def __init__(self, threat: TableThreatModel, norm: str) -> None:
        self._threat, self.norm = threat, norm
        self.points, self.distances = threat.x.copy(), np.full(len(threat.x), np.inf)

    def measure(self, rows: Indices, points: Array) -> Array:
        return length(self._threat.sizes(rows, points), self.norm)

    def offer(self, rows: Indices, points: Array) -> Indices:
        """Keep the best of some points for each row, and list the rows that gained."""
        sizes = self._threat.sizes(rows, points)
        distances, totals = length(sizes, self.norm), sizes.sum(1)
        first = least_of_each(rows, distances, totals)
        rows, held = rows[first], self.distances[rows[first]]
        simpler = totals[first] < self._threat.sizes(rows, self.points[rows]).sum(1)
        better = (distances[first] < held) | ((distances[first] == held) & simpler)
        rows, first = rows[better], first[better]
        self.points[rows], self.distances[rows] = points[first], distances[first]
        return rows

    def adopt(self, rows: Indices, other: "Nearest") -> None:
        """Take another's points for some rows, whether or not they are nearer."""
        self.points[rows], found = other.points[rows], np.isfinite(other.distances[rows])
        self.distances[rows] = np.where(found, self.measure(rows, other.points[rows]), np.inf)


def least_of_each(rows: Indices, keys: Array, ties: Array) -> Indices:
    """Give the place of the least key for each distinct row."""
    order = np.lexsort((ties, keys, rows))
    return order[np.diff(rows[order], prepend=-1) > 0]
