"""Trust regions with linear constraints in the subproblem (survey section 7.1.1)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Problem, Steps
from dfo_tune.methods.base.nesting import map_points
from dfo_tune.methods.constrained.polytope import Polytope
from dfo_tune.methods.model_based.region import ModelRegion, evaluate_or_retreat
from dfo_tune.methods.parts.descent import probe
from dfo_tune.methods.parts.local import Descending
from dfo_tune.numerics.subproblems.quadratic import polytope_step
from dfo_tune.numerics.surrogates.local_model import Model, Step
from dfo_tune.numerics.surrogates.models import LeastChangeModel
from dfo_tune.types import Array

_DEPTHS = 0.5 ** np.arange(40)  # Of the step: the radii of a ball that may fit inside the faces.


@dataclass(kw_only=True)
class LinearTrustRegion(Descending):
    """Step to a quadratic model's minimum within linear constraints, by an active set.

    Equalities are eliminated, so each saves a variable. Other constraints are met by projection.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last radius, as for `TrustRegion`.

    Notes
    -----
    Unlike in LINCOA, the points that improve the model are feasible too, as in Gumma, Hashim and
    Ali (2014).

    References
    ----------
    Powell (2015), "On fast trust region methods for quadratic models with linear constraints".
    Survey section 7.1.1. It is a method of the kind of LINCOA.
    """

    info = MethodInfo("linear-trust-region", "constrained", max_variables=300)
    learns_scales = True

    def _steps(
        self, x: Array, step: float, units: Array, problem: Problem, rng: Generator
    ) -> Steps[None]:
        polytope = Polytope(problem.constraints.only(lambda rule: rule.linear), x, units)
        return descend_within(polytope, step, self.tolerance)


def descend_within(polytope: Polytope, step: float, tolerance: float) -> Steps[None]:
    """Minimize over a polytope from its origin."""

    def opening(y: Array, step: float) -> Steps[Model]:
        points, losses = yield from evaluate_or_retreat(y, _simplex(polytope, y, step))
        return _FacedModel(polytope, points, losses, step)

    origin = np.zeros(polytope.n)
    steps = ModelRegion.descend(opening, origin, step, tolerance) if polytope.n else probe(origin)
    yield from map_points(polytope.lift, steps)


def _simplex(polytope: Polytope, y: Array, step: float) -> Array:
    """Give y and n poised points, on the far side of a ball that fits inside the faces near it."""
    for depth in step * _DEPTHS:
        centre = polytope.project(y, depth)
        if centre is not None and np.linalg.norm(centre - y) <= math.sqrt(len(y)) * step:
            return np.vstack([y, centre + depth * np.diag(np.where(centre < y, -1.0, 1.0))])
    return np.vstack([y, y + step * np.eye(len(y))])  # There is no inside, so these get projected.


class _FacedModel(LeastChangeModel):
    def __init__(self, polytope: Polytope, points: Array, losses: Array, radius: float) -> None:
        self._polytope = polytope
        super().__init__(points, losses, radius)

    def step(self, radius: float) -> Step:
        rows, room = self._polytope.rows.dot(self.axes), self._polytope.room(self.x)
        s = polytope_step(self.quadratic, radius, rows, room)
        return Step(self.x + self.axes.dot(s), -self.quadratic(s), math.sqrt(s.dot(s)))

    def _place(self, moves: Array) -> Array:
        points = super()._place(moves)
        projections = map(self._polytope.project, points)
        return np.array([y if p is None else p for y, p in zip(points, projections, strict=True)])
