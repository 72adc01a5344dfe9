"""The unit cube with an axis for each coordinate, on which spaces of named parameters stand."""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from dfo_tune.problem.spaces.axes import Axis, DiscreteAxis, ListAxis
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array, Indices, Mask

INACTIVE = 0.5  # The coordinate of a parameter whose condition does not hold.


class Cube(Space):
    """Points whose coordinates are positions on axes, of which some may be inactive."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self._axes = list(axes)
        self.lower, self.upper = np.zeros(len(axes)), np.ones(len(axes))
        self.continuous = all(axis.levels == math.inf for axis in axes)
        self.discrete = [(i, axis) for i, axis in enumerate(axes) if isinstance(axis, DiscreteAxis)]
        self._ordered = np.flatnonzero([axis.ordered for axis in axes])
        self._categories = [
            (column, axis)
            for column, axis in enumerate(axes)
            if isinstance(axis, ListAxis) and not axis.ordered
        ]

    @abstractmethod
    def _active(self, snapped: Array) -> Mask:
        """Mark the coordinates, in rows of points, whose conditions hold."""

    def snap(self, points: Array) -> Array:
        snapped = np.atleast_2d(self.clip(points))
        for column, axis in self.discrete:
            snapped[:, column] = axis.snap(snapped[:, column])
        snapped[~self._active(snapped)] = INACTIVE
        return snapped.reshape(np.shape(points))

    def features(self, points: Array) -> tuple[Array, Indices]:
        blocks, sources = [points[:, self._ordered]], [self._ordered]
        for column, axis in self._categories:  # One-hot: any two categories are one apart.
            hot = axis.level(points[:, column])[:, None] == np.arange(len(axis.values))
            blocks.append(hot * math.sqrt(0.5))
            sources.append(np.full(len(axis.values), column))
        return np.hstack(blocks), np.concatenate(sources)

    def from_features(self, features: Array) -> Array:
        """Give the points that have some rows of features."""
        points, start = np.empty((len(features), self.n)), len(self._ordered)
        points[:, self._ordered] = features[:, :start]
        for column, axis in self._categories:
            centres = [axis.centre(level) for level in range(len(axis.values))]
            points[:, column] = features[:, start : start + len(centres)] @ centres / math.sqrt(0.5)
            start += len(centres)
        return points
