"""Minimizing the quadratic g.s + s.H.s / 2 within a ball and bounds, or under a cubic penalty."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from dfo_tune.types import Array

_NEWTON_STEPS = 50  # On the secular equation, where about five are usual.
_ACCURACY = 1e-6  # Of the step's length, and of the gradient left by conjugate gradients.
_ROUNDING = 1e-14

EXACT_VARIABLES = 100  # Past this, an eigendecomposition at every step costs too much.


class Quadratic(NamedTuple):
    """The function g.s + s.H.s / 2 of a step s."""

    gradient: Array
    hessian: Array

    def __call__(self, s: Array) -> float:
        return float(s.dot(self.gradient + self.hessian.dot(s) / 2))

    def along(self, axes: Array) -> "Quadratic":
        """Give the same function of u, where s = axes @ u."""
        return Quadratic(self.gradient.dot(axes), axes.T @ self.hessian @ axes)

    def values(self, steps: Array) -> Array:
        """Evaluate the function at each row."""
        return ((self.gradient + steps.dot(self.hessian) / 2) * steps).sum(axis=1)


Solver = Callable[[Quadratic, float], Array]


class FeasibleSteps(NamedTuple):
    """The steps s within a ball for which axes @ s is within some `room`, below and above."""

    radius: float
    axes: Array
    room: tuple[Array, Array] | None = None

    def minimize(self, model: Quadratic) -> Array:
        solve = exact_step if len(self.axes) <= EXACT_VARIABLES else truncated_cg
        if self.room is None:
            return solve(model, self.radius)
        return bounded_step(solve, model, self.radius, self.axes, *self.room)

    def walls(self) -> tuple[Array, Array]:
        """Give the bounds that cut the ball, as unit rows A and limits b of A @ s <= b."""
        if self.room is None:
            return self.axes[:0], np.zeros(0)
        rows = np.vstack([-self.axes, self.axes])
        lengths = np.linalg.norm(rows, axis=1)
        limits = np.concatenate([-self.room[0], self.room[1]]) / lengths
        near = limits < self.radius
        return (rows / lengths[:, None])[near], limits[near]


def exact_step(model: Quadratic, radius: float) -> Array:
    """Give a global minimizer within a ball (Moré and Sorensen 1983).

    It solves (H + shift I) s = -g for the least shift that makes the matrix positive
    semidefinite and the step short enough. In H's eigenvectors, each trial costs O(n).
    """
    return _shifted_step(model, radius, 0.0)


def cubic_step(model: Quadratic, weight: float) -> Array:
    """Give a global minimizer of the model plus weight |s|^3 / 3 (Cartis, Gould and Toint 2011)."""
    return _shifted_step(model, 0.0, 1 / weight)


def _shifted_step(model: Quadratic, radius: float, growth: float) -> Array:
    """Find the least shift at which the step's length is at most radius + growth * shift."""
    curvatures, vectors, _ = lapack.dsyev(model.hessian)
    slopes = model.gradient.dot(vectors)
    steepness, size = math.sqrt(slopes.dot(slopes)), max(-curvatures[0], curvatures[-1])
    natural = steepness / radius if radius else math.sqrt(steepness / growth)
    if not (floor := _ROUNDING * max(size, natural)):
        return np.zeros_like(slopes)
    least = max(-float(curvatures[0]), 0.0)
    # Adding the least shift first keeps the digits of a small remainder.
    curvatures, extra = curvatures + least, 0.0 if curvatures[0] > floor and radius else floor
    for attempt in range(_NEWTON_STEPS):
        shifted = curvatures + extra
        s = slopes / shifted
        length, allowed = math.sqrt(s.dot(s)), radius + growth * (least + extra)
        if length <= allowed * (1 + _ACCURACY):
            if attempt == 0 and least > floor:  # The hard case: g misses the lowest eigenvector.
                rest = s[1:].dot(s[1:])
                s[0] = math.copysign(math.sqrt(max(allowed**2 - rest, 0.0)), s[0])
            break
        # 1 / length is concave in the shift, so solving with its tangent never passes the root.
        bend, excess = s.dot(s / shifted) / length**2, length - allowed
        rate = allowed * bend + growth
        extra += 2 * excess / (rate + math.hypot(rate, 2 * math.sqrt(bend * growth * excess)))
    return vectors.dot(s) * -min(allowed / length if length else 1.0, 1.0)


def truncated_cg(model: Quadratic, radius: float) -> Array:
    """Follow conjugate gradients to the minimum or the ball's edge (Steihaug 1983; Toint 1981).

    The decrease is at least the Cauchy step's, at O(n^2) for each direction.
    """
    s, residual = np.zeros_like(model.gradient), -model.gradient
    direction, size = residual, residual.dot(residual)
    small = _ACCURACY**2 * size
    for _ in s:
        if size <= small:
            break
        product = model.hessian.dot(direction)
        curvature, along, square = (
            direction.dot(product),
            s.dot(direction),
            direction.dot(direction),
        )
        room = max(radius**2 - s.dot(s), 0.0)
        to_edge = (math.sqrt(along**2 + square * room) - along) / square
        if size >= to_edge * curvature:
            return s + to_edge * direction
        s, residual = s + size / curvature * direction, residual - size / curvature * product
        size, before = residual.dot(residual), size
        direction = residual + size / before * direction
    return s


def bounded_step(
    solve: Solver, model: Quadratic, radius: float, axes: Array, lower: Array, upper: Array
) -> Array:
    """Minimize within a ball and within lower <= axes @ s <= upper, which s = 0 satisfies.

    The step moves towards the ball's minimizer until it meets a bound. That bound is then held,
    and the ball's minimizer is found again in the directions that are left.
    """
    best = s = np.zeros_like(model.gradient)
    held = (lower == 0) | (upper == 0)
    if held.any():
        slopes = np.linalg.solve(axes.T, model.gradient)
        held = np.where(slopes > 0, lower == 0, upper == 0)
    while not held.all():
        move = _solve_on_face(solve, model, radius, s, axes[held]) - s
        here, change = axes.dot(s), axes.dot(move)
        room = np.where(change > 0, upper, lower) - here
        blocked = ~held & (np.abs(change) > np.abs(room))
        if not blocked.any():
            return min(best, s + move, key=model.__call__)
        shares = np.maximum(room[blocked] / change[blocked], 0.0)
        s = s + shares.min() * move
        held[blocked] = shares <= shares.min() + _ROUNDING
        best = min(best, s, key=model.__call__)
    return best


def polytope_step(model: Quadratic, radius: float, rows: Array, room: Array) -> Array:
    """Minimize within a ball and rows @ s <= room, which s = 0 satisfies, as `bounded_step` does.

    At first it holds those of the touching faces against which steepest descent presses.
    """
    lengths = np.linalg.norm(rows, axis=1)
    rows, room = rows / lengths[:, None], room / lengths
    best = s = np.zeros_like(model.gradient)
    held = room <= _ACCURACY * radius
    if held.any():
        held[held] = nnls(rows[held].T, -model.gradient, maxiter=50 * len(rows))[0] > 0
    while held.sum() < len(s):
        move = _solve_on_face(exact_step, model, radius, s, rows[held]) - s
        change, left = rows.dot(move), (room - rows.dot(s)).clip(0)
        if not (blocked := ~held & (change > left + _ROUNDING * radius)).any():
            return min(best, s + move, key=model.__call__)
        shares = left[blocked] / change[blocked]
        s, held[np.flatnonzero(blocked)[shares.argmin()]] = s + shares.min() * move, True
        best = min(best, s, key=model.__call__)
    return best


def _solve_on_face(solve: Solver, model: Quadratic, radius: float, s: Array, rows: Array) -> Array:
    """Minimize within the ball, over the steps whose products with some rows are those of s."""
    if not len(rows):
        return solve(model, radius)
    free = np.linalg.qr(rows.T, mode="complete")[0][:, len(rows) :]
    centre = s - free.dot(s.dot(free))
    if (room := radius**2 - centre.dot(centre)) <= 0:
        return s
    gradient, hessian = model
    reduced = Quadratic((gradient + hessian.dot(centre)).dot(free), free.T @ hessian @ free)
    return centre + free.dot(solve(reduced, math.sqrt(room)))
