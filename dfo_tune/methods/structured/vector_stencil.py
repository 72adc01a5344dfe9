"""A vector's slopes and curvatures along some axes, from two neighbours on each."""

import numpy as np

from dfo_tune.methods.base import Measured
from dfo_tune.numerics.geometry.stencils import axis_steps, parabolas
from dfo_tune.numerics.subproblems.quadratic import FeasibleSteps
from dfo_tune.numerics.surrogates.vector_quadratic import VectorQuadratic
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array


class VectorStencil:
    """Central differences, or one-sided ones of the same order at a bound.

    Attributes
    ----------
    axes : ndarray
        A column for each. Slanted axes that would leave the bounds give way to upright ones.
    points : ndarray
        A neighbour of x on each axis, and then a second on each.
    """

    def __init__(self, x: Array, axes: Array, space: Space) -> None:
        self._x, self._space, self._moves = x, space, np.outer([1.0, -1.0], np.ones(len(x)))
        widths = np.linalg.norm(axes, axis=1)
        if (widths > np.minimum(x - space.lower, space.upper - x)).any():
            widths = np.minimum(widths, (space.upper - space.lower) / 2)
            axes = np.diag(widths)
            self._moves = np.array(axis_steps(x, widths, space.lower, space.upper)) / widths
        self.axes = axes
        self.points = space.clip(x + np.vstack([(axes * side).T for side in self._moves]))

    def fit(self, value: Array, measured: Measured) -> VectorQuadratic:
        """Give parabolas through the centre's value. Beside a failure, there is only a line."""
        known = (measured.losses < np.inf).reshape(2, -1, 1)
        rises = np.array([value if each is None else each for each in measured.vectors]) - value
        rises, moves = rises.reshape(2, len(self.axes), -1), self._moves[..., None]
        slopes, bends = parabolas(moves, rises)
        slopes = np.where(known.all(axis=0), slopes, (rises / moves).sum(axis=0))
        return VectorQuadratic(value, slopes.T, (bends * known.all(axis=0)).T, np.eye(len(slopes)))

    def reach(self, radius: float) -> FeasibleSteps:
        """Give the steps along the axes that are within a radius and the bounds."""
        room = self._space.lower - self._x, self._space.upper - self._x
        return FeasibleSteps(radius, self.axes, room if self._space.confined else None)

    def place(self, s: Array) -> Array:
        return self._space.clip(self._x + self.axes.dot(s))
