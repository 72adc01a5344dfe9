"""How each input's least distance fell as its queries were spent."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dfo_tune.types import Array, Indices

_MARKS_PER_DECADE = 10


@dataclass(frozen=True)
class AttackHistory:
    """Has a row for each input.

    Attributes
    ----------
    marks : ndarray
        Some numbers of queries, up to the budget.
    distances : ndarray
        The least distance that had been found by each of those, or infinity.
    first_found : ndarray
        The queries that its first example took, or 0.
    """

    marks: Indices
    distances: Array
    first_found: Indices

    @classmethod
    def empty(cls, n_inputs: int, max_queries: int) -> "AttackHistory":
        powers = np.arange(_MARKS_PER_DECADE * math.log10(max_queries)) / _MARKS_PER_DECADE
        marks = np.unique([*np.round(10**powers), max_queries]).astype(int)
        return cls(marks, np.full((n_inputs, len(marks)), np.inf), np.zeros(n_inputs, int))

    @classmethod
    def joined(cls, parts: Sequence["AttackHistory"]) -> "AttackHistory":
        distances = np.concatenate([part.distances for part in parts])
        return cls(parts[0].marks, distances, np.concatenate([part.first_found for part in parts]))

    def head(self, n: int) -> "AttackHistory":
        return AttackHistory(self.marks, self.distances[:n], self.first_found[:n])

    def record(self, rows: Indices, queries: Indices, distances: Array) -> None:
        """Note a nearer example for each of some inputs."""
        later = self.marks >= queries[:, None]
        self.distances[rows] = np.where(later, distances[:, None], self.distances[rows])
        earlier = self.first_found[rows]
        self.first_found[rows] = np.where(earlier > 0, earlier, queries)

    def retract(self, rows: Indices, distances: Array) -> None:
        """Forget some inputs' examples that were nearer than some distances."""
        self.distances[rows] = np.maximum(self.distances[rows], distances[:, None])
        self.first_found[rows] *= np.isfinite(distances)
