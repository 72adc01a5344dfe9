"""Searches along a ray that bends to stay within the bounds (survey section 2.3.4)."""

import math

from dfo_tune.methods.algorithm import Steps
from dfo_tune.methods.descent import Point, probe
from dfo_tune.problem.space import Space
from dfo_tune.types import Array

ARMIJO = 1e-4  # The share of the decrease that the slope promises, which a step must bring.
_WOLFE = 0.9  # A step is too short while the slope keeps this share of its steepness.
_TRIALS = 20
_LEAST_CUT = 0.1  # A failed step shrinks to between this share and a half.


def backtrack(
    here: Point, gradient: Array, move: Array, space: Space, trials: int, slack: float = 0.0
) -> Steps[Point | None]:
    """Shorten a move until it brings Armijo's decrease, less some slack for noise."""
    for _ in range(trials):
        trial = yield from probe(space.clip(here.x + move))
        promised, rise = min(gradient.dot(trial.x - here.x), 0.0), trial.loss - here.loss
        if rise < ARMIJO * promised + slack:
            return trial
        # The lowest point of the parabola with this slope and this rise.
        vertex = promised / (2 * (promised - rise)) if rise > promised else 0.5
        move = move * min(max(vertex, _LEAST_CUT), 0.5)
    return None


def extend(origin: Array, best: Point, space: Space) -> Steps[Point]:
    """Double a successful move for as long as the loss falls."""
    while (trial := (yield from probe(space.clip(2 * best.x - origin)))).loss < best.loss:
        best = trial
    return best


def wolfe_search(
    here: Point, gradient: Array, move: Array, space: Space, h: float, slack: float
) -> Steps[Point | None]:
    """Find a step with Armijo's decrease after which the slope has eased, by bisection.

    This weak form of Wolfe's conditions can be met just past a kink (Lewis and Overton 2013).
    Slopes are differences over a distance `h`.
    """
    slope, length = gradient.dot(move), math.sqrt(move.dot(move))
    short, long, t, found = 0.0, math.inf, 1.0, None
    for _ in range(_TRIALS):
        trial = yield from probe(space.clip(here.x + t * move))
        promised, rise = min(gradient.dot(trial.x - here.x), 0.0), trial.loss - here.loss
        if rise >= ARMIJO * promised + slack or (found and trial.loss >= found.loss):
            long = t
        elif rise > _EASED * promised:
            return trial
        else:
            short, found = t, trial
            if _SL:
                ahead = yield from probe(space.clip(here.x + (t + h / length) * move))
                if (ahead.loss - trial.loss) * length / h >= _WOLFE * slope:
                    return trial
        if long == math.inf:
            t *= _GR
        elif short or not _INT:
            t = (short + long) / 2
        else:
            vertex = promised / (2 * (promised - rise)) if rise > promised else 0.5
            t *= min(max(vertex, _LEAST_CUT), 0.5)
        if (long - short) * length < h * _HM:
            break
    return found


_EASED = 0.9
_SL = 1
_GR = 2
_INT = 1
_HM = 0.1
