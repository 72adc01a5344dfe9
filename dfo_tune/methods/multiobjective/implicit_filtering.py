"""Implicit filtering for several objectives (survey section 8.4).

Cocchi, Liuzzi, Papini and Sciandrone (2018).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Problem, Steps
from dfo_tune.methods.base.endings import CONVERGED
from dfo_tune.methods.multiobjective.archive import (
    Member,
    MemberEvaluator,
    ParetoArchive,
    ParetoSearch,
    find_working_point,
    footholds,
)
from dfo_tune.methods.parts.local import first_step, negligible
from dfo_tune.numerics.geometry.stencils import axis_steps, parabolas
from dfo_tune.numerics.subproblems.convex_hull import shortest_vector
from dfo_tune.types import Array

_EXPANSIONS = 8  # The most doublings in a line search.


@dataclass(kw_only=True)
class MultiobjectiveImplicitFiltering(ParetoSearch):
    """Take differences at a shrinking step, and move where every objective falls.

    Parameters
    ----------
    spread : bool, default=True
        Whether to work from the whole front. If not, it ends at one Pareto-stationary point that is
        no worse than the start in any objective.
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.

    References
    ----------
    Cocchi, Liuzzi, Papini and Sciandrone (2018), "An implicit filtering algorithm for
    derivative-free multiobjective optimization with box constraints". Survey section 8.4. Also
    known as MOIF.
    """

    info = MethodInfo(
        "multiobjective-implicit-filtering",
        "multiobjective",
        max_variables=2000,
        several_objectives=True,
        only_fronts=True,
        measured_constraints=True,
    )

    spread: bool = True

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        step, archive = (
            first_step(self.step, problem.space),
            ParetoArchive(MemberEvaluator(problem)),
        )
        yield from find_working_point(archive, footholds(problem, step, rng), step)
        centre = archive.loneliest(self.tolerance)
        while centre and not negligible(centre.step, centre.x, self.tolerance):
            if (best := (yield from _iterate(archive, centre))) is centre:
                centre.step /= 2
            centre = archive.loneliest(self.tolerance) if self.spread else best
        return CONVERGED


def _iterate(archive: ParetoArchive, centre: Member) -> Steps[Member]:
    """Give a point that betters the centre, or else the centre."""
    space, x, step = archive.evaluator.problem.space, centre.x, centre.step
    moves = np.array(axis_steps(x, step, space.lower, space.upper))
    stencil = yield from archive.visit(x + np.vstack([*map(np.diag, moves)]), step)
    best = centre
    if (direction := _common_descent(centre, stencil, moves, space.lower, space.upper)).any():
        for k in range(_EXPANSIONS):
            (trial,) = yield from archive.visit([x + 2**k * step * direction], step)
            if not trial.betters(best):
                break
            best = trial
    for member in stencil:
        best = member if member.betters(best) else best
    return best


def _common_descent(
    centre: Member, stencil: list[Member], moves: Array, lower: Array, upper: Array
) -> Array:
    """Give the unit vector whose worst angle to the estimated descents is least, or zero."""

    def heights(member: Member) -> Array:
        return np.array([member.violation]) if centre.violation else member.losses

    rises = np.array([heights(member) for member in stencil]) - heights(centre)
    rises = np.where(rises < math.inf, rises, 0).T.reshape(-1, *moves.shape)
    slopes = np.array([parabolas(moves, each)[0] for each in rises])
    lengths = np.linalg.norm(slopes, axis=1)
    if not lengths.any():
        return slopes[0]
    axes = np.eye(len(lower))
    walls = np.vstack([-axes[centre.x <= lower], axes[centre.x >= upper]])
    direction = -shortest_vector(slopes[lengths > 0] / lengths[lengths > 0, None], walls)
    return direction / (np.linalg.norm(direction) or 1.0)
