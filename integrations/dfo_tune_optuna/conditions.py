"""When an objective asks for a parameter, as far as its trials show.

Positions come as a matrix with a row for each trial, and NaN where it lacked a parameter.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dfo_tune.problem.spaces.axes import Axis, ListAxis
from dfo_tune.types import Array, Mask

_MOST_TESTS = 3  # With more, chance would explain any pattern.


class Test(NamedTuple):
    """That another parameter is present, between two positions, and perhaps at certain ones."""

    column: int
    low: float = 0.0
    high: float = 1.0
    among: tuple[float, ...] | None = None

    def passes(self, positions: Array) -> Mask:
        column = positions[:, self.column]
        if self.among is not None:
            return (column[:, None] == self.among).any(axis=1)
        return (self.low <= column) & (column <= self.high)


def explain(present: Array, absent: Array, parents: Sequence[tuple[int, Axis]]) -> list[Test]:
    """Find a few tests that all trials with a parameter pass, and none of those without it.

    `parents` are the columns that may be tested. The list is empty if no such tests are found.
    """
    # Of tests that explain as much, those on fewer values are less likely to do so by chance.
    simplest_first = sorted(parents, key=lambda parent: parent[1].levels)
    options = [test for parent in simplest_first for test in _passed_by(present, *parent)]
    chosen: list[Test] = []
    while len(absent) and options and len(chosen) < _MOST_TESTS:
        chosen.append(min(options, key=lambda test: test.passes(absent).sum()))
        absent = absent[chosen[-1].passes(absent)]
    return [] if len(absent) else chosen


def _passed_by(positions: Array, column: int, axis: Axis) -> Iterator[Test]:
    """Give the strictest tests of a column that all these trials pass."""
    seen = np.unique(positions[:, column]).tolist()
    if np.isnan(seen).any():
        return
    if isinstance(axis, ListAxis):
        yield Test(column, among=tuple(seen))
    else:
        yield from (Test(column, low=seen[0]), Test(column, high=seen[-1]))
