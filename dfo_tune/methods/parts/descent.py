"""The gate between a local method and a problem, where constraints and wild losses are handled."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from dfo_tune.methods.base import Problem, Steps, evaluate, measure
from dfo_tune.methods.base.nesting import InnerRun
from dfo_tune.methods.base.steps import Request
from dfo_tune.methods.parts.scaling import LARGEST, LossScale
from dfo_tune.types import Array

_FAR = 1e20  # In units of the variables' scales.


class Point(NamedTuple):
    """A point with its loss."""

    x: Array
    loss: float


def probe(x: Array) -> Steps[Point]:
    """Evaluate one point."""
    return Point(x, (yield from evaluate([x])).item())


def diverged(x: Array) -> bool:
    """Say whether a point is so far out that the objective must fall without limit."""
    return bool(np.abs(x).max() > _FAR)


class Descent:
    """One run of a local method's steps, whose first request must begin with the start.

    The method sees the loss at the nearest feasible point, so it need know only the bounds. Its
    losses are divided by a power of two and capped, so it need not fear overflow; vectors pass as
    they are. The descent is `cut_short` if the start fails, or if the losses fall out of range.

    Attributes
    ----------
    best : Point
        The best feasible point so far, with its loss in the objective's own units.
    projected : bool
        Whether a point has had to be moved. The method may then have stopped on the plateau
        outside the feasible set.
    returned : object
        What the steps returned, if they came to their end.
    """

    def __init__(self, problem: Problem, start: Array, steps: Steps[object]) -> None:
        self._problem, self._run = problem, InnerRun(steps)
        self._confined = bool(problem.constraints) or problem.space.confined
        # Steps that are negligible from the outset ask for nothing.
        self._scale, self._request = LossScale(), next(self._run, Request([start], None))
        self.best = Point(start, math.inf)
        self.evaluations = self.failures = 0
        self.over = self.cut_short = self.projected = False
        self.returned: object = None

    def finish(self) -> Steps[None]:
        """Answer every request."""
        while not self.over:
            yield from self.advance()

    def advance(self) -> Steps[None]:
        """Answer one request."""
        assert isinstance(self._request, Request)
        wanted, _, enough, vectors, _ = self._request
        points: list[Array] = []
        level = None if enough is None else enough * (self._scale.unit or 1.0)
        feasible = self._feasible(wanted, points)
        measured = (yield from measure(feasible)) if vectors else None
        losses = measured.losses if measured else (yield from evaluate(feasible, level))
        safe = self._scale(losses)
        if not self.evaluations:
            self.cut_short = losses[0] == math.inf
        self.evaluations += len(losses)
        self.failures += int(np.count_nonzero(losses == math.inf))
        if (least := losses.item(i := losses.argmin())) < self.best.loss:
            self.best = Point(points[i].copy(), least)
            size = abs(least) / self._scale.unit
            self.cut_short |= size > LARGEST or 0 < size < 1 / LARGEST or diverged(self.best.x)
        self.over = self.cut_short
        if not self.over:
            self._run.reply = measured or safe[:, None]
            if (request := next(self._run, None)) is None:
                self.over, self.returned = True, self._run.result
            else:
                self._request = request

    def _feasible(self, wanted: Iterable[Array], taken: list[Array]) -> Iterator[Array]:
        for point in wanted:
            nearest = self._problem.project(point) if self._confined else point
            self.projected = self.projected or (self._confined and bool((nearest != point).any()))
            taken.append(nearest)
            yield nearest
