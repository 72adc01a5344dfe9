"""Coordinate search in V-cycles over the fidelities (survey section 8.5).

Frandi and Papini (2013), in the MG/Opt frame of Nash (2000).
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Recommendation, Steps
from dfo_tune.methods.direct.coordinate_search import CoordinateSearch
from dfo_tune.methods.multifidelity.levels import FidelityEvaluator, LevelSearch
from dfo_tune.methods.parts.descent import Point, diverged
from dfo_tune.methods.parts.local import negligible
from dfo_tune.methods.parts.stages import Answer, solve_stage
from dfo_tune.numerics.geometry.stencils import axis_steps, parabolas
from dfo_tune.types import Array

_COARSE_FINISH = 1 / 256  # Of a cycle's step, the last of the search at the cheapest level.
_COARSE_SPAN = 3, 100  # Its points, times n + 1: as costly as so many full ones, up to a number.
_BACKTRACKS = (1.0, 0.4, 0.1)  # The shares of a correction that are tried.
_FULL_STEP = 0.99  # A move of this share of the step doubles it.
_SHRINK = 8  # The most by which one cycle divides the step.


@dataclass(kw_only=True)
class Multilevel(LevelSearch):
    """Poll once, solve a cheaper problem that is tilted to the same slope, and try its correction.

    The cheaper problem is solved in the same way, down to the cheapest.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.

    References
    ----------
    Frandi and Papini (2013), "Coordinate search algorithms in multilevel optimization". Survey
    section 8.5. Also known as MG/Opt with coordinate search.
    """

    info = MethodInfo("multilevel", "multifidelity", max_variables=2000, needs_fidelities=True)

    def descend(
        self, levels: FidelityEvaluator, start: Point, step: float, rng: Generator
    ) -> Steps[Array]:
        here, longest = start, step
        while not (negligible(step, here.x, self.tolerance) or diverged(here.x)):
            best = yield from _cycle(levels, 0, partial(levels.losses, 0), here, step, rng)
            length = float(np.abs(best.x - here.x).max())
            grown, shrunk = min(2 * step, max(longest, length)), max(length / 2, step / _SHRINK)
            here, step = best, grown if length > _FULL_STEP * step else shrunk
            yield Recommendation(here.x)
        return here.x


def _cycle(
    levels: FidelityEvaluator, level: int, losses: Answer, here: Point, step: float, rng: Generator
) -> Steps[Point]:
    """Improve on a point of some level's problem, whose losses may be tilted."""
    problem, x = levels.problem, here.x
    if level == problem.fidelities.cheapest:
        span = min(_COARSE_SPAN[0] / problem.fidelities.costs[level], _COARSE_SPAN[1])
        last = _COARSE_FINISH * step
        return (
            yield from solve_stage(CoordinateSearch(), problem, losses, x, step, last, rng, span)
        )
    moves = np.array(axis_steps(x, step, problem.space.lower, problem.space.upper))
    stencil = problem.project(np.vstack([x, *(x + np.diag(row) for row in moves)]))
    fine = yield from losses(stencil)
    best = Point(stencil[fine.argmin()], fine.min())
    coarse = yield from levels.losses(level + 1, stencil)
    if max(fine[0], coarse[0]) == math.inf:
        return best
    known = np.maximum(fine, coarse) < math.inf
    errors = np.where(known, fine, fine[0]) - np.where(known, coarse, coarse[0])
    tilt = parabolas(moves, (errors[1:] - errors[0]).reshape(moves.shape))[0]

    def tilted(points: Array) -> Steps[Array]:
        return (yield from levels.losses(level + 1, points)) + (problem.project(points) - x) @ tilt

    goal = yield from _cycle(levels, level + 1, tilted, Point(x, coarse[0]), step, rng)
    for share in _BACKTRACKS:
        trial = problem.project(x + share * (goal.x - x))
        if (loss := (yield from losses(trial[None])).item()) < best.loss:
            return Point(trial, loss)
    return best
