"""The complex method for a convex feasible region (survey sections 7.1.2 and 7.2)."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Algorithm, MethodInfo, Problem, Steps
from dfo_tune.methods.base.endings import CONVERGED, DIVERGED
from dfo_tune.methods.parts.descent import diverged
from dfo_tune.methods.parts.local import StepOptions, first_step, negligible
from dfo_tune.methods.parts.responses import NO_EQUALITIES, ResponseEvaluator
from dfo_tune.types import Array

_REFLECTION = 1.3  # Box's. Being above 1, it makes up for the retreats.
_REDRAWS, _TURN = 3, 0.6  # Of a first point that is infeasible, and the share of its distance kept.
_RETREATS = 8
_COLLAPSE = 0.01  # Of its first size. A complex may flatten, so it is then drawn afresh.
_WIDTH = 2.0  # Of the first complex, in first steps.

Rank = tuple[float, float]  # The violation, and then the loss.


@dataclass(kw_only=True)
class BoxComplex(StepOptions, Algorithm):
    """Reflect the worst of 2 n + 1 points through the others, and retreat until it is better.

    It needs only to know whether a point is feasible, and which of two is better.

    Parameters
    ----------
    step, tolerance : float, optional
        About the first and last size of the complex, as for the radius of `TrustRegion`.

    Notes
    -----
    It adds to the paper Guin's (1968) retreat towards the best point, and restarts.

    References
    ----------
    Box (1965), "A new method of constrained optimization and a comparison with other methods".
    Survey section 7.1.2. Also known as the complex method.
    """

    info = MethodInfo("box-complex", "constrained", measured_constraints=True, max_variables=500)

    def objection(self, problem: Problem) -> str | None:
        return NO_EQUALITIES if problem.n_equalities else super().objection(problem)

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        evaluator, size = ResponseEvaluator(problem), _WIDTH * first_step(self.step, problem.space)
        x, _ = yield from evaluator.working_start(size, rng)
        while not negligible(size, x, self.tolerance):
            points, ranks = yield from _draw(problem, evaluator, x, size, rng)
            while not negligible(np.ptp(points, axis=0).max(), x, _COLLAPSE * size):
                yield from _replace_worst(problem, evaluator, points, ranks)
                if diverged(points):
                    return DIVERGED
            start, x = x, points[ranks.index(min(ranks))]
            size = min(size, max(np.abs(x - start).max() / 2, 10 * _COLLAPSE * size))
        return CONVERGED


def _draw(
    problem: Problem, evaluator: ResponseEvaluator, x: Array, size: float, rng: Generator
) -> Steps[tuple[Array, list[Rank]]]:
    """Draw a complex around x. A point that is less feasible than x turns back past the others."""
    moves = rng.uniform(-size, size, (2 * problem.n, problem.n))
    points = np.vstack([x, problem.project(x + moves)])
    ranks = yield from _rank(evaluator, points)
    for _ in range(_REDRAWS):
        if not (outside := np.array([rank[0] > ranks[0][0] for rank in ranks])).any():
            break
        centroid = points[~outside].mean(axis=0)
        points[outside] = problem.project(centroid - _TURN * (points[outside] - centroid))
        ranks = yield from _rank(evaluator, points)
    return points, ranks


def _rank(evaluator: ResponseEvaluator, points: Array) -> Steps[list[Rank]]:
    return list(map(evaluator.rank, (yield from evaluator.read(points))))


def _replace_worst(
    problem: Problem, evaluator: ResponseEvaluator, points: Array, ranks: list[Rank]
) -> Steps[None]:
    best, *_, second, worst = sorted(range(len(ranks)), key=ranks.__getitem__)
    centroid = np.delete(points, worst, axis=0).mean(axis=0)
    trial = centroid + _REFLECTION * (centroid - points[worst])
    for retreat in range(_RETREATS):
        trial = problem.project(trial)
        (rank,) = yield from _rank(evaluator, trial[None])
        points[worst], ranks[worst] = trial, rank
        if rank < ranks[second]:
            return
        trial = (trial + centroid + retreat / (_RETREATS - 1) * (points[best] - centroid)) / 2
    points[:] = problem.project((points + points[best]) / 2)
    ranks[:] = yield from _rank(evaluator, points)
