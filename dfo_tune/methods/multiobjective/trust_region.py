"""A trust region with a subproblem for each objective and one for all (survey section 8.4).

Ryu and Kim (2014), and under noise the growing sample averages of Kim and Ryu (2011).
"""

import math
from collections import deque
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Problem, Steps
from dfo_tune.methods.base.endings import CONVERGED
from dfo_tune.methods.base.protocol import ParetoSet
from dfo_tune.methods.multiobjective.archive import (
    Member,
    MemberEvaluator,
    ParetoArchive,
    ParetoSearch,
    find_working_point,
    footholds,
)
from dfo_tune.methods.parts.local import first_step
from dfo_tune.numerics.gaussian_process.smoothing import smooth
from dfo_tune.numerics.geometry.directions import unexplored_directions
from dfo_tune.numerics.subproblems.quadratic import Quadratic, polytope_step
from dfo_tune.numerics.surrogates.scattered_model import Taylor
from dfo_tune.types import Array

_REMEMBERED = 2000  # The latest points, from which models are fitted.
_FITTED = 6  # The most points in a model, for each variable.
_FAR = 1e3  # In radii. Farther points count for nothing, and must not overflow.
_WAY = 0.8  # The share of the way to a constraint's plane that a step may go.
_LONG = 0.9  # In radii. A step so long that joins the front gets twice the radius.
_STAGE, _CARRIED = 12, 12  # Under noise: a stage's iterations, and the points that it hands on.


@dataclass(kw_only=True)
class MultiobjectiveTrustRegion(ParetoSearch):
    """Model the objectives at the loneliest point, and step for each of them and for their sum.

    Under noise it solves averages over ever more samples, each from the last one's front.

    Parameters
    ----------
    step, tolerance : float, optional
        Each point's first and last radius, as for `TrustRegion`.

    References
    ----------
    Ryu and Kim (2014), "A derivative-free trust-region method for biobjective optimization". Survey
    section 8.4.
    """

    info = MethodInfo(
        "multiobjective-trust-region",
        "multiobjective",
        noise=True,
        max_variables=100,
        several_objectives=True,
        only_fronts=True,
        measured_constraints=True,
    )

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        step, evaluator = first_step(self.step, problem.space), MemberEvaluator(problem)
        starts, endless = footholds(problem, step, rng), problem.n_samples is None
        carried: list[Array] = []
        for stage in count(1):
            evaluator.n_samples = problem.n_samples or 2**stage
            region = ModelArchive(evaluator)
            if carried:
                yield from region.visit(carried, step)
            if not any(region):
                yield from find_working_point(region, starts, step)
            for _ in range(_STAGE * stage) if endless else count():
                if not (centre := region.loneliest(self.tolerance)):
                    break
                if endless:
                    yield ParetoSet([member.x for member in region])
                yield from region.iterate(centre, rng)
            if not (endless and any(region)):
                break
            members = sorted(region, key=lambda member: member.losses[0])
            picks = np.unique(np.linspace(0, len(members) - 1, _CARRIED).round().astype(int))
            carried = [members[i].x for i in picks]
        return CONVERGED


class ModelArchive(ParetoArchive):
    """An archive that also remembers dominated points, for its models."""

    def __init__(self, evaluator: MemberEvaluator) -> None:
        super().__init__(evaluator)
        self.seen: deque[Member] = deque(maxlen=_REMEMBERED)
        self._space = evaluator.problem.space

    def admit(self, member: Member) -> None:
        super().admit(member)
        if member.violation < math.inf:
            self.seen.append(member)

    def iterate(self, centre: Member, rng: Generator) -> Steps[None]:
        radius = centre.step
        known, ends = (
            np.array([each.x for each in self.seen]),
            (self._space.lower, self._space.upper),
        )
        if len(moves := unexplored_directions(known, centre.x, radius, *ends, rng)):
            yield from self.visit(centre.x + radius * moves, radius)
        model, walls = self._fit(centre)
        weights = [*np.eye(len(model.values)), self._balance(model, centre.x)]
        reaches = [1.0] if centre.violation else self._reaches(centre)
        steps = [
            self._step(model, walls, each, reach, centre)
            for each, reach in zip(weights, reaches, strict=False)
        ]
        trials = yield from self.visit(centre.x + radius * np.array(steps), radius)
        for trial, step in zip(trials, steps, strict=True):
            if trial.listed and step.dot(step) > _LONG**2:
                trial.step = min(2 * radius, max(radius, self._space.breadth / 2))
        centre.step /= 1.2 if all(trial.listed for trial in trials[:-1]) and trials[:-1] else 2

    def _fit(self, centre: Member) -> tuple[Taylor, Taylor]:
        """Model the losses and the constraints, in units of the radius.

        At an infeasible centre, the violation is the only loss.
        """
        members, n = [centre, *(m for m in self.seen if m is not centre)], len(centre.x)
        us = (np.array([member.x for member in members]) - centre.x) / centre.step
        distances = np.square(us).sum(axis=1)
        near = distances.argsort(kind="stable")[: _FITTED * n + 1]
        kept = [members[i] for i in near]
        table = np.array(
            [[each.violation] if centre.violation else [*each.losses, *each.rows] for each in kept]
        )
        units = np.where(span := np.ptp(table, axis=0), span, 1)
        values, counts = (table - table[0]) / units, (1 + distances[near]) ** -3
        _, slopes, hessians = smooth(us[near].clip(-_FAR, _FAR), values, counts).model
        parts, m = (table[0] / units, slopes, hessians), len(centre.losses)
        return Taylor(*(each[:m] for each in parts)), Taylor(*(each[m:] for each in parts))

    def _reaches(self, centre: Member) -> list[float]:
        """Give each subproblem's radius: halfway to the nearest member that is better in it."""
        members = list(self)
        halves = np.linalg.norm([each.x - centre.x for each in members], axis=1) / centre.step / 2
        better = np.array([each.losses for each in members]) < centre.losses
        return [*(halves[column].min(initial=1) for column in better.T), 1.0]

    def _balance(self, model: Taylor, x: Array) -> Array:
        """Give weights that make the gradients equally long, where the bounds let all descend."""
        low, high, slopes = x <= self._space.lower, x >= self._space.upper, model.slopes
        held = (low & (slopes.sum(axis=0) > 0)) | (high & (slopes.sum(axis=0) < 0))
        lengths = np.linalg.norm(slopes * ~held, axis=1)
        return 1 / np.maximum(lengths, 1e-3 * lengths.max() or 1.0)

    def _step(
        self, model: Taylor, walls: Taylor, weights: Array, reach: float, centre: Member
    ) -> Array:
        """Minimize a weighted sum, within the bounds and most of the way to each constraint."""
        bowl = Quadratic(weights.dot(model.slopes), np.tensordot(weights, model.hessians, 1))
        axes, space = centre.step * np.eye(len(centre.x)), self._space
        rows = np.vstack([axes, -axes, walls.slopes])
        room = np.concatenate(
            [space.upper - centre.x, centre.x - space.lower, -_WAY * walls.values]
        )
        near = room < np.linalg.norm(rows, axis=1)
        return polytope_step(bowl, reach, rows[near], room[near].clip(0))
