"""Branching with local fits, for noise and failed points (survey section 8.2)."""

import math
from dataclasses import dataclass
from itertools import count, islice

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from dfo_tune.methods.base import Algorithm, MethodInfo, Problem, Recommendation, Steps
from dfo_tune.methods.base.endings import EXHAUSTED
from dfo_tune.methods.global_search.unit_cube import CubeEvaluator
from dfo_tune.methods.parts.responses import ResponseEvaluator
from dfo_tune.numerics.gaussian_process.smoothing import smooth
from dfo_tune.numerics.singular_values import lstsq
from dfo_tune.numerics.subproblems.quadratic import Quadratic, bounded_step, exact_step
from dfo_tune.problem.space_filling import explore
from dfo_tune.types import Array, Indices, Mask

_EXTRA = 5  # Neighbours of a point, besides n; and one less than the points in a round.
_GOLDEN = (math.sqrt(5) - 1) / 2  # The share of a split that goes to the better point.
_CONTENDERS = 60  # The best points, of which the local minima get a linear fit.
_FITTED, _MOST_FITTED = 0.25, 150  # The quadratic's points: this share of all, up to a number.
_GLOBAL = 0.3  # The share of a round that goes to the largest boxes.


@dataclass(kw_only=True)
class SNOBFIT(Algorithm):
    """A simpler relative of SNOBFIT: try the minima of local fits, and the largest empty boxes.

    The fits are regressions, so noise does little harm. A failure counts as a little worse than its
    neighbours. Each round has n + 6 points, which can all run at once.

    Notes
    -----
    This is not the program SNOBFIT, of which it keeps the boxes and the rounds. Its quadratic comes
    from a Gaussian process, and its local steps follow the slopes of an unweighted plane. It takes
    no uncertainties, and has no resolution grid, safeguarded neighbours or soft constraints.

    References
    ----------
    Huyer and Neumaier (2008), "SNOBFIT: stable noisy optimization by branch and fit". Survey
    section 8.2.
    """

    info = MethodInfo("snobfit", "global_search", noise=True, needs_bounds=True, max_variables=30)

    def default_budget(self, problem: Problem) -> int:
        return 200 * (problem.n + 1)

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        cube, evaluator, samples = CubeEvaluator(problem), ResponseEvaluator(problem), count()
        boxes, size = _Boxes(problem.n), problem.n + _EXTRA + 1
        design = explore(problem, rng)
        points = np.array(list(islice(design, size)) or [problem.x0])
        while True:
            losses = (yield from evaluator.each(points, list(islice(samples, len(points)))))[:, 0]
            before = len(boxes.losses)
            for u, loss in zip(cube.locate(problem.space.snap(points)), losses, strict=True):
                if problem.noisy or not (boxes.points == u).all(axis=1).any():
                    boxes.add(u, loss)
            if len(boxes.losses) == before:  # Rounding has led back to known points.
                if not len(points := np.array(list(islice(design, size)))):
                    return EXHAUSTED
                continue
            us = []
            if boxes.losses.min() < math.inf:
                values = boxes.imputed()
                answer, minimum = _fit_best(boxes, values, problem.noisy)
                yield Recommendation(cube.place(answer))
                us = [minimum, *_local_steps(boxes, values)][: round((1 - _GLOBAL) * size)]
            points = cube.place(np.vstack([*us, boxes.unexplored(size - len(us), rng)]))


class _Boxes:
    """A partition of the unit cube, with a point in each box. A repeated point shares its box."""

    def __init__(self, n: int) -> None:
        self.points, self._lower, self._upper = np.zeros((3, 0, n))
        self.losses = np.zeros(0)

    def add(self, u: Array, loss: float) -> None:
        lower, upper = np.zeros(len(u)), np.ones(len(u))
        if len(self.losses):
            i = np.maximum(self._lower - u, u - self._upper).max(axis=1).argmin()
            old, lower, upper = self.points[i], self._lower[i].copy(), self._upper[i].copy()
            axis = np.abs(u - old).argmax()
            share = _GOLDEN if loss < self.losses[i] else 1 - _GOLDEN
            cut = u[axis] + share * (old[axis] - u[axis])
            if u[axis] < old[axis]:
                upper[axis] = self._lower[i, axis] = cut
            else:
                lower[axis] = self._upper[i, axis] = cut
        self.points, self.losses = np.vstack([self.points, u]), np.append(self.losses, loss)
        self._lower, self._upper = np.vstack([self._lower, lower]), np.vstack([self._upper, upper])

    def neighbours(self, us: Array, number: int, among: Mask | slice = slice(None)) -> Indices:
        """Give for each row the indices of the nearest points, the nearest first."""
        indices = np.arange(len(self.losses))[among]
        return indices[cdist(us, self.points[among]).argsort(axis=1, kind="stable")[:, :number]]

    def imputed(self) -> Array:
        """Give the losses, with the worst of its nearest neighbours' for each failure."""
        works, values = self.losses < math.inf, self.losses.copy()
        near = self.neighbours(self.points[~works], self.points.shape[1] + _EXTRA, works)
        values[~works] = np.nextafter(self.losses[near].max(axis=1), math.inf)
        return values

    def unexplored(self, number: int, rng: Generator) -> Array:
        """Give a point in each of the largest boxes, about halfway to its far corner."""
        volumes = np.log((self._upper - self._lower).clip(1e-300)).sum(axis=1)
        i = np.resize(np.argsort(-volumes, kind="stable"), number)
        u, lower, upper = self.points[i], self._lower[i], self._upper[i]
        return u + rng.uniform(0.4, 0.6, u.shape) * (
            np.where(u - lower > upper - u, lower, upper) - u
        )


def _fit_best(boxes: _Boxes, values: Array, noisy: bool) -> tuple[Array, Array]:
    """Fit a quadratic around the best point. Give the best point by that fit, and its minimum."""
    n, works = boxes.points.shape[1], boxes.losses < math.inf
    best = np.flatnonzero(works)[values[works].argsort(kind="stable")[: 1 + _EXTRA * noisy]]
    if noisy:  # A point's neighbours tell whether it was only lucky.
        best = best[values[boxes.neighbours(boxes.points[best], n + _EXTRA)].mean(axis=1).argsort()]
    centre, number = (
        boxes.points[best[0]],
        max(n * (n + 3) // 2 + _EXTRA, noisy * _FITTED * len(values)),
    )
    (near,) = boxes.neighbours(centre[None], int(min(number, _MOST_FITTED + n * n)), works)
    radius = np.linalg.norm(boxes.points[near[-1]] - centre) or 1.0
    us = (boxes.points[near] - centre) / radius
    model = smooth(us, values[near, None], np.ones(len(near))).model
    size = max(np.abs(model.slopes).max(), np.abs(model.hessians).max()) or 1.0
    bowl = Quadratic(model.slopes[0] / size, model.hessians[0] / size)
    step = bounded_step(exact_step, bowl, 1.0, radius * np.eye(n), -centre, 1 - centre)
    return boxes.points[near[model(us).argmin()]], centre + radius * step


def _local_steps(boxes: _Boxes, values: Array) -> list[Array]:
    """Step downhill on a plane from good points: first from those below all their neighbours."""
    n, good = boxes.points.shape[1], values.argsort(kind="stable")[:_CONTENDERS]
    near = boxes.neighbours(boxes.points[good], n + _EXTRA + 1)
    local = values[good] <= values[near].min(axis=1)
    steps = []
    for k in np.argsort(~local, kind="stable")[: n + _EXTRA]:
        u, offsets = boxes.points[good[k]], boxes.points[near[k]] - boxes.points[good[k]]
        slope = lstsq(offsets, values[near[k]] - values[good[k]])
        move = slope * (reach := np.abs(offsets).max(axis=0) / 2)
        steps.append((u - reach * move / (np.abs(move).max() or 1.0)).clip(0, 1))
    return steps
