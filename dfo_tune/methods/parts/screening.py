"""Choosing a start within the bounds, from noisy losses.

The best of some random points is mostly the luckiest. The mean of an evolution strategy is far
steadier, and passes over small basins and plateaus. On a plain bowl a descent does better.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Problem, Recommendation, Steps, sample
from dfo_tune.methods.parts.scaling import scaled
from dfo_tune.numerics.singular_values import lstsq
from dfo_tune.numerics.statistics.covariance import FullCovariance
from dfo_tune.numerics.statistics.evolution import Evolution
from dfo_tune.problem.space_filling import explore
from dfo_tune.types import Array

_UNIFORM = math.sqrt(1 / 12)  # The deviation of a uniform draw. Lengths are shares of the ranges.
# These were chosen on the development problems of the benchmark "rugged", and on noisy bowls.
_SPARE, _FEWEST_SPARE = 8, 4  # The opening has n + 8 pairs, and with under n + 4 shows no bowl.
# A bowl's misfit is under 0.2 of the variance, and under 4 times the noise plus 0.01 of it.
_MISFIT, _CHANCE, _SLIGHT = 0.2, 4.0, 0.01
_TWIN = 1e-6  # Points that are so near differ only by noise that no seed fixes.
_PAIRS = 0.35  # A later generation has 1 + 0.35 sqrt(evaluations) pairs.
_NARROWEST = 0.02  # A distribution that is so narrow has chosen its basin.
_UNIT = 2.0  # In its deviations: the scale of a variable in the descent that follows.


class Screen:
    """Generations of opposite points, each on one sample and around the better half of the last.

    Attributes
    ----------
    plain : bool
        Whether the first generation showed a bowl, so that it was the only one.
    units : ndarray
        The factors of the variables' scales that suit a descent from the last recommendation.
    """

    def __init__(self, problem: Problem, samples: Iterator[int], rng: Generator) -> None:
        self._problem, self._samples, self._rng = problem, samples, rng
        ranges = problem.space.upper - problem.space.lower
        self._ranges = np.where(ranges > 0, ranges, 1.0)
        self.plain, self.units = False, np.ones(problem.n)

    def run(self, size: float) -> Steps[str]:
        """Spend up to some evaluations. They cover the whole space until some losses differ."""
        problem, n, ranges = self._problem, self._problem.n, self._ranges
        pairs = min(n + _SPARE, math.ceil(size / 4))
        search = Evolution(problem.x0 / ranges, _UNIFORM, FullCovariance(n), pairs)
        supply, informed = explore(problem, self._rng), False
        while size >= 2 * search.pairs and search.width > _NARROWEST:
            size -= 2 * search.pairs
            if informed:
                drawn = search.draw(self._rng)
            else:  # The middle makes up for any that a small space lacks.
                half = np.array([*islice(supply, pairs), *[problem.x0] * pairs][:pairs])
                drawn = np.vstack([half, 2 * problem.x0 - half]) / ranges
            points = problem.project(drawn * ranges)
            losses = (yield from sample(points, [index := next(self._samples)]))[:, 0]
            if differ := losses.min() < losses.max():
                search.learn(drawn, points / ranges, losses, by_size=False)
            yield Recommendation(problem.project(search.mean * ranges))
            if differ and not informed:
                if (yield from self._is_bowl(points, losses, index)):
                    self.plain = True
                    return "The losses show a bowl."
                informed, later = True, 1 + math.ceil(_PAIRS * math.sqrt(size))
                search = Evolution(search.mean, _UNIFORM, search.covariance, later)
        if problem.space.continuous:
            deviations = search.step * np.linalg.norm(search.covariance.colour(np.eye(n)), axis=0)
            self.units = np.minimum(_UNIT * deviations, 1)
        return "The screen has ended."

    def _is_bowl(self, points: Array, losses: Array, index: int) -> Steps[bool]:
        """Test for lack of fit. A quadratic's losses at opposite points differ linearly."""
        spare, unit = len(points) // 2 - self._problem.n, np.abs(losses).max()
        if spare < _FEWEST_SPARE or unit == math.inf:
            return False
        chords, gaps = (np.subtract(*np.split(each, 2)) for each in (points, losses / unit))
        misfit = np.square(gaps - chords.dot(lstsq(chords, gaps))).sum() / spare
        if misfit >= _MISFIT * (variance := np.mean(gaps**2)):
            return False
        twins = points[:spare] + _TWIN * (self._problem.x0 - points[:spare])
        again = (yield from sample(self._problem.project(twins), [index]))[:, 0]
        noise = np.square(scaled(again - losses[:spare], unit)).mean()
        return bool(misfit < _CHANCE * noise + _SLIGHT * variance)
