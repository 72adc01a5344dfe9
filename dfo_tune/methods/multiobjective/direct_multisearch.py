"""Direct search from a list of undominated points (survey section 8.4).

Custódio, Madeira, Vaz and Vicente (2011), with the further starts of Custódio and Madeira (2018).
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import is_number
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
from dfo_tune.methods.parts.local import first_step
from dfo_tune.numerics.geometry.directions import householder_basis, maximal_set

_SCOUTED = 1 / 8  # Of the first step, the last of a search from a further start.
_SCOUT_POLLS = 20  # And the most polls that it makes.


@dataclass(kw_only=True)
class DirectMultisearch(ParetoSearch):
    """Poll around the loneliest point of the front, and keep every point that none dominates.

    Parameters
    ----------
    restarts : float, default=0.15
        The share of the polls that descend from further starts, to find other pieces of the front.
    step, tolerance : float, optional
        Each point's first and last step, as for `TrustRegion`.

    References
    ----------
    Custódio, Madeira, Vaz and Vicente (2011), "Direct multisearch for multiobjective optimization".
    Survey section 8.4. Also known as DMS.
    """

    info = MethodInfo(
        "direct-multisearch",
        "multiobjective",
        max_variables=2000,
        several_objectives=True,
        only_fronts=True,
        measured_constraints=True,
    )

    restarts: float = 0.15

    def check(self) -> None:
        super().check()
        if not (is_number(self.restarts) and 0 <= self.restarts < 1):
            raise ValueError(f"restarts must be a share from 0 to below 1, got {self.restarts!r}.")

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        step, archive = (
            first_step(self.step, problem.space),
            ParetoArchive(MemberEvaluator(problem)),
        )
        yield from find_working_point(archive, starts := footholds(problem, step, rng), step)
        credit = 0.0  # In polls.
        while centre := archive.loneliest(self.tolerance):
            yield from _poll(archive, centre, rng)
            if (credit := credit + self.restarts / (1 - self.restarts)) >= _SCOUT_POLLS / 2:
                yield from find_working_point(
                    scout := ParetoArchive(archive.evaluator), starts, step
                )
                credit -= 1 + (yield from _descend(scout, archive, step * _SCOUTED, rng))
        return CONVERGED


def _descend(scout: ParetoArchive, main: ParetoArchive, last: float, rng: Generator) -> Steps[int]:
    """Poll from a list of its own until it reaches the main one. Give the number of polls."""
    for polls in range(_SCOUT_POLLS):
        for member in (copies := [replace(member, listed=False) for member in scout]):
            main.admit(member)
        if any(each.listed for each in copies) or not (centre := scout.loneliest(last)):
            return polls
        yield from _poll(scout, centre, rng)
    return _SCOUT_POLLS


def _poll(archive: ParetoArchive, centre: Member, rng: Generator) -> Steps[None]:
    """Try each direction, and then together all those that dominated the centre."""
    problem, step = archive.evaluator.problem, centre.step
    walled = problem.outputs.constraints or problem.constraints  # The axes could jam at a wall.
    basis = householder_basis(problem.n, rng) if walled else np.eye(problem.n)
    polled = yield from archive.visit(centre.x + step * maximal_set(basis), step)
    if len(better := [each for each in polled if each.betters(centre)]) > 1:
        move = np.sum([each.x - centre.x for each in better], axis=0)
        better += yield from archive.visit([centre.x + move], step)
    for member in better:
        member.step = min(2 * step, max(step, problem.space.breadth / 2))
    centre.step /= 2
