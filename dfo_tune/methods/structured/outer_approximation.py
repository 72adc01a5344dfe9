"""Outer approximations of a worst case over an uncertainty set (survey section 5.4).

Menickelly and Wild (2020), after Polak (1997).
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import (
    Algorithm,
    Measured,
    MethodInfo,
    Problem,
    Recommendation,
    Steps,
    evaluate,
)
from dfo_tune.methods.base.endings import CONVERGED, DIVERGED
from dfo_tune.methods.base.nesting import with_losses
from dfo_tune.methods.model_based.trust_region import TrustRegion
from dfo_tune.methods.parts.descent import Descent, Point, diverged
from dfo_tune.methods.parts.local import StepOptions, find_working_point, first_step, negligible
from dfo_tune.methods.parts.stages import solve_stage
from dfo_tune.methods.structured.vector_model import ModelSpec
from dfo_tune.methods.structured.vector_region import VectorRegion, open_vector_model
from dfo_tune.problem.nested_space import NestedSpace
from dfo_tune.problem.structure.outer import Greatest
from dfo_tune.types import Array

_ACCURACY = 0.05  # The tolerance of each phase, as a share of its first step.
_ALLOWANCE = 10  # Times n + 1 points in the first phase. New scenarios may undo any more work.
_SHRINK, _GROW = 0.1, 4.0  # The bounds of the next step, as shares of the last one.
_SCENARIOS = 2  # Times n + 1, which is as many as can be needed to hold a convex minimum.
_EXPLORED = 5  # Random scenarios in each second phase, for each uncertain variable.
_CLIMBS = 2  # From the worst of the known scenarios, besides the worst of the random ones.
_CLIMB = 0.2  # The first step of a climb from a random scenario.


@dataclass(kw_only=True)
class OuterApproximation(StepOptions, Algorithm):
    """Minimize the worst of a few scenarios, search for a worse one there, add it, and repeat.

    The search for the worst case is local, from known and random scenarios. It can miss a narrow
    peak. A point at which any call fails counts as failed.

    Parameters
    ----------
    step : float, optional
        The first radius, as for `TrustRegion`.
    tolerance : float, default=1e-6
        The radius at which the search has converged.

    References
    ----------
    Menickelly and Wild (2020), "Derivative-free robust optimization by outer approximations".
    Survey section 5.4. It is a cutting-set method for robust or minimax optimization.
    """

    info = MethodInfo(
        "outer-approximation", "structured", max_variables=200, structures=("WorstCase",)
    )

    tolerance: float = 1e-6

    def default_budget(self, problem: Problem) -> int:
        return 2000 * problem.n

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        space = problem.space
        assert isinstance(space, NestedSpace)
        outer, adversary = space.outer, _Adversary(space, rng)
        step = longest = first_step(self.step, outer.space)
        x = trial = problem.x0[: outer.n]
        while not negligible(step, x, self.tolerance):
            worst = yield from adversary.attack(trial, step)
            held = yield from adversary.recall(x)  # The new scenarios may be worse there too.
            if worst.loss <= held.loss:
                x, held = trial, worst
            if held.loss == math.inf:
                x = trial = yield from with_losses(
                    find_working_point(outer, x, step, rng), adversary.losses
                )
                continue
            yield Recommendation(space.join(x, held.x)[0], held.loss, 0.0)
            if diverged(x):
                return DIVERGED
            trial = yield from adversary.defend(x, step)
            moved = float(np.linalg.norm(trial - x))
            step = min(max(moved, _SHRINK * step), _GROW * step, longest)
        return CONVERGED


class _Adversary:
    """The scenarios found so far, the one most recently worst coming last."""

    def __init__(self, space: NestedSpace, rng: Generator) -> None:
        self._space, self._rng, self._scenarios = space, rng, space.inner.x0[None]

    def recall(self, x: Array) -> Steps[Point]:
        """Give the worst known scenario at x."""
        values = (yield from self._values(x))[0]
        return Point(self._scenarios[values.argmax()], values.max())

    def losses(self, xs: Array) -> Steps[Array]:
        return (yield from self._values(xs)).max(axis=1)

    def defend(self, x: Array, step: float) -> Steps[Array]:
        """Phase one: lower the greatest value over the scenarios, modelling each."""
        outer = self._space.outer
        opening = partial(
            open_vector_model, ModelSpec(Greatest(), quadratic=True), space=outer.space
        )
        descent = Descent(outer, x, VectorRegion.descend(opening, x, step, _ACCURACY * step))

        def limited() -> Steps[None]:
            while not descent.over and descent.evaluations < _ALLOWANCE * (outer.n + 1):
                yield from descent.advance()

        yield from with_losses(limited(), self._measured)
        return descent.best.x

    def attack(self, x: Array, step: float) -> Steps[Point]:
        """Phase two: climb from the worst known and random scenarios, and keep the summits."""
        inner, rng = self._space.inner, self._rng
        known = (yield from self._values(x))[0]
        drawn = inner.space.snap(inner.space.spread(rng.random((_EXPLORED * inner.n, inner.n))))
        fresh = yield from evaluate(self._space.join(x, drawn))
        starts = [(u, step) for u in self._scenarios[known.argsort()[-_CLIMBS:]]]
        worst = Point(self._scenarios[known.argmax()], known.max())
        if fresh.max() > worst.loss:
            worst = Point(drawn[fresh.argmax()], fresh.max())

        def gains(us: Array) -> Steps[Array]:
            nonlocal worst
            values = yield from evaluate(self._space.join(x, us))
            if values.max() > worst.loss:
                worst = Point(us[values.argmax()], values.max())
            return np.where(values < math.inf, -values, values)

        for u, first in [*starts, (drawn[fresh.argmax()], _CLIMB)]:
            if worst.loss < math.inf:
                first = first if inner.space.continuous else first_step(None, inner.space)
                yield from solve_stage(TrustRegion(), inner, gains, u, first, _ACCURACY * step, rng)
        others = self._scenarios[known.argsort()]
        others = others[(others != worst.x).any(axis=1)][-_SCENARIOS * (len(x) + 1) :]
        self._scenarios = np.vstack([others, worst.x])
        return worst

    def _measured(self, xs: Array) -> Steps[Measured]:
        table = yield from self._values(xs)
        return Measured(table.max(axis=1), [row if row.max() < math.inf else None for row in table])

    def _values(self, xs: Array) -> Steps[Array]:
        """Give a row for each point and a column for each scenario."""
        values = yield from evaluate(self._space.join(xs, self._scenarios))
        return values.reshape(-1, len(self._scenarios))
