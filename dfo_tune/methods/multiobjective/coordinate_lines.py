"""Global line searches along every axis through one point of a front.

They are interleaved, as in Baudiš and Pošík (2015): what a line has shown is kept when the point
moves along another. That is exact for a sum of terms in one variable each, and otherwise the
searches still serve as long moves that cover each variable's range.
"""

import math

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Steps
from dfo_tune.methods.multiobjective.archive import Member
from dfo_tune.methods.multiobjective.population import REACH, Population
from dfo_tune.numerics.subproblems.global_line_search import next_position

_POINTS = 60  # On each line, before the searches start afresh. That resolves some twenty minima.
_BATCH = 10  # The most lines that get a point at once.
_EVENNESS = 8.0  # The concentration of the Dirichlet distribution from which weights are drawn.


class CoordinateLines:
    """Minimizes a weighted sum of the losses along each axis, with new weights now and then."""

    def __init__(self, population: Population, step: float, rng: Generator) -> None:
        self._population, self._step, self._rng = population, step, rng
        self._space = population.evaluator.problem.space
        self._begin()

    def _begin(self) -> None:
        extent, n = self._population.normalization().extent, self._space.n
        self._weights = self._rng.dirichlet(np.full(len(extent), _EVENNESS)) / extent
        x = min(self._population, key=self._score).x
        lows, highs = self._space.clip(x - REACH), self._space.clip(x + REACH)
        self._lines = list(map(_Line, x, lows, highs))
        rounds = (self._rng.permutation(n) for _ in range(_POINTS))
        self._batches = [b for axes in rounds for b in np.array_split(axes, math.ceil(n / _BATCH))]

    def _score(self, member: Member) -> float:
        return math.inf if member.violation else float(member.losses.dot(self._weights))

    def advance(self) -> Steps[None]:
        """Try a point on each of some lines, and then together all the moves that gained."""
        if not self._batches:
            self._begin()
        axes = self._batches.pop()
        centre = min(self._population, key=self._score)
        points, joint = np.tile(centre.x, (len(axes), 1)), centre.x.copy()
        for point, i in zip(points, axes, strict=True):
            point[i] = self._lines[i].propose(centre.x[i], self._rng)
        trials = yield from self._population.visit(points, self._step)
        for point, i, trial in zip(points, axes, trials, strict=True):
            change = self._score(trial) - self._score(centre)
            self._lines[i].record(centre.x[i], point[i], change)
            if change < 0:
                joint[i] = point[i]
        if (joint != centre.x).sum() > 1:
            yield from self._population.visit([joint], self._step)


class _Line:
    """The scores at some values of one variable, up to a constant that the others contribute."""

    def __init__(self, start: float, low: float, high: float) -> None:
        self._scores, self._best, self._ends = {start: 0.0}, start, (low, high)

    def propose(self, centre: float, rng: Generator) -> float:
        """Give the next position. If the centre has left the best one's basin, that is the best."""
        if min(self._scores, key=lambda position: abs(position - centre)) != self._best:
            return self._best
        self._scores[centre], self._best = self._scores.pop(self._best), centre
        return next_position(self._scores, *self._ends, rng)

    def record(self, centre: float, position: float, change: float) -> None:
        """Note by how much a move from the centre to a position changed the score."""
        scores = self._scores
        if position == self._best and change < math.inf:
            scores[centre] = scores[position] - change
        elif position == self._best:
            scores[centre], scores[position] = scores[position], change
        else:
            scores[position] = scores[centre] + change
        self._best = min([centre, *scores], key=scores.__getitem__)
