"""Steps that minimize an outer function of a vector's model. They cost no evaluations."""

import math
from collections.abc import Callable

import numpy as np

from dfo_tune.numerics.subproblems.dilation import dilated_descent
from dfo_tune.numerics.subproblems.minimax import minimax_step
from dfo_tune.numerics.subproblems.quadratic import FeasibleSteps, Quadratic
from dfo_tune.numerics.surrogates.vector_quadratic import VectorQuadratic
from dfo_tune.problem.structure.outer import Outer, Polyhedral, Squares
from dfo_tune.types import Array

_PASSES = 10  # Each linearizes the model anew. Two or three usually settle the step.
_SETTLED = 0.01  # A pass that adds less than this share to the gain is the last.
_BACKTRACKS = 0.3 ** np.arange(8)
_PENALTY = 2.0  # Times the slope at the centre.
_DIFFERENCE = 1e-6  # In radii.

Stepper = Callable[[Outer, VectorQuadratic, FeasibleSteps], Array]


def outer_step(outer: Outer, model: VectorQuadratic, reach: FeasibleSteps) -> Array:
    """Minimize outer(model(s)) within reach, by the best way that the outer function allows."""
    if isinstance(outer, Squares):
        return _squares_step(outer, model, reach)
    if isinstance(outer, Polyhedral):
        return _polyhedral_step(outer, model, reach)
    return _general_step(outer, model, reach)


def _squares_step(outer: Squares, model: VectorQuadratic, reach: FeasibleSteps) -> Array:
    """Take Newton's steps on a sum of squares, reweighted if the loss is robust."""

    def newton(s: Array) -> Array:
        weights, slopes = outer.weights(vector := model(s)), model.slopes(s)
        rows = slopes if outer.robust is None else slopes * np.sqrt(weights)[:, None]
        gradient, hessian = (weights * vector).dot(slopes), rows.T.dot(rows)
        if model.curved:
            hessian += model.bend(weights * vector)
        size = _finite(np.abs(hessian).max()) or 1.0
        return reach.minimize(Quadratic((gradient - hessian.dot(s)) / size, hessian / size))

    exact = outer.robust is None and not model.curved
    return newton(np.zeros(len(reach.axes))) if exact else _settle(newton, outer, model, reach)


def _polyhedral_step(outer: Polyhedral, model: VectorQuadratic, reach: FeasibleSteps) -> Array:
    """Keep the kinks exact. Curvature comes from the pieces that the last pass found active."""
    n = len(reach.axes)
    hessian = np.zeros((n, n))

    def solve(s: Array) -> Array:
        nonlocal hessian
        _finite(np.abs(slopes := model.slopes(s)).max())
        heights = outer.pieces(model(s) - slopes.dot(s))
        bowl = Quadratic(-hessian.dot(s), hessian)
        step, shares = minimax_step(heights, outer.pieces(slopes), bowl, reach)
        if model.curved:
            curvatures, vectors = np.linalg.eigh(model.bend(outer.slopes(shares)))
            hessian = (vectors * curvatures.clip(0)).dot(vectors.T)
        return step

    first = solve(np.zeros(n))
    if not model.curved:
        return first
    return min(first, _settle(solve, outer, model, reach), key=lambda s: outer(model(s)))


def _settle(
    solve: Callable[[Array], Array], outer: Outer, model: VectorQuadratic, reach: FeasibleSteps
) -> Array:
    """Move towards the solution of a problem made at the last step, while that gains."""
    s = np.zeros(len(reach.axes))
    first = least = outer(model.value)
    for _ in range(_PASSES):
        move, before = solve(s) - s, least
        for share in _BACKTRACKS:
            if (value := outer(model(s + share * move))) < least:
                s, least = s + share * move, value
                break
        if before - least <= _SETTLED * min(first - least, least - outer.floor):
            break
    return s


def _general_step(outer: Outer, model: VectorQuadratic, reach: FeasibleSteps) -> Array:
    """Descend on differences of the outer function, with an exact penalty for leaving the reach."""
    origin, start, radius = np.zeros(len(reach.axes)), outer(model.value), reach.radius
    rows, limits = reach.walls()
    unit = radius * np.abs(outer_gradient(outer, model, origin, radius)).sum()
    if not 0 < unit < math.inf:
        return origin

    def penalized(u: Array) -> float:
        excess = max(math.sqrt(u.dot(u)) - 1, 0) + (rows.dot(u) - limits / radius).clip(0).sum()
        return (outer(model(radius * u)) - start) / unit + _PENALTY * excess

    def gradient(u: Array) -> Array:
        outward = rows[rows.dot(u) > limits / radius].sum(axis=0)
        outward += u / length if (length := math.sqrt(u.dot(u))) > 1 else 0
        return outer_gradient(outer, model, radius * u, radius) * radius / unit + _PENALTY * outward

    u = dilated_descent(penalized, gradient, origin, _SETTLED)
    return radius * u / max(math.sqrt(u.dot(u)), 1.0)


def outer_gradient(outer: Outer, model: VectorQuadratic, s: Array, radius: float) -> Array:
    """Give the gradient of outer(model(s)), by differences far shorter than a radius."""
    vector, width = model(s), _DIFFERENCE * radius
    values = np.array([outer(vector + move) for move in width * model.slopes(s).T])
    return (values - outer(vector)) / width


def _finite(size: float) -> float:
    if not math.isfinite(size):
        raise np.linalg.LinAlgError("The model has overflowed.")
    return size
