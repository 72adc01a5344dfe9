"""A trust region on the cheap function and a model of its error (survey section 8.5).

March and Willcox (2012).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Problem, Recommendation, Steps
from dfo_tune.methods.model_based.trust_region import TrustRegion
from dfo_tune.methods.multifidelity.levels import FidelityEvaluator, LevelSearch
from dfo_tune.methods.parts.descent import Point, diverged
from dfo_tune.methods.parts.local import negligible
from dfo_tune.methods.parts.stages import solve_stage
from dfo_tune.numerics.geometry.directions import unexplored_directions
from dfo_tune.numerics.surrogates.radial import interpolate
from dfo_tune.problem.constraints.algebraic import Constraints
from dfo_tune.problem.spaces.box import Box
from dfo_tune.types import Array

_POOR, _GOOD = 0.1, 0.6  # Shares of the expected decrease.
_FITTED = 6  # The most points in the error's model, for each variable.
_INNER_SPAN = (
    1,
    15,
)  # A subproblem's points, times n + 1: as costly as so many full ones, up to this.
_INNER_STEP, _INNER_FINISH = 0.2, 1e-4  # In widths of the region.
_SHRINK = 4  # The most by which one iteration divides the radius.


@dataclass(kw_only=True)
class ErrorModel(LevelSearch):
    """Minimize the cheapest fidelity plus a radial model of its error, and test that in full.

    It converges to a minimum of the full objective, wherever the cheap one's lies.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last radius, as for `TrustRegion`.

    References
    ----------
    March and Willcox (2012), "Provably convergent multifidelity optimization algorithm not
    requiring high-fidelity derivatives". Survey section 8.5. Also known as trust-region model
    management.
    """

    info = MethodInfo("error-model", "multifidelity", max_variables=100, needs_fidelities=True)

    def descend(
        self, levels: FidelityEvaluator, start: Point, step: float, rng: Generator
    ) -> Steps[Array]:
        model, space = _Corrected(levels), levels.problem.space
        here, radius = (yield from model.learn(start.x[None])), step
        while not (negligible(radius, here.x, self.tolerance) or diverged(here.x)):
            goal, gain = yield from model.minimum(here.x, radius, rng)
            trial = (yield from model.learn(goal[None])) if gain > 0 else here
            ratio = (here.loss - trial.loss) / gain if gain > 0 else 0.0
            length = float(np.abs(trial.x - here.x).max())
            here = min(here, trial, key=lambda point: point.loss)
            if ratio > _GOOD and length > radius / 2:
                radius *= 2
            elif ratio < _POOR or length < radius / _SHRINK:
                known = np.array(model.points)
                moves = unexplored_directions(known, here.x, radius, space.lower, space.upper, rng)
                if len(moves) and ratio < _POOR and not model.repaired(here.x, radius):
                    found = yield from model.learn(here.x + radius * moves)
                    here = min(here, found, key=lambda point: point.loss)
                else:
                    radius = max(min(length, radius / 2), radius / _SHRINK)
            yield Recommendation(here.x)
        return here.x


class _Corrected:
    """The cheap function, and its error at the points where the full one is known."""

    def __init__(self, levels: FidelityEvaluator) -> None:
        self._levels, self._cheap = levels, levels.problem.fidelities.cheapest
        self.points: list[Array] = []
        self._pairs: list[Array] = []  # The full loss and the cheap one.
        self._repaired: tuple[bytes, float] | None = None

    def learn(self, points: Array) -> Steps[Point]:
        """Evaluate at both fidelities, and give the best point."""
        points = self._levels.problem.project(points)
        full = yield from self._levels.losses(0, points)
        cheap = yield from self._levels.losses(self._cheap, points)
        self.points.extend(points[full < math.inf])
        self._pairs.extend(np.column_stack([full, cheap])[full < math.inf])
        return Point(points[full.argmin()], full.min())

    def repaired(self, x: Array, radius: float) -> bool:
        """Say whether this region's geometry has had its one repair, and count that as made."""
        before, self._repaired = self._repaired, (x.tobytes(), radius)
        return before == self._repaired

    def minimum(self, x: Array, radius: float, rng: Generator) -> Steps[tuple[Array, float]]:
        """Give the model's best point in a box around x, and the decrease that it promises."""
        levels, problem, points = self._levels, self._levels.problem, np.array(self.points)
        near = np.square(points - x).sum(axis=1).argsort(kind="stable")[: _FITTED * len(x)]
        full, cheap = np.array(self._pairs)[near].T
        usable = (
            cheap.max() < math.inf
        )  # Where the cheap one fails, the full one is modelled alone.
        error = interpolate(points[near], full - cheap if usable else full)
        ends = problem.space.clip(x + radius * np.outer([-1, 1], np.ones(len(x))))
        box = Box(x, list(zip(*ends, strict=True)))

        def losses(us: Array) -> Steps[Array]:
            xs = problem.project(np.array([*map(box.decode, us)]))
            return error(xs) + ((yield from levels.losses(self._cheap, xs)) if usable else 0)

        span = min(max(_INNER_SPAN[0] / problem.fidelities.costs[-1], 3), _INNER_SPAN[1])
        inner, start = Problem(box, Constraints((), box)), box.encode(x)
        before = (yield from losses(start[None])).item()
        u, after = yield from solve_stage(
            TrustRegion(), inner, losses, start, _INNER_STEP, _INNER_FINISH, rng, span
        )
        return box.decode(u), before - after
