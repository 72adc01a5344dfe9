"""Newton's step in too many variables to measure a Hessian, by conjugate gradients (Steihaug 1983).

Along each axis, the walls of a narrow valley hide its slope. Products with the Hessian show it.
Each takes n + 1 evaluations, and a bowl that the axes' parabolas describe needs only one or two.
"""

import math

import numpy as np

from dfo_tune.engine.convergence.stencil import Reader
from dfo_tune.engine.convergence.verdict import Verdict
from dfo_tune.methods.base import Steps
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array

_CONDITION = 1e10  # The residual must promise no gain even in a valley that is conditioned so.
_LONGEST = 1e3  # In widths, as is the greatest radius of the test in few variables.
_AT_ONCE = 100  # Points in one request, so that memory stays linear in n.
_PRESSED = 0.03  # Of the curvature: an outward slope that holds a variable at its bound.


def try_newton_step(
    space: Space, read: Reader, x: Array, parabolas: Array, floor: float
) -> Steps[Verdict]:
    """Say whether the variables, which only bounds restrict, gain more than a floor together.

    The `parabolas` are rows of widths, and of slopes and curvatures in those units.
    """
    widths, slopes, bends = parabolas
    downhill = x - _PRESSED * np.sign(slopes) * widths
    pressed = (space.clip(downhill) != downhill) & (np.abs(slopes) > _PRESSED * bends)
    free = (bends > 0) & ~pressed
    widths, scales = widths * free, free / np.where(free, bends, 1)
    # The Hessian is measured where no bound cuts a move. It differs little from that at x.
    centre = space.clip(x.clip(space.lower + np.abs(widths), space.upper - np.abs(widths)))

    def differences(move: Array) -> Steps[Array]:
        point, rises = centre + widths * move, np.zeros(len(x))
        for some in np.array_split(np.flatnonzero(free), 1 + len(x) // _AT_ONCE):
            sides = point + widths / 2 * (np.arange(len(x)) == np.append(-1, some)[:, None])
            losses = (yield from read(space.clip(sides)))[:, 0]
            rises[some] = 2 * (losses[1:] - losses[0]) if losses.max() < math.inf else math.nan
        return rises

    step, residual, gain, level = 0 * x, -slopes, 0.0, None
    direction, promise = scales * residual, scales.dot(residual**2)
    for _ in range(2 * free.sum() + 1):
        if solved := _CONDITION * promise / 2 <= floor:
            break
        level = (yield from differences(0 * x)) if level is None else level
        length = 2 * np.linalg.norm(direction)
        product = length * ((yield from differences(direction / length)) - level)
        if math.isnan(bend := direction.dot(product)):
            return Verdict.NOT_SMOOTH
        least = promise * length / (2 * _LONGEST)
        rate = promise / max(bend, least)
        step, gain = step + rate * direction, gain + rate * promise / 2
        if solved := bend <= least:
            break
        residual, before = residual - rate * product, promise
        promise = scales.dot(residual**2)
        direction = scales * residual + promise / before * direction
    if gain > floor:
        # A valley may bend, so shorter steps are tried too, down to a width.
        length = max(float(np.linalg.norm(step)), 1)
        shares = np.geomspace(1, 1 / length, 1 + math.ceil(math.log10(length)))
        losses = (yield from read(space.clip(x + np.outer([0, *shares], widths * step))))[:, 0]
        if losses.min() < losses[0] - floor / 2:
            return Verdict.IMPROVED
        solved &= gain / length <= floor
    return Verdict.STATIONARY if solved else Verdict.STALLED
