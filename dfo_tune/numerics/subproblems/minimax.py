"""Minimizing a sum of maxima of planes, plus a convex quadratic, within a ball and bounds.

A primal-dual interior-point method, with the corrector of Mehrotra (1992). Each maximum becomes a
level that lies above its planes. The levels drop out of Newton's equations, so an iteration's
cost is linear in the number of planes.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from dfo_tune.numerics.subproblems.quadratic import FeasibleSteps, Quadratic
from dfo_tune.types import Array

_ITERATIONS = 50  # About a dozen are usual.
_ACCURACY = 1e-6  # Of the decrease.
_ROUNDING = 1e-14  # Of the most by which a plane can change within the ball.
_INSIDE = 0.995  # The share of the way to the boundary that an iteration may go.


class Minimax(NamedTuple):
    """A minimizer, and each plane's share in its term's slope there."""

    step: Array
    shares: Array


def minimax_step(
    heights: Array, slopes: Array, quadratic: Quadratic, reach: FeasibleSteps
) -> Minimax:
    """Minimize quadratic(s) + sum_i max_j (heights[i, j] + slopes[i, j] @ s).

    The quadratic must be convex.
    """
    ranges = reach.radius * np.abs(slopes).sum(axis=2).max(axis=1, keepdims=True)
    # A plane that is too low to be reached may as well be just too low.
    heights = np.maximum(heights - heights.max(axis=1, keepdims=True), -3 * ranges)
    unit = ranges.max() or 1.0
    scale, (rows, limits) = reach.radius / unit, reach.walls()
    quadratic = Quadratic(scale * quadratic.gradient, scale * reach.radius * quadratic.hessian)
    path = _CentralPath(heights / unit, scale * slopes, quadratic, rows, limits / reach.radius)
    for _ in range(_ITERATIONS):
        if not path.advance():
            break
    s = path.s / max(float(np.linalg.norm(path.s)), 1.0)
    return Minimax(reach.radius * s, path.duals[: heights.size].reshape(heights.shape))


class _CentralPath:
    """The iterate for a unit ball. Slacks and duals list the planes, the walls, and the ball."""

    def __init__(
        self, heights: Array, slopes: Array, quadratic: Quadratic, rows: Array, limits: Array
    ) -> None:
        self._heights, self._slopes, self._quadratic = heights, slopes, quadratic
        self._rows, self._limits = rows, limits
        self.s, self._levels = np.zeros(slopes.shape[2]), np.ones((len(heights), 1))
        self._slacks = np.concatenate([(self._levels - heights).ravel(), limits + 1, [0.5]])
        self.duals = np.ones_like(self._slacks)
        self.duals[: heights.size] /= heights.shape[1]

    def advance(self) -> bool:
        """Take one step, unless the iterate is as good as it need be or can be."""
        s, slacks, duals, count = self.s, self._slacks, self.duals, self._heights.size
        planes = self._heights + self._slopes.dot(s)
        sides = np.vstack([self._rows, s])
        room = np.append(self._limits - self._rows.dot(s), (1 - s.dot(s)) / 2)
        errors = np.concatenate([(self._levels - planes).ravel(), room]) - slacks
        gap, decrease = slacks.dot(duals), -planes.max(axis=1).sum() - self._quadratic(s)
        if gap <= max(_ACCURACY * decrease, _ROUNDING * len(planes)) and room.min() > -_ACCURACY:
            return False

        stiffness = duals / slacks
        within = stiffness[:count].reshape(planes.shape)
        totals = within.sum(axis=1, keepdims=True)
        means = np.einsum("ij,ijk->ik", within / totals, self._slopes)
        rows = np.vstack([(self._slopes - means[:, None]).reshape(count, -1), sides])
        matrix = self._quadratic.hessian + (rows.T * stiffness).dot(rows)
        matrix.flat[:: len(s) + 1] += duals[-1] + _ROUNDING * matrix.diagonal()
        factor, failed = lapack.dpotrf(matrix)
        if failed:
            return False
        slope = self._quadratic.gradient + self._quadratic.hessian.dot(s) + means.sum(axis=0)

        def direction(products: Array | float) -> tuple[Array, Array, Array, Array]:
            """Aim at some product of each slack and its dual."""
            pulls = products / slacks - stiffness * errors
            move = -lapack.dpotrs(factor, slope + pulls.dot(rows))[0]
            lifts = (pulls[:count].reshape(planes.shape).sum(axis=1, keepdims=True) - 1) / totals
            changes = -rows.dot(move)
            changes[:count] += lifts.repeat(planes.shape[1])
            lifts += means.dot(move)[:, None]
            return move, lifts, changes + errors, pulls - stiffness * changes - duals

        *_, widen, press = direction(0.0)
        share = self._longest(widen, press)
        centring = ((slacks + share * widen).dot(duals + share * press) / gap) ** 3
        move, lifts, widen, press = direction(centring * gap / len(slacks) - share * widen * press)
        share = _INSIDE * self._longest(widen, press)
        self.s, self._levels = s + share * move, self._levels + share * lifts
        self._slacks, self.duals = slacks + share * widen, duals + share * press
        return True

    def _longest(self, widen: Array, press: Array) -> float:
        """Give the share of a step, at most all, that leaves no slack or dual negative."""
        return -1 / min((widen / self._slacks).min(), (press / self.duals).min(), -1.0)
