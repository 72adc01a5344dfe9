"""Bounds and linearized constraints, in coordinates along which the equalities hold."""

import numpy as np

from dfo_tune.numerics.subproblems.programs import null_space
from dfo_tune.problem.constraints.algebraic import Constraints
from dfo_tune.problem.constraints.projection import shortest_step
from dfo_tune.types import Array

_FLAT = 1e-9  # A row this short, of a unit one, is settled by the equalities.


class Polytope:
    """The y with rows @ y <= limits. Each row has length one, and y = 0 stands for x.

    Parameters
    ----------
    units : ndarray
        The length of a unit step in each of a point's coordinates.
    """

    def __init__(self, rules: Constraints, x: Array, units: Array) -> None:
        values, slopes, space = rules.values(x), rules.slopes(x), rules.space
        self._origin, self._basis = x, units[:, None] * null_space(slopes[rules.equal] * units).T
        normals = np.vstack([slopes[~rules.equal], -np.eye(len(x)), np.eye(len(x))])
        room = np.concatenate([-values[~rules.equal], x - space.lower, space.upper - x])
        lengths = np.linalg.norm(rows := normals.dot(self._basis), axis=1)
        kept = np.isfinite(room) & (lengths > _FLAT * np.linalg.norm(normals * units, axis=1))
        self.rows, self.limits = (
            rows[kept] / lengths[kept, None],
            room[kept].clip(0) / lengths[kept],
        )
        self.n = self._basis.shape[1]

    def confine(self, radius: float) -> None:
        """Add a box around zero."""
        self.rows = np.vstack([self.rows, -np.eye(self.n), np.eye(self.n)])
        self.limits = np.append(self.limits, np.full(2 * self.n, radius))

    def lift(self, y: Array) -> Array:
        return self._origin + self._basis.dot(y)

    def room(self, y: Array) -> Array:
        """Give the distance to each face."""
        return (self.limits - self.rows.dot(y)).clip(0)

    def project(self, y: Array, depth: float = 0.0) -> Array | None:
        """Give the nearest place that is some way inside every face, if there is one."""
        step = shortest_step(self.rows, self.limits - depth - self.rows.dot(y))
        return None if step is None else y + step

    def truncate(self, y: Array, move: Array) -> Array:
        """Follow a move to its end or to a face."""
        speeds = self.rows.dot(move)
        ahead = speeds > _FLAT * np.linalg.norm(move)
        return y + move * (self.room(y)[ahead] / speeds[ahead]).min(initial=1.0)
