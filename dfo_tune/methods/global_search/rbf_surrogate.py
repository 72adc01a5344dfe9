"""A global radial model, searched at random candidates (survey sections 7.1.2 and 8.3)."""

import math
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from dfo_tune.methods.base import Algorithm, MethodInfo, Problem, Steps, evaluate
from dfo_tune.methods.base.endings import EXHAUSTED
from dfo_tune.numerics.surrogates.radial import interpolate
from dfo_tune.problem.space_filling import explore
from dfo_tune.types import Array

_WEIGHTS = (0.3, 0.5, 0.8, 0.95)  # Of the predicted loss, beside the distance from known points.
_WIDEST, _NARROWEST = 0.2, 0.002  # The candidates' deviation. Below the last, it starts afresh.
_SUCCESSES, _FAILURES = 3, 5  # In a row, which double or halve it. Failures are at least n.
_CANDIDATES, _MOVED = 200, 20  # In a step; and the most variables that one moves at first.
_MOST_POINTS = 100  # In the model, besides 2 n. They are those nearest the best.


@dataclass(kw_only=True)
class RBFSurrogate(Algorithm):
    """Perturb the best point, and take a candidate that is low on a radial model and remote.

    Integers and categories are rounded before they are judged. A step costs far less than one of
    `Bayes`, but noise is not allowed for.

    Notes
    -----
    Of MISO's ways to choose a point, it has only the coordinate perturbations of Regis and
    Shoemaker (2013).

    References
    ----------
    Müller (2016), "MISO: mixed-integer surrogate optimization framework". Survey section 7.1.2. It
    is a method of the kind of DYCORS and MISO.
    """

    info = MethodInfo("rbf-surrogate", "global_search", needs_bounds=True, max_variables=200)

    def default_budget(self, problem: Problem) -> int:
        return 100 * (problem.n + 1)

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        design = explore(problem, rng)
        while points := list(islice(design, 2 * (problem.n + 1))):
            if (losses := (yield from evaluate(points))).min() < math.inf:
                yield from _search(problem, np.array(points), losses, rng)
        return EXHAUSTED


def _search(problem: Problem, points: Array, losses: Array, rng: Generator) -> Steps[None]:
    width, streak, weights = _WIDEST, 0, cycle(_WEIGHTS)
    while width >= _NARROWEST:
        candidates = _perturb(problem, points[losses.argmin()], width, len(points), rng)
        known, wanted = (problem.space.features(each)[0] for each in (points, candidates))
        predicted, gaps = _predict(known, losses, wanted), cdist(wanted, known).min(axis=1)
        scores = (weight := next(weights)) * _spread(predicted) - (1 - weight) * _spread(gaps)
        x = problem.project(candidates[np.where(gaps > 0, scores, math.inf).argmin()])
        (loss,) = yield from evaluate([x])
        streak = max(streak, 0) + 1 if loss < losses.min() else min(streak, 0) - 1
        if streak >= _SUCCESSES or streak <= -max(_FAILURES, problem.n):
            width, streak = min(2 * width, _WIDEST) if streak > 0 else width / 2, 0
        if gaps.any():
            points, losses = np.vstack([points, x]), np.append(losses, loss)


def _perturb(problem: Problem, x: Array, width: float, age: int, rng: Generator) -> Array:
    """Move ever fewer of a point's variables. A discrete one may move further, to reach a value."""
    space, shape = problem.space, (_CANDIDATES, problem.n)
    widths = width * (space.upper - space.lower)
    for column, axis in space.discrete:
        widths[column] = max(width, 1 / axis.levels) if axis.ordered else 0.5
    share = min(_MOVED / problem.n, 1) * min(4 * (problem.n + 1) / age, 1) ** 0.5
    moved = rng.random(shape) < share
    moved[np.arange(_CANDIDATES), rng.integers(problem.n, size=_CANDIDATES)] = True
    return space.snap(x + moved * rng.normal(0, widths, shape))


def _predict(known: Array, losses: Array, wanted: Array) -> Array:
    """Interpolate by cubics and a plane. Losses above the median, and failures, are cut to it."""
    best = known[losses.argmin()]
    near = np.square(known - best).sum(axis=1).argsort()[: _MOST_POINTS + 2 * known.shape[1]]
    losses = losses[near]
    values = _spread(np.minimum(losses, np.median(losses[losses < math.inf])))
    return interpolate(known[near], values)(wanted)


def _spread(values: Array) -> Array:
    """Map some values onto the unit interval."""
    return (values - values.min()) / (np.ptp(values) or 1.0)
