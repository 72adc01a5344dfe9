"""Choosing a start within the bounds, from noisy losses.

This is the cross-entropy method (Rubinstein and Kroese 2004). The best of some random points is
mostly the luckiest, and a weighted mean of the better half is far steadier.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Problem, Recommendation, Steps, sample
from dfo_tune.problem.space_filling import explore
from dfo_tune.types import Array

# The weight of a round's variances in those of the next. It was chosen on the development problems
# of the benchmark "rugged", as was having as many rounds as there are points in each.
_LEARNING_RATE = 0.35


def screen(problem: Problem, size: float, samples: Iterator[int], rng: Generator) -> Steps[str]:
    """Spend some evaluations on rounds of points, each drawn around the better half of the last.

    The points of a round share one sample. They cover the whole space until some losses differ.
    """
    n_points, space = math.ceil(math.sqrt(size)), problem.space
    centre, variances = problem.x0, (space.upper - space.lower) ** 2 / 12
    supply, informed = explore(problem, rng), False
    for _ in range(math.ceil(size / n_points)):
        if informed:
            moves = np.sqrt(variances) * rng.normal(size=(math.ceil(n_points / 2), problem.n))
            points = problem.project(centre + np.vstack([moves, -moves])[:n_points])
        else:
            points = np.array([centre, *islice(supply, n_points - 1)])
        losses = (yield from sample(points, [next(samples)]))[:, 0]
        if (weights := _weights(losses)).any():
            variances += _LEARNING_RATE * (weights @ (points - centre) ** 2 - variances)
            centre, informed = problem.project(weights @ points), True
        yield Recommendation(centre)
    return "The screen has ended."


def _weights(losses: Array) -> Array:
    """Weigh the better half by the logarithms of their ranks. One that ties the worst gets none."""
    ranks = 1 + np.searchsorted(np.sort(losses), losses)
    weights = np.log((len(losses) + 1) / (2 * ranks)).clip(0) * (losses < losses.max())
    return np.asarray(weights / (weights.sum() or 1.0))
