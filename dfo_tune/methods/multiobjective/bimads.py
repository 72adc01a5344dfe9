"""A series of scalar problems, each aimed at a gap in the front (survey section 8.4)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from operator import itemgetter

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Problem, Steps
from dfo_tune.methods.base.endings import CONVERGED
from dfo_tune.methods.direct.mads import MADS
from dfo_tune.methods.multiobjective.archive import (
    Member,
    MemberEvaluator,
    ParetoArchive,
    ParetoSearch,
    find_working_point,
    footholds,
)
from dfo_tune.methods.parts.local import first_step
from dfo_tune.methods.parts.stages import solve_stage
from dfo_tune.types import Array

_ENDS, _GAP = 12, 5  # Times n + 1 points: for each objective alone, and for each gap.
_ENDS_SHARE = 0.4  # The most of the budget that the objectives alone may take.
_MARGIN = 0.1  # Of a neighbourhood's extent. It keeps a box around an end from being flat.

Scalar = Callable[[Array], float]


@dataclass(kw_only=True)
class BiMADS(ParetoSearch):
    """Minimize each objective with `MADS`, and then the box that a point fails to dominate.

    Unlike a weighted sum, that reaches the concave parts of a front.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.

    Notes
    -----
    It aims at a corner formed from neighbours on the front, for any number of objectives, and
    minimizes a normalized product. That differs from both BiMADS and the MultiMADS of the same
    authors (2010).

    References
    ----------
    Audet, Savard and Zghal (2008), "Multiobjective optimization through a series of
    single-objective formulations". Survey section 8.4. It is of the kind of BiMADS and MultiMADS.
    """

    info = MethodInfo(
        "bimads",
        "multiobjective",
        max_variables=500,
        several_objectives=True,
        only_fronts=True,
        measured_constraints=True,
    )

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        step, archive = (
            first_step(self.step, problem.space),
            ParetoArchive(MemberEvaluator(problem)),
        )
        yield from find_working_point(archive, footholds(problem, step, rng), step)
        m, unit = problem.outputs.objectives, (problem.n + 1) * archive.evaluator.n_samples
        span = min(_ENDS, _ENDS_SHARE * (problem.budget or math.inf) / (m * unit))
        for i in range(m):
            if centre := min(archive, key=lambda member: member.losses[i], default=None):
                yield from self._solve(archive, centre, itemgetter(i), span, rng)
        while centre := archive.loneliest(self.tolerance):
            yield from self._solve(archive, centre, _box_around(centre, archive), _GAP, rng)
            centre.step /= 2
        return CONVERGED

    def _solve(
        self, archive: ParetoArchive, centre: Member, scalar: Scalar, span: float, rng: Generator
    ) -> Steps[None]:
        """Minimize a function of the losses, or from an infeasible centre the violation."""

        def answer(points: Array) -> Steps[Array]:
            members = yield from archive.visit(points, centre.step)
            if centre.violation:
                return np.array([each.violation for each in members])
            return np.array([math.inf if m.violation else scalar(m.losses) for m in members])

        problem, x = archive.evaluator.problem, centre.x
        yield from solve_stage(MADS(), problem, answer, x, centre.step, self.tolerance, rng, span)


def _box_around(centre: Member, archive: ParetoArchive) -> Scalar:
    """Give the paper's product formulation, for the corner that a centre's neighbours span."""
    losses = np.array([member.losses for member in archive])
    units = np.where(span := np.ptp(losses, axis=0), span, 1)
    near = losses[np.square((losses - centre.losses) / units).sum(axis=1).argsort()]
    # For each objective, the nearest member that is worse in it.
    worse = near > centre.losses
    corner = np.where(worse.any(axis=0), near[worse.argmax(axis=0), range(len(units))], near[0])
    corner = corner + _MARGIN * (((corner - centre.losses) / units).max() or 1.0) * units

    def scalar(values: Array) -> float:
        room = ((corner - values) / units).clip(-1e6, 1e6)
        inside = (room > 0).all()
        return float(
            -np.exp(2 * np.log(room).mean()) if inside else np.square(room.clip(max=0)).sum()
        )

    return scalar
