"""A space's points with each discrete coordinate counted in whole levels."""

import numpy as np

from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array


class Lattice:
    """Maps points to *nodes*, whose discrete coordinates are 0, 1, ... and whose others are kept.

    Attributes
    ----------
    real, integer, categorical : ndarray
        Mark the coordinates of each kind. Any ordered values count as integers.
    lower, upper : ndarray
        Bounds on the nodes.
    spans : ndarray
        The change of a node for a change of one in a point.
    """

    def __init__(self, space: Space) -> None:
        self._axes, self.lower, self.upper = space.discrete, space.lower + 0.0, space.upper + 0.0
        self.integer, self.categorical = np.zeros((2, space.n), bool)
        self.spans = np.ones(space.n)
        for column, axis in self._axes:
            (self.integer if axis.ordered else self.categorical)[column] = True
            self.spans[column], self.upper[column] = axis.levels, axis.levels - 1
        self.real = space.real

    def node(self, point: Array) -> Array:
        node = point.copy()
        for column, axis in self._axes:
            node[column] = axis.level(point[column])
        return node

    def point(self, node: Array) -> Array:
        point = node.copy()
        for column, axis in self._axes:
            point[column] = axis.centre(int(node[column]))
        return point

    def nearest(self, nodes: Array) -> Array:
        """Round to whole levels, within the bounds."""
        return np.where(self.real, nodes, np.rint(nodes)).clip(self.lower, self.upper)

    def strides(self, step: float) -> Array:
        """Give a step's length along each coordinate: at least a level, and no category."""
        return np.where(self.real, step, np.rint(step * self.spans).clip(1)) * ~self.categorical

    def neighbours(self, node: Array) -> list[Array]:
        """Give the nodes that differ in one category, or by one level of one integer."""
        axes = np.eye(len(node))[self.integer]
        moved = self.nearest(node + np.vstack([axes, -axes]))
        return [*moved[(moved != node).any(axis=1)], *self.other_categories(node)]

    def other_categories(self, node: Array) -> list[Array]:
        """Give the nodes that differ in one category."""
        return [
            np.where(np.arange(len(node)) == column, level, node)
            for column in np.flatnonzero(self.categorical)
            for level in range(int(self.spans[column]))
            if level != node[column]
        ]
