"""Small smooth programs within the unit ball, such as a step on models of constraints.

SciPy's SLSQP does the work, on rows that are scaled to distances and rid of redundant equalities.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from dfo_tune.threads import NO_WARNINGS
from dfo_tune.types import Array, Indices, Mask

Objective = Callable[[Array], tuple[float, Array]]

_ACCURACY = 1e-9  # Near a solution, the gain along the constraints is a tiny share of the slope.
_ITERATIONS = 40
# SLSQP stops at once if the square of that share is below its accuracy. A second try magnifies it.
_AT_ONCE, _MAGNIFIED = 2, 300.0
_DEPENDENT = 1e-6  # A unit row this near the span of others adds nothing to them.
_OVERSTEP = 1.01  # Cutting a step that is barely too long would break its other rows.
_BROKEN = 1e3  # Stands for a row that is not a number.


class ConstraintRows(NamedTuple):
    """Functions that should be at most zero, or zero where `equal`, and their Jacobian."""

    values: Callable[[Array], Array]
    slopes: Callable[[Array], Array]
    equal: Mask

    def excess(self, u: Array) -> Array:
        """Give each row's value, but zero for an inequality that holds."""
        values = self.values(u)
        return np.where(self.equal, values, values.clip(0))

    def less(self, levels: Array) -> "ConstraintRows":
        return self._replace(values=lambda u: self.values(u) - levels)


def null_space(rows: Array) -> Array:
    """Give orthonormal rows for the directions that some rows, of any sizes, leave free."""
    basis, rank, _ = _factor(rows)
    return basis.T[rank:]


def _factor(rows: Array) -> tuple[Array, int, Indices]:
    """Give a basis that begins with some rows' span, its dimension, and the rows in that order."""
    if not len(rows):
        return np.eye(rows.shape[1]), 0, np.arange(0)
    norms = np.linalg.norm(rows, axis=1)
    units = rows.T / np.where(norms > 0, norms, 1.0)
    basis, triangle, order = linalg.qr(units, pivoting=True, check_finite=False)
    return basis, int(np.count_nonzero(np.abs(triangle.diagonal()) > _DEPENDENT)), order


def solve_in_ball(
    objective: Objective, blocks: list[ConstraintRows], start: Array, radius: float = 1.0
) -> Array:
    """Minimize a function, whose changes are of order one, where some rows hold."""

    @_remembering
    def values(u: Array) -> Array:
        return np.concatenate([*(each.values(u) for each in blocks), [(u.dot(u) - radius**2) / 2]])

    @_remembering
    def slopes(u: Array) -> Array:
        return np.concatenate([*(each.slopes(u) for each in blocks), u[None]])

    def condition(kind: str, rows: Indices) -> dict[str, object]:
        factors = scales[rows]
        return {
            "type": kind,
            "fun": lambda u: np.fmax(factors * values(u)[rows], -_BROKEN),
            "jac": lambda u: factors[:, None] * slopes(u)[rows],
        }

    equal = np.concatenate([*(each.equal for each in blocks), [False]])
    norms = np.linalg.norm(slopes(start), axis=1)
    scales = -1 / np.where(norms > 0, norms, np.fmax(np.abs(values(start)), 1))
    scales[-1] = -1
    conditions = [condition("ineq", np.flatnonzero(~equal))]
    _, rank, order = _factor(slopes(start)[equal])
    if rank:
        conditions.append(condition("eq", np.flatnonzero(equal)[order[:rank]]))

    def solve(factor: float) -> optimize.OptimizeResult:
        def magnified(u: Array) -> tuple[float, Array]:
            value, gradient = objective(u)
            return factor * value, factor * gradient

        options = {"ftol": _ACCURACY, "maxiter": _ITERATIONS}
        with NO_WARNINGS:
            return optimize.minimize(
                magnified, start, jac=True, method="SLSQP", constraints=conditions, options=options
            )

    u = (first := solve(1.0)).x
    if first.nit <= _AT_ONCE and u.dot(u) < radius**2 / 4 and (second := solve(_MAGNIFIED)).success:
        u = second.x
    length = math.sqrt(u.dot(u))
    return u / max(length / (_OVERSTEP * radius), 1.0) if math.isfinite(length) else start


def _remembering(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    last: dict[bytes, Array] = {}

    def remembered(u: Array) -> Array:
        if (key := u.tobytes()) not in last:
            last.clear()
            last[key] = function(u)
        return last[key]

    return remembered
