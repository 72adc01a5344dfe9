"""Pattern search that raises the fidelity as its mesh is refined (survey section 8.5).

Polak and Wetter (2006).
"""

import math
from dataclasses import dataclass
from functools import partial

from numpy.random import Generator

from dfo_tune.checks import check_count
from dfo_tune.methods.base import MethodInfo, Recommendation, Steps
from dfo_tune.methods.direct.gps import GPS
from dfo_tune.methods.multifidelity.levels import FidelityEvaluator, LevelSearch
from dfo_tune.methods.parts.descent import Point
from dfo_tune.methods.parts.stages import solve_stage
from dfo_tune.types import Array

_CHEAP_SHARE = 0.5  # The most of the budget that the cheaper fidelities may take together.
_CHEAP_SPAN = 200  # And times n + 1, the most points at each.


@dataclass(kw_only=True)
class PrecisionControl(LevelSearch):
    """Poll at the cheapest fidelity, and go up by one whenever the polls have failed often enough.

    Parameters
    ----------
    failures : int, default=5
        The failed polls, beyond the successful ones, after which the fidelity rises.
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.

    References
    ----------
    Polak and Wetter (2006), "Precision control for generalized pattern search algorithms with
    adaptive precision function evaluations". Survey section 8.5.
    """

    info = MethodInfo("precision-control", "multifidelity", needs_fidelities=True)

    failures: int = 5

    def check(self) -> None:
        super().check()
        check_count("failures", self.failures)

    def descend(
        self, levels: FidelityEvaluator, start: Point, step: float, rng: Generator
    ) -> Steps[Array]:
        problem, x, mesh = levels.problem, start.x, step
        cheapest, unit = problem.fidelities.cheapest, (problem.n + 1) * (problem.n_samples or 1)
        share = _CHEAP_SHARE * (problem.budget or math.inf) / (cheapest * unit)
        for level in range(cheapest, 0, -1):
            finer = max(mesh * 0.5**self.failures, math.sqrt(self.tolerance * step))
            span, losses = share / problem.fidelities.costs[level], partial(levels.losses, level)
            x, _ = yield from solve_stage(
                GPS(), problem, losses, x, mesh, finer, rng, min(span, _CHEAP_SPAN)
            )
            mesh = min(4 * finer, mesh)  # The next level's minimum lies a little way off.
            yield Recommendation(x := problem.project(x))
        if (yield from levels.probe(0, x)).loss > start.loss:  # They have misled.
            x, mesh = start.x, step
        yield Recommendation(x)
        losses = partial(levels.losses, 0)
        return (
            yield from solve_stage(GPS(), problem, losses, x, mesh, self.tolerance, rng, math.inf)
        ).x
