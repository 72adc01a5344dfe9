"""Searches along a ray that bends to stay within the bounds (survey section 2.3.4)."""

import math

from dfo_tune.methods.base import Steps
from dfo_tune.methods.parts.descent import Point, probe
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array

_ARMIJO = 1e-4  # A step must bring this share of the decrease that the slope promises.
_GOLDSTEIN = 0.7  # One that brings more than this share could have been longer.
_TRIALS = 20
_LEAST_CUT = 0.1  # A failed step shrinks to between this share and a half.


def backtrack(
    here: Point, gradient: Array, move: Array, space: Space, trials: int
) -> Steps[Point | None]:
    """Shorten a move until it brings Armijo's decrease."""
    for _ in range(trials):
        trial = yield from probe(space.clip(here.x + move))
        promised, rise = _promise(here, gradient, trial), trial.loss - here.loss
        if rise < _ARMIJO * promised:
            return trial
        move = move * _cut(promised, rise)
    return None


def extend(origin: Array, best: Point, space: Space) -> Steps[Point]:
    """Double a successful move for as long as the loss falls."""
    while (trial := (yield from probe(space.clip(2 * best.x - origin)))).loss < best.loss:
        best = trial
    return best


def bracket(
    here: Point, gradient: Array, move: Array, space: Space, shortest: float, slack: float
) -> Steps[Point | None]:
    """Find a step that is neither too long nor too short, by Goldstein's conditions.

    Such a step shows curvature, even across a kink, as a quasi-Newton update needs. Armijo's
    condition is eased by a `slack` for noise, and lengths within `shortest` count as one.
    """
    length = math.sqrt(move.dot(move))
    short, long, t, found = 0.0, math.inf, 1.0, None
    for _ in range(_TRIALS):
        trial = yield from probe(space.clip(here.x + t * move))
        promised, rise = _promise(here, gradient, trial), trial.loss - here.loss
        if rise >= _ARMIJO * promised + slack or (found and trial.loss >= found.loss):
            long, t = t, (short + t) / 2 if found else t * _cut(promised, rise)
        elif rise >= _GOLDSTEIN * promised:
            return trial
        else:
            short, t, found = t, min(4 * t, (t + long) / 2), trial
        if (long - short) * length < shortest:
            break
    return found


def _promise(here: Point, gradient: Array, trial: Point) -> float:
    return min(float(gradient.dot(trial.x - here.x)), 0.0)


def _cut(promised: float, rise: float) -> float:
    """Give the share of a failed step at which the parabola through its ends is lowest."""
    vertex = promised / (2 * (promised - rise)) if rise > promised else 0.5
    return min(max(vertex, _LEAST_CUT), 0.5)
