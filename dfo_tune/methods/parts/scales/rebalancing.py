"""New units for variables whose bounds and start gave the wrong idea of their scales."""

import math

import numpy as np

from dfo_tune.methods.base import Problem, Steps, evaluate
from dfo_tune.methods.parts.descent import Point
from dfo_tune.numerics.geometry.stencils import axis_steps, parabolas
from dfo_tune.types import Array

_STRAIGHT = 1e-9  # A bend below this share of the rise is rounding.
_UNEVEN = 10.0  # The ratio of two scales from which a new start in better units pays.
_SMALLEST, _LARGEST = 1e-6, 1e3  # Factors of a unit. A variable may have no effect at all.


def better_units(problem: Problem, here: Point, step: float, units: Array) -> Steps[Array | None]:
    """Give units in which the loss curves alike along all axes, if those in use are far from it.

    They are powers of two, so that a bound stays exact.
    """
    moves = np.array(axis_steps(here.x, step * units, problem.space.lower, problem.space.upper))
    points = problem.project(here.x + np.vstack([np.diag(side) for side in moves]))
    losses = (yield from evaluate(points)).reshape(2, -1)
    rises = np.where((losses < math.inf).all(axis=0), losses / 2 - here.loss / 2, 0.0)
    rises /= np.abs(rises).max() or 1.0
    bends = np.abs(parabolas(moves / (step * units), rises)[1])
    bends[bends <= _STRAIGHT * np.abs(rises).max(axis=0)] = 0.0
    if not len(known := np.sort(bends[bends > 0])):
        return None
    typical = known[(len(known) - 1) // 2]
    factors = math.sqrt(typical) / np.sqrt(np.where(bends > 0, bends, typical))
    if factors.max() < _UNEVEN * factors.min():
        return None
    return units * 2.0 ** np.rint(np.log2(factors.clip(_SMALLEST, _LARGEST)))
