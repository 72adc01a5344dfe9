"""Multilevel coordinate search (survey section 8.3)."""

import heapq
import math
from dataclasses import dataclass, replace
from itertools import count, pairwise

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Steps
from dfo_tune.methods.global_search.unit_cube import CubeEvaluator, CubeSearch
from dfo_tune.methods.model_based.trust_region import TrustRegion
from dfo_tune.methods.parts.descent import Point
from dfo_tune.methods.parts.stages import solve_stage
from dfo_tune.numerics.geometry.stencils import parabolas
from dfo_tune.types import Array

_GOLDEN = (math.sqrt(5) - 1) / 2  # The share of a split that goes to its better end.
_FIRST = (0.0, 0.5, 1.0)  # Where a side is evaluated when it is first split.
_SHARES = np.linspace(0.1, 1, 10)  # Of the way across a box, at which a split's gain is predicted.
_STEP, _TOLERANCE = 0.05, 1e-7  # Of a local search.


@dataclass(kw_only=True)
class MCS(CubeSearch):
    """Split boxes along one axis at a time, and search locally from those that end up small.

    A box that has been split often is split where a separable quadratic promises a gain, and
    otherwise only rises in level.

    Notes
    -----
    As in the paper, a box's value is that of a point on its boundary, which its neighbours share.
    The local searches are not the paper's, but those of `TrustRegion`.

    References
    ----------
    Huyer and Neumaier (1999), "Global optimization by multilevel coordinate search". Survey section
    8.3.
    """

    info = MethodInfo("mcs", "global_search", needs_bounds=True, max_variables=100)

    def cover(self, cube: CubeEvaluator, rng: Generator) -> Steps[str]:
        tree, minima = _Tree(cube), list[Point]()
        yield from tree.open()
        while True:
            while any(tree.levels[:-1]):
                yield from tree.sweep()
                for box in tree.ripe():
                    yield from _search_if_new(cube, Point(box.x, box.loss), minima, rng)
            tree.deepen()


def _search_if_new(
    cube: CubeEvaluator, start: Point, minima: list[Point], rng: Generator
) -> Steps[None]:
    """Search from a point, unless the way from it to the nearest better minimum is all downhill."""
    if better := [each for each in minima if each.loss <= start.loss]:
        nearest = min(better, key=lambda each: np.linalg.norm(each.x - start.x))
        between = yield from cube.filled(np.linspace(start.x, nearest.x, 4)[1:3])
        if between[0] <= start.loss and between[1] <= max(between[0], nearest.loss):
            return

    def losses(points: Array) -> Steps[Array]:
        return cube.losses(cube.locate(points))

    x = cube.place(start.x)
    x, loss = yield from solve_stage(TrustRegion(), cube.problem, losses, x, _STEP, _TOLERANCE, rng)
    minima.append(Point(cube.locate(x), loss))


@dataclass
class _Box:
    """The box between a base point x and an opposite one, on the axes that have been split.

    Attributes
    ----------
    slopes, bends : ndarray
        A parabola through x along each axis, from the splits that made the box.
    """

    x: Array
    loss: float
    opposite: Array
    splits: Array
    slopes: Array
    bends: Array

    def gains(self) -> Array:
        """Give the predicted change in loss, with a row for each share of the way across."""
        moves = _SHARES[:, None] * (self.opposite - self.x)
        return moves * (self.slopes + self.bends * moves / 2)


class _Tree:
    """The boxes that are not split, in a heap for each level. The last is for the smallest."""

    def __init__(self, cube: CubeEvaluator) -> None:
        self._cube, self._ages = cube, count()
        self.levels: list[list[tuple[float, int, _Box]]] = [[] for _ in range(5 * cube.n + 10)]
        self._first_gains, self._ranges = np.zeros((2, cube.n))  # Along each axis, at the start.
        self._searched: set[bytes] = set()
        self._resting: list[_Box] = []

    def open(self) -> Steps[None]:
        """Split each axis in turn, always going on from the best part."""
        x = np.full(self._cube.n, 0.5)
        loss = (yield from self._cube.filled(x[None])).item()
        level, box = 0, _Box(x, loss, x, *np.zeros((3, len(x))))
        for axis in range(len(x)):
            parts = yield from self._split(box, axis, _FIRST)
            losses = [part.loss for _, part in parts]
            self._first_gains[axis], self._ranges[axis] = min(losses) - box.loss, np.ptp(losses)
            rise, box = parts.pop(int(np.argmin(losses)))
            for other_rise, part in parts:
                self._file(level + other_rise, part)
            level += rise
        self._file(level, box)

    def sweep(self) -> Steps[None]:
        """Take the best box of each level, from the lowest up."""
        for level, heap in enumerate(self.levels[:-1]):
            if not heap:
                continue
            box = heapq.heappop(heap)[2]
            gains = np.where(box.splits > 0, box.gains(), self._first_gains)
            if level > 2 * len(box.x) * (box.splits.min() + 1):  # By rank.
                axis, share = int(np.lexsort([-self._ranges, box.splits])[0]), 2 / 3
            elif box.loss + gains.min() < self._cube.least:  # By expected gain.
                row, axis = divmod(int(gains.argmin()), len(box.x))
                share = _SHARES[row]
            else:
                self._file(level + 1, box)
                continue
            start, end = box.x[axis], box.opposite[axis]
            places = (start, start + share * (end - start)) if box.splits[axis] else _FIRST
            for rise, part in (yield from self._split(box, axis, places)):
                self._file(level + rise, part)

    def ripe(self) -> list[_Box]:
        """Give the smallest boxes whose base points are new, the best first."""
        boxes = [box for *_, box in sorted(self.levels[-1])]
        self.levels[-1], self._resting = [], self._resting + boxes
        new = {box.x.tobytes(): box for box in boxes if box.x.tobytes() not in self._searched}
        self._searched.update(new)
        return list(new.values())

    def deepen(self) -> None:
        """Add levels, so that the smallest boxes can be split again."""
        level = len(self.levels) - 1
        self.levels += [[] for _ in range(2 * self._cube.n + 1)]
        while self._resting:
            self._file(level, self._resting.pop())

    def _file(self, level: int, box: _Box) -> None:
        heap = self.levels[min(level, len(self.levels) - 1)]
        heapq.heappush(heap, (box.loss, next(self._ages), box))

    def _split(
        self, box: _Box, axis: int, places: tuple[float, ...]
    ) -> Steps[list[tuple[int, _Box]]]:
        """Evaluate some places along an axis. Give the parts, each with its rise in level."""
        on_axis = np.arange(len(box.x)) == axis
        points = np.where(on_axis, np.array(places)[:, None], box.x)
        losses = yield from self._cube.filled(points)
        bend, slope = _parabola(box, axis, np.array(places) - box.x[axis], losses - box.loss)

        def part(i: int, end: float) -> _Box:
            return replace(
                box,
                x=points[i],
                loss=losses.item(i),
                opposite=np.where(on_axis, end, box.opposite),
                splits=box.splits + on_axis,
                slopes=np.where(on_axis, slope + bend * (places[i] - box.x[axis]), box.slopes),
                bends=np.where(on_axis, bend, box.bends),
            )

        parts = []
        for pair in pairwise(range(len(places))):
            better, worse = sorted(pair, key=losses.item)
            cut = places[better] + _GOLDEN * (places[worse] - places[better])
            parts += [(1, part(better, cut)), (2, part(worse, cut))]
        if box.splits[axis] and places[-1] != box.opposite[axis]:
            parts.append((1, part(1, box.opposite[axis])))
        return parts


def _parabola(box: _Box, axis: int, moves: Array, rises: Array) -> tuple[float, float]:
    """Give the curvature and slope at the base point. With one new place, the slope is kept."""
    moves, rises = moves[moves != 0], rises[moves != 0]
    if len(moves) == 2:
        slope, bend = parabolas(moves, rises)
        return float(bend), float(slope)
    slope = box.slopes[axis]
    return (2 * (rises[0] / moves[0] - slope) / moves[0] if len(moves) else 0.0), slope
