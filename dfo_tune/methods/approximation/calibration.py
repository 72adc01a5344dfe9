"""Steps that follow the evidence of a run, without a bias towards typical values."""

import math
from collections import deque

import numpy as np
from scipy import linalg

from dfo_tune.methods.base import Problem
from dfo_tune.numerics.statistics.means import RecentMean
from dfo_tune.types import Array

FORGETTING = 3  # Running means weigh step k by k ** 3, and so follow about the last quarter.

_BLOCKS, _BLOCK_GROWTH = 5, 1.19  # Four whole blocks double the count.
_CLIP = 4.0  # In usual sizes. The limit grows as k ** (1 / 4), so its bias vanishes.
_RECORD = 16.0  # Times the greatest size so far. A rare event counts whole after one or two visits.
_HEAVY = 0.6  # Of the root mean square. With normal noise, the mean size is 0.8 of it.
_LATEST = 0.5  # The weight of each size in the mean of the last few.
_LEAST_MEMORY = 4  # Steps that the mean direction remembers, beyond one gradient's worth.
_CHANCE = 0.2  # The share of full agreement that is put down to chance.
_OVERSHOOT = 0.5  # The disagreement at the best rate, which is half the greatest stable one.
_LONGEST = 2.0  # Times the usual move. One outlier would drown the verdict of many.
_MOST_CHANGE = 0.4  # Of the factor's logarithm, in one step.
_LEAST_FACTOR = 1 / 16  # Steps across a kink always disagree, and must not come to a stop.


def calibrates(problem: Problem) -> bool:
    """Say whether steps and widths should follow long records of the estimates.

    Where evaluations differ in cost, as episodes do, the objective drifts during a run and old
    estimates mislead. Within bounds and without noise, there is nothing to find out.
    """
    return problem.clock is None and (problem.noisy or not problem.space.bounded)


def averages_noise(problem: Problem) -> bool:
    """Say whether such records should also bring out the mean of a noisy objective."""
    return problem.noisy and calibrates(problem)


class RootMeanSquare:
    """That of about the later half of some sizes.

    It is kept in blocks, since squares from a steep start would outlast any gradual forgetting.
    """

    def __init__(self) -> None:
        self.value, self.count = 0.0, 0
        self._norms = deque([0.0], maxlen=_BLOCKS)
        self._starts = deque([0], maxlen=_BLOCKS)

    def add(self, size: float) -> None:
        if self.count > _BLOCK_GROWTH * self._starts[-1]:
            self._norms.append(0.0)
            self._starts.append(self.count)
        self.count += 1
        self._norms[-1] = math.hypot(self._norms[-1], size)
        self.value = math.hypot(*self._norms) / math.sqrt(self.count - self._starts[0])


class UsualSize:
    """The recent mean size of some estimates, by which steps are divided and outliers are told.

    Both uses would discount a rare event, and so move the answer away from the mean's minimizer.
    Under noise, the greatest size and the root mean square therefore count too.
    """

    def __init__(self, problem: Problem) -> None:
        self.value, self.count, self._mean = 0.0, 0, RecentMean(FORGETTING)
        self._noisy, self._greatest, self._squares = averages_noise(problem), 0.0, RootMeanSquare()
        self._latest = 0.0  # Large estimates in a row are no rare event, but steps that overshoot.

    def add(self, size: float) -> None:
        self.value, self.count = float(self._mean.add(size)), self.count + 1
        if self._noisy:
            self._greatest = max(self._greatest, size)
            self._squares.add(size)
            self._latest += _LATEST * (size - self._latest)

    def limit(self, k: int, terms: int = 1) -> float:
        """Give the most that is believed of one term of estimate k, lest a wild one end the run."""
        usual = _CLIP * self.value * math.sqrt(terms) * k**0.25
        return max(usual, _RECORD * self._greatest * math.sqrt(terms)) or math.inf

    def divisor(self, size: float) -> float:
        """Add an estimate's size, and give what to divide the estimate by."""
        earlier = _HEAVY * max(self._squares.value, self._latest)
        self.add(size)
        return max(self.value, earlier)


class Agreement:
    """A factor of the steps, which grows while they agree and falls while they undo each other.

    The idea is that of Kesten (1958) and of Delyon and Juditsky (1993). It takes `per_gradient`
    estimates to make one gradient, so their cosines are at best one over that. Without clear
    evidence the factor returns to 1.
    """

    def __init__(self, problem: Problem, per_gradient: float) -> None:
        self.factor, self._active = 1.0, calibrates(problem)
        self._per_gradient, self._size = max(per_gradient, 1.0), RootMeanSquare()
        self._direction = np.zeros(problem.n)

    def observe(self, move: Array) -> None:
        """Take a move as the bounds left it, divided by its rate."""
        if not self._active or not (size := linalg.blas.dnrm2(move)):
            return
        self._size.add(size)
        move = move / max(self._size.value, size / _LONGEST)
        chance = (_CHANCE if self.factor >= 1 else -_OVERSHOOT) / self._per_gradient
        change = min(max(move.dot(self._direction) - chance, -_MOST_CHANGE), _MOST_CHANGE)
        self.factor = max(self.factor * math.exp(change), _LEAST_FACTOR)
        self._direction += (move - self._direction) / (self._per_gradient + _LEAST_MEMORY)
