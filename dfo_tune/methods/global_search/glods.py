"""Pattern searches that merge when they meet (survey section 8.2).

GLODS, of Custódio and Madeira (2015).
"""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Algorithm, MethodInfo, Problem, Steps, evaluate
from dfo_tune.methods.base.protocol import Minima
from dfo_tune.methods.parts.descent import Point
from dfo_tune.methods.parts.local import StepOptions, first_step
from dfo_tune.numerics.geometry.directions import maximal_set
from dfo_tune.problem.space_filling import explore
from dfo_tune.types import Array

_SEARCHED = 2  # New starts in a search step, for each variable.
_HEAD_START = 1e4  # The best search's step may be so much shorter, and it still goes first.


@dataclass(kw_only=True)
class GLODS(StepOptions, Algorithm):
    """Poll from many starts, and end a search that comes within a step of a better point.

    The result's `xl` and `funl` list the minima to which searches converged.

    Parameters
    ----------
    step : float, optional
        Each search's first step, as for `TrustRegion`.
    tolerance : float, default=1e-6
        The step at which one has converged.

    References
    ----------
    Custódio and Madeira (2015), "GLODS: global and local optimization using direct search". Survey
    section 8.2.
    """

    info = MethodInfo("glods", "global_search", needs_bounds=True, max_variables=500)

    tolerance: float = 1e-6

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        step, starts = first_step(self.step, problem.space), explore(problem, rng)
        field, moves = _Field(problem.n), maximal_set(np.eye(problem.n))
        minima: tuple[Array, ...] = ()
        yield Minima(minima)
        while True:
            if not (live := np.flatnonzero(field.active & (field.steps > self.tolerance))).size:
                if not (points := list(islice(starts, _SEARCHED * problem.n))):
                    return "Every start has been tried."
                for x, loss in zip(points, (yield from evaluate(points)), strict=True):
                    field.admit(Point(x, loss), step)
                continue
            lead = np.where(field.losses[live] == field.losses.min(), _HEAD_START, 1)
            i = live[(field.steps[live] * lead).argmax()]
            points = list(problem.project(field.points[i] + field.steps[i] * moves))
            losses = yield from evaluate(points, field.losses[i])
            if losses[-1] < field.losses[i]:
                field.active[i] = False
                field.admit(
                    Point(points[len(losses) - 1], losses[-1]), min(2 * field.steps[i], step)
                )
            elif field.shorten(i) <= self.tolerance:
                minima += (field.points[i],)
                yield Minima(minima)


class _Field:
    """The points that searches have stood on. Each answers for a ball, of its step at that time."""

    def __init__(self, n: int) -> None:
        self.points, self.active = np.zeros((0, n)), np.zeros(0, bool)
        self.losses, self.steps, self._radii = np.zeros((3, 0))

    def admit(self, new: Point, step: float) -> None:
        """Add a point. It ends the worse searches near it, and goes on unless a better is near."""
        if new.loss == math.inf:
            return
        near = np.linalg.norm(self.points - new.x, axis=1) <= np.maximum(self._radii, step) * 1.001
        self.active &= ~(near & (self.losses > new.loss))
        leads = not (near & (self.losses <= new.loss)).any()
        self.points, self.active = np.vstack([self.points, new.x]), np.append(self.active, leads)
        self.losses, self.steps = np.append(self.losses, new.loss), np.append(self.steps, step)
        self._radii = np.append(self._radii, step)

    def shorten(self, index: int) -> float:
        self.steps[index] /= 2
        return float(self.steps[index])
