"""A test of stationarity for a sum of squares, on a Jacobian that is measured afresh.

An interpolating model can promise nothing in a narrow valley that still falls. Differences at the
answer do not share its errors (the criticality step of survey section 2.2.4).
"""

import math

import numpy as np

from dfo_tune.methods.base import Problem, Steps, measure
from dfo_tune.methods.structured.vector_stencil import VectorStencil
from dfo_tune.numerics.singular_values import svd
from dfo_tune.problem.spaces.space import Space
from dfo_tune.problem.structure.outer import Squares
from dfo_tune.types import Array

_WIDTH = 1e-5  # Of a variable's size. Central differences then have about ten digits.
_SIZES = 1e-3, 1.0  # In units of its scale: the sizes that are believed.
_SETTLED = 1e-9  # A step that would gain less than this share of the loss is not worth taking.
_DAMPINGS = np.array([0.0, *np.geomspace(1e-14, 1, 15)])  # Of columns of unit length.
_RANK = 1e-9  # Singular values below this share of the largest are the differences' error.


def settle(problem: Problem, outer: Squares, x: Array, tolerance: float) -> Steps[None]:
    """Take damped Gauss-Newton steps from x for as long as they gain.

    One that fails is first bent back into the valley, as in the geodesic acceleration of Transtrum
    and Sethna (2012).
    """
    (loss,), (vector,) = yield from measure([x])
    first = 0
    while vector is not None and loss > 0:
        widths = _WIDTH * np.maximum(np.abs(x).clip(*_SIZES), _WIDTH * np.abs(x))
        stencil = VectorStencil(x, np.diag(widths), problem.space)
        jacobian = stencil.fit(vector, (yield from measure(stencil.points))).jacobian
        try:
            solve = _DampedSolver(jacobian, vector, outer, x, problem.space)
        except np.linalg.LinAlgError:
            return
        for k in range(first, len(_DAMPINGS)):
            move = solve(vector, _DAMPINGS[k])
            trial, expected = stencil.place(move), vector + jacobian.dot(move)
            short = np.abs(trial - x).max() <= tolerance * widths.min()
            if short or not loss - outer(expected) > _SETTLED * loss:
                return
            (new,), (found,) = yield from measure([trial := problem.project(trial)])
            if found is not None and new >= loss:
                move += solve(found - expected, _DAMPINGS[k])
                (new,), (found,) = yield from measure(
                    [trial := problem.project(stencil.place(move))]
                )
            if new < (1 - _SETTLED) * loss:
                x, loss, vector, first = trial, new, found, max(k - 1, 0)
                break
        else:
            return


class _DampedSolver:
    """Gives the step that best cancels some residuals, leaving a variable that a bound holds."""

    @np.errstate(all="ignore")
    def __init__(
        self, jacobian: Array, vector: Array, outer: Squares, x: Array, space: Space
    ) -> None:
        self._roots = np.sqrt(outer.weights(vector))
        rows = jacobian * np.reshape(self._roots, (-1, 1))
        slope, self._lengths = (self._roots * vector).dot(rows), np.linalg.norm(rows, axis=0)
        held = np.where(slope > 0, x <= space.lower, x >= space.upper)
        self._lengths[held | (self._lengths == 0)] = math.inf
        self._left, values, self._right = svd(rows / self._lengths)
        self._values = np.where(values > _RANK * values[0], values, math.inf)

    @np.errstate(all="ignore")
    def __call__(self, residuals: Array, damping: float) -> Array:
        along = (self._roots * residuals).dot(self._left) / (self._values + damping / self._values)
        return -along.dot(self._right) / self._lengths
