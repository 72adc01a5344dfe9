"""Sets of points around a centre that fit within bounds."""

import numpy as np

from dfo_tune.types import Array

_NEAREST = 0.25  # A bound closer than this share of the step leaves no useful room.


def inward(x: Array, lower: Array, upper: Array) -> Array:
    """Give for each variable the sign of the side with more room."""
    return np.where(upper - x >= x - lower, 1.0, -1.0)


def axis_steps(x: Array, step: float | Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Give two distinct moves for each variable: a step each way, or two on the roomier side."""
    above, below = upper - x, x - lower
    sign = np.where(above >= np.minimum(step, below), 1.0, -1.0)
    ahead, behind = np.where(sign > 0, [above, below], [below, above])
    first = np.minimum(step, ahead)
    one_sided = np.where(ahead >= 2 * first, 2 * first, first / 2)
    second = np.where(behind >= _NEAREST * first, -np.minimum(step, behind), one_sided)
    return sign * first, sign * second


def quadratic_stencil(x: Array, step: float, size: int, lower: Array, upper: Array) -> Array:
    """Give x, its two neighbours on each axis, and points off two axes, up to some number.

    From n + 1 to (n + 1)(n + 2) / 2 of them are poised for a quadratic of least norm.
    """
    first, second = map(np.diag, axis_steps(x, step, lower, upper))
    moves = [np.zeros((1, len(x))), first, second]
    for gap in range(1, len(x)):
        if sum(map(len, moves)) < size:
            moves.append(first[:-gap] + first[gap:])
    return np.clip(x + np.vstack(moves)[:size], lower, upper)


def parabolas(moves: Array, rises: Array) -> tuple[Array, Array]:
    """Give the slopes and curvatures at zero, from the rises that two rows of moves bring."""
    secants = rises / moves
    half = (secants[0] - secants[1]) / (moves[0] - moves[1])
    return secants[0] - half * moves[0], 2 * half
