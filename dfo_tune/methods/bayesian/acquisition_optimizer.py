"""Maximizing an acquisition function, by rounds of random candidates."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Problem
from dfo_tune.methods.bayesian.acquisition import Acquisition
from dfo_tune.types import Array

_LIST, _QUICK_LIST = (256, 128), (144, 48)  # Points near the centres, and anywhere.
_REFINED = 96  # Points on each further list, around the best so far.
_REACHES = 1.0, 1.0, 0.25  # The sizes of those lists' moves.
_CARRIED = 8  # The best of one list join the next, so the choice is refined across steps.
_MOVES = 2048  # Drawn once, since drawing them at each step would cost as much as judging them.
_LONGEST_MOVE, _SHORTEST_MOVE, _SHORTEST_NOISY_MOVE = 0.4, 0.002, 0.01  # As shares of a range.
_JUMP_CHANCE, _JUMP = 0.3, 0.6  # Some moves take one variable far, as to another category.
_REFLECTED = 0.7  # The other moves stop at a bound, where optima often lie.
_FEWEST_FEASIBLE = 16  # Projection is slow, so it only tops up a list that constraints emptied.

Known = Callable[[Array], bool]  # Says whether a point has been asked.


class AcquisitionOptimizer:
    """Draws feasible points that have not been asked: most near good ones, some anywhere."""

    def __init__(self, problem: Problem, rng: Generator) -> None:
        self._problem, self._rng, n = problem, rng, problem.n
        shortest = _SHORTEST_NOISY_MOVE if problem.noisy else _SHORTEST_MOVE
        lengths = np.geomspace(shortest, _LONGEST_MOVE, _MOVES)[:, None]
        moved = rng.random((_MOVES, n)) < rng.random((_MOVES, 1))
        moved[np.arange(_MOVES), rng.integers(n, size=_MOVES)] = True
        lengths = np.where(rng.random((_MOVES, n)) < _JUMP_CHANCE / n, _JUMP, lengths * moved)
        self._width = problem.space.upper - problem.space.lower
        self._moves = lengths * rng.standard_normal((_MOVES, n)) * self._width
        self._carried = np.empty((0, n))

    def best(
        self, centres: Array, known: Known, acquisition: Acquisition, quick: bool = False
    ) -> tuple[Array, float] | None:
        """Maximize an acquisition function. The first centres are the most promising.

        A `quick` search has one short list. It suits steps that come in quick succession, between
        which the acquisition changes little.
        """
        (n_near, n_anywhere), reaches = (_QUICK_LIST, ()) if quick else (_LIST, _REACHES)
        space, rng = self._problem.space, self._rng
        bases = np.concatenate([centres[:1], centres[:2], centres, self._carried[: _CARRIED // 2]])
        near = self._near(bases, n_near)
        anywhere = space.lower + self._width * rng.random((n_anywhere, space.n))
        new = np.concatenate([self._carried, near, anywhere])
        points, scores = np.empty((0, space.n)), np.empty(0)
        for reach in (*reaches, 0.0):
            if len(new := self._feasible(space.snap(new))):
                points = np.concatenate([points, new])
                scores = np.append(scores, acquisition(space.features(new)[0]))
            top = _best_new(points, scores, known)
            points, scores = points[top], scores[top]
            if not (reach and top):
                break
            bases = np.concatenate([points[:1], points[:2], points[: _CARRIED // 2 + 1]])
            new = self._near(bases, _REFINED, reach)
        self._carried = points
        return (points[0], scores[0]) if len(points) else None

    def suggest(self, points: Array) -> None:
        """Put some points on the next list."""
        self._carried = np.concatenate([self._carried, points])

    def _near(self, bases: Array, count: int, reach: float = 1.0) -> Array:
        moves = self._moves[self._rng.integers(_MOVES, size=count)]
        near = bases[np.arange(count) % len(bases)] + reach * moves
        mirrored = near[: int(_REFLECTED * count)]
        mirrored += 2 * (self._problem.space.clip(mirrored) - mirrored)
        return near

    def _feasible(self, points: Array) -> Array:
        constraints = self._problem.constraints
        if not constraints:
            return points
        feasible = np.array([constraints.hold_at(point) for point in points])
        wanted = max(_FEWEST_FEASIBLE - int(feasible[_CARRIED:].sum()), 0)
        for row in self._rng.permutation(np.flatnonzero(~feasible))[:wanted]:
            points[row] = constraints.project(points[row])
            feasible[row] = constraints.hold_at(points[row])
        return points[feasible]


def _best_new(points: Array, scores: Array, known: Known) -> list[int]:
    """Give the rows of the best few distinct points that have not been asked."""
    rows: dict[bytes, int] = {}
    for row in (-scores).argsort(kind="stable").tolist():
        if not known(points[row]):
            rows.setdefault(points[row].tobytes(), row)
        if len(rows) == _CARRIED:
            break
    return list(rows.values())
