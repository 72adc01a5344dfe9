"""Gradient estimates from noisy values (survey sections 4.2 and 6.1)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import count

import numpy as np
from numpy.random import Generator
from scipy import linalg

from dfo_tune.methods.approximation.calibration import UsualSize, calibrates
from dfo_tune.methods.approximation.noise_width import NoiseWidth
from dfo_tune.methods.base import Problem, Steps, sample
from dfo_tune.methods.parts.local import first_step
from dfo_tune.numerics.gradients.estimates import DIRECTIONS, kernel
from dfo_tune.types import Array

_WIDEST = 0.5  # Of the variables' scales.
_BEND_WIDTH = 0.15  # Of a second difference, unless the noise needs more.
_NARROW, _TRUSTED = 64, 4.0  # Noise would make a slope over 1 / 64 of the width 64 times steeper.
_BASELINE = 0.3  # The weight of the latest loss in the level that one point is compared with.
_SHARED = 8  # The single points in a row that share a seed.


class GradientEstimator(ABC):
    """Gives an estimate at each call, from one new sample that all its points share.

    The width of its differences falls as k ** -decay, which balances their bias against noise. It
    grows for as long as they tell nothing: in noise, on a plateau or where all points fail.

    Attributes
    ----------
    samples : iterator of int
        The samples that have not been used.
    refuge : ndarray or None
        After a call whose points failed, a place to go on from.
    per_gradient : float
        The estimates that together tell as much as one gradient.
    """

    decay = 1 / 6
    independent = True  # Whether estimates have errors of their own, so that agreement counts.
    loudest = 0.3  # The greatest bend, in differences. It adds to the variance of one-sided ones.

    def __init__(
        self, problem: Problem, rng: Generator, width: float, directions: str, batch: int = 1
    ) -> None:
        self.problem, self.rng, self.width = problem, rng, width
        self.samples: Iterator[int] = count(1)
        self.refuge: Array | None = None
        self.first_width, self._draw, self.calls = width, DIRECTIONS[directions], 0
        self._share, self._reach = 1.0, 1.0  # Factors of the width.
        self._working_start, self._slope = problem.x0, UsualSize(problem)
        self._usual = width  # Before any widening for noise.
        self.batch, self.per_gradient = batch, problem.n / batch
        self.noise_width = NoiseWidth(problem, batch, self.loudest)

    @property
    def bend_width(self) -> float:
        """The width for a measure of the curvature."""
        return max(_BEND_WIDTH, self.noise_width.least)

    @abstractmethod
    def _estimate(self, x: Array) -> Steps[Array]: ...

    def gradient(self, x: Array) -> Steps[Array]:
        """Give an estimate, which is zero if the losses told nothing."""
        self.calls, self.refuge = self.calls + 1, None
        self._usual = self.first_width * self.calls**-self.decay * self._share * self._reach
        self.width = max(self._usual, self.noise_width.least)
        gradient = yield from self._estimate(x)
        if gradient.any():
            self._reach = 1.0
        elif 2 * self.width < _WIDEST:
            self._reach *= 2
        return gradient

    def draw(self, size: int) -> Array:
        """Give some random directions."""
        return np.array([self._draw(self.rng, self.problem.n) for _ in range(size)])

    def observe(self, x: Array, points: Array, index: int | None = None) -> Steps[Array]:
        """Evaluate points around x on one sample, which by default is new."""
        losses = (yield from sample(points, [index or next(self.samples)]))[:, 0]
        if losses.min() == math.inf:
            self.refuge = self._working_start
        elif losses.max() == math.inf and not self._slope.count:  # No slope can stand in yet.
            self.refuge = self._working_start = points[losses.argmin()]
        else:
            self._working_start = x
        return losses

    def slopes(self, ahead: Array, behind: Array, distance: float) -> Array:
        """Give difference quotients, with outliers cut. A failure counts as a typical rise."""
        typical = self._slope.value
        with np.errstate(invalid="ignore", over="ignore"):
            slopes = (ahead - behind) / distance
        if not (known := np.isfinite(slopes)).all():
            slopes = np.where(known, slopes, typical * np.nan_to_num(np.sign(slopes)))
        limit = self._slope.limit(self.calls, len(slopes))
        slopes = np.minimum(np.maximum(slopes, -limit), limit)
        if size := math.hypot(*slopes) / math.sqrt(len(slopes)):
            self._slope.add(size)
        return slopes


class OnePointEstimator(GradientEstimator):
    """Compares one loss with the recent ones, which changes the variance but not the mean.

    Flaxman, Kalai and McMahan (2005); with a `smoothness`, Bach and Perchet (2016).
    """

    def __init__(
        self,
        problem: Problem,
        rng: Generator,
        width: float,
        directions: str,
        smoothness: int | None = None,
    ) -> None:
        super().__init__(problem, rng, width, directions)
        self._smoothness, self._level, self._sample = smoothness, math.inf, 0
        self.independent = not (problem.noise == "seeded" and problem.noisy)
        self._trail = problem.x0  # Where the level was measured, on average.

    def _estimate(self, x: Array) -> Steps[Array]:
        direction, r, weight = self.draw(1), 1.0, 1.0
        if not self.problem.space.continuous:  # A lagging level would hide that it is on a plateau.
            self.width = max(self.width, first_step(None, self.problem.space))
        if calibrates(self.problem):  # The level's lag is noise too, which grows with the steps.
            lag, self._trail = x - self._trail, self._trail + _BASELINE * (x - self._trail)
            least = linalg.blas.dnrm2(lag) / (math.sqrt(len(x)) * self.problem.space.breadth)
            if (least := min(least, self.noise_width.ceiling(x, self.calls))) > self.width:
                self.width = least
        if self._smoothness:
            weight = kernel(r := self.rng.uniform(-1, 1), self._smoothness)
        seeded = not self.independent
        if self.noise_width.due(self.calls) and self._level < math.inf:
            centre = self.problem.around(x, np.outer([0, 1], self.width * direction))[:1]
            loss = yield from sample(centre, [self._sample if seeded else next(self.samples)])
            self.noise_width.add_bend(x, self._level - loss.item(), self.width)
        move = r * self.width * direction
        point = self.problem.around(x, move * self.noise_width.shares(x, move, self._usual))
        if not seeded or self.calls % _SHARED == 1:
            self._sample, self._level = next(self.samples), math.inf if seeded else self._level
        level, loss = self._level, (yield from self.observe(x, point, self._sample))
        if loss[0] < math.inf:
            self._level = loss[0] if level == math.inf else level + _BASELINE * (loss[0] - level)
        if level == math.inf:
            self._reach /= 2 if loss[0] < math.inf else 1  # This is no plateau.
            return np.zeros_like(x)
        yield from self.noise_width.add_differences(x, point, loss, self._sample, level)
        distance = self.width * self.problem.space.breadth
        return weight * self.slopes(loss, np.array([level]), distance)[0] * direction[0]


class TwoPointEstimator(GradientEstimator):
    """Takes central differences along some random directions, and averages their estimates.

    Where a shared sample cancels the noise, a narrow difference has less bias and no more
    variance. So whenever the calls have doubled, a far narrower one is tried too, and the width
    halves if that is no steeper.
    """

    loudest = 1.0

    def moves(self) -> Array:
        """Give directions whose outer products have the identity as their mean."""
        return self.draw(self.batch)

    def combine(self, directions: Array, slopes: Array) -> Array:
        """Give the estimate from the slopes along some directions."""
        return slopes.dot(directions) / len(slopes)

    def _estimate(self, x: Array) -> Steps[Array]:
        moves = self.width * self.moves()
        moves *= (shares := self.noise_width.shares(x, moves, self._usual))
        m, points = len(moves), self.problem.around(x, np.concatenate([moves, -moves]))
        chords = points[:m] - points[m:]  # A bound may have shortened them.
        testing = self.problem.space.continuous and self.calls > 1 == self.calls.bit_count()
        if testing:
            narrow = (points[0] + points[m]) / 2 + np.outer([0.5, -0.5], chords[0] / _NARROW)
            points = np.vstack([points, self.problem.project(narrow)])
        if bending := self.noise_width.due(self.calls):
            middle = self.problem.project((points[0] + points[m]) / 2)
            points = np.insert(points, 2 * m, middle, axis=0)
        losses = yield from self.observe(x, points, index := next(self.samples))
        yield from self.noise_width.add_differences(x, points[: 2 * m], losses[: 2 * m], index)
        distance = 2 * self.width * self.problem.space.breadth
        slopes = self.slopes(losses[:m], losses[m : 2 * m], distance)
        if bending and losses.max() < math.inf:
            self.noise_width.add_bend(x, self._bend(losses[: 2 * m + 1]), self.width)
        if testing and losses.max() < math.inf:
            steepness = abs(losses[-2] - losses[-1]) * _NARROW / distance
            trusted = 0 < steepness <= _TRUSTED * max(abs(slopes[0]), self._slope.value)
            self._share = self._share / 2 if trusted else min(2 * self._share, 1.0)
        return self.combine(chords / distance / shares, slopes)

    @staticmethod
    def _bend(losses: Array) -> float:
        """Give the mean second difference of some pairs, and then their middle."""
        return 2 * float(losses[:-1].mean() - losses[-1])


class AxisEstimator(TwoPointEstimator):
    """Takes a central difference along every axis (Kiefer and Wolfowitz 1952; Blum 1954)."""

    def __init__(self, problem: Problem, rng: Generator, width: float) -> None:
        super().__init__(problem, rng, width, "coordinate", problem.n)

    def moves(self) -> Array:
        return np.eye(self.problem.n)

    def combine(self, directions: Array, slopes: Array) -> Array:
        return slopes.dot(directions)


class ForwardEstimator(GradientEstimator):
    """Takes a forward difference along a random direction (Nesterov and Spokoiny 2017)."""

    decay = 1 / 4  # Its bias is of the first order in the width.

    def _estimate(self, x: Array) -> Steps[Array]:
        (move,) = self.width * self.draw(1)
        shares = self.noise_width.shares(x, move, self._usual)
        points = self.problem.around(x, np.vstack([move * shares, np.zeros_like(x)]))
        losses = yield from self.observe(x, points, index := next(self.samples))
        yield from self.noise_width.add_differences(points.mean(axis=0), points, losses, index)
        distance = self.width * self.problem.space.breadth
        slope = self.slopes(losses[:1], losses[1:], distance)[0]
        if self.noise_width.active:  # The slope's part cancels in the mean, and the bend is left.
            self.noise_width.add_bend(x, slope * distance, self.width)
        if np.ndim(shares):  # Chords from a bound all point inwards, so a wide bend would hold x.
            return slope * move / self.width
        return slope * (points[0] - points[1]) / distance
