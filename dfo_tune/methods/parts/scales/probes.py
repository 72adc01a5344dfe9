"""Probes around the start, from which the variables' scales are read.

A probe is a move to either side. Its two rises split into an odd part, from the slope, and an even
part, from the curvature.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Problem, Steps, measure, sample
from dfo_tune.methods.parts.scaling import LARGEST
from dfo_tune.numerics.geometry.stencils import axis_steps, parabolas
from dfo_tune.numerics.gradients.estimates import rademacher
from dfo_tune.numerics.statistics.means import mean_and_stderr
from dfo_tune.types import Array, Indices, Mask

ROUNDING, _TINY = 1e-13, 1e-100  # The noise of an exact loss: a share of it, or this if it is 0.
REPEATS = 5  # Of the start, which tell the noise.

_SHARE = 0.3  # The most of the budget that probes may take.
_SAMPLES = {"none": 1, "random": 2, "seeded": 3}  # Of each probe.
_DEVIATIONS = 2.0  # A part is above the noise at so many deviations.
_OUTLYING = 10.0  # In median deviations: the most noise that is believed. More is one rare event.
_DIRECTIONS = 4  # Along which many variables are probed together.


class Parts(NamedTuple):
    """For each probe, the sizes of the two parts and of their noise. A failure's are infinite."""

    odd: Array
    even: Array
    noise: Array


class Prober:
    """Evaluates probes. Under noise a part counts only as far as all its samples agree on it.

    Attributes
    ----------
    allowance : float
        The evaluations that it may still ask for.
    exact : bool
        Whether rounding is the only noise that it has seen.
    """

    def __init__(self, problem: Problem, rng: Generator) -> None:
        self._problem, self._rng = problem, rng
        self._seeded = problem.noisy and problem.noise == "seeded"
        self._samples = range(min(_SAMPLES[problem.noise], problem.n_samples or REPEATS))
        self.allowance, self.exact = _SHARE * (problem.budget or math.inf), True
        self._level: float | None = None
        self._deviation = 0.0

    def measure_noise(self) -> Steps[None]:
        """Measure at the start the noise that no seed cancels."""
        x = self._problem.x0
        points = self._problem.project(np.array([x, x + np.spacing(x)])[: 1 + self._seeded])
        losses = yield from sample(points, range(REPEATS))
        self.allowance -= losses.size
        if len(known := losses[:, losses.max(axis=0) < math.inf].T) > 2:
            values = (known[:, 0] - known[:, 1]) / math.sqrt(2) if self._seeded else known[:, 0]
            deviation, median = mean_and_stderr(values)[1] * len(values) ** 0.5, np.median(values)
            self._deviation = min(deviation, _OUTLYING * float(np.median(np.abs(values - median))))
            self._level = None if self._seeded else float(median)
            self.exact = self._deviation <= ROUNDING * np.abs(known).max()

    def apart(self, axes: Indices, widths: Array, wanted: Mask) -> Steps[Parts]:
        """Probe along each axis."""
        x, space, axes = self._problem.x0, self._problem.space, axes[wanted]
        moves = np.array(axis_steps(x[axes], widths[wanted], space.lower[axes], space.upper[axes]))
        points = np.tile(x, (2, len(axes), 1))
        points[:, np.arange(len(axes)), axes] += moves
        return (yield from self._measure(points, moves / widths[wanted]))

    def together(self, axes: Indices, widths: Array, wanted: Mask) -> Steps[Parts]:
        """Probe all the variables at once, along random diagonals."""
        problem, n = self._problem, len(axes)
        moves = np.zeros((_DIRECTIONS, problem.n))
        moves[:, axes] = [widths[0] * rademacher(self._rng, n) for _ in moves]
        points = problem.project(problem.x0 + np.array([moves, -moves]))
        odd, even, noise = yield from self._measure(points, np.array([[1.0], [-1.0]]))
        even, noise = np.median(even, keepdims=True), np.median(noise, keepdims=True)
        odd = np.array([math.hypot(*odd[odd < math.inf]) / math.sqrt(_DIRECTIONS)])
        # Slopes add up at random along a diagonal, and curvatures in full.
        return Parts(np.where(odd > noise, odd * math.sqrt(n), 0.0), even, noise)

    def _measure(self, points: Array, moves: Array) -> Steps[Parts]:
        """Give the parts in a unit near the start's loss, so that no product overflows."""
        x = self._problem.x0
        losses = yield from sample(np.vstack([x, *points]), self._samples)
        self.allowance -= losses[1:].size
        level = losses[0] if self._level is None else self._level
        if np.max(level) == math.inf:
            self.allowance = 0
        unit = max(np.abs(level).max(), self._deviation) or 1.0
        with np.errstate(all="ignore"):
            rises = (losses[1:] / unit - level / unit).T.reshape(len(self._samples), 2, -1)
            each = np.array([parabolas(moves, one) for one in rises]) / [[1], [2]]
            agreed = np.abs(each).min(axis=0) * (np.ptp(np.sign(each), axis=0) == 0)
        # A seed may tilt the loss. Its own minimum then lies about as far off as the answer can.
        odd = np.abs(each[:, 0]).mean(axis=0) if self._seeded else agreed[0]
        noise = max(_DEVIATIONS * self._deviation / unit, ROUNDING * bool(np.any(level)), _TINY)
        failed = ~(np.abs(each) < LARGEST).all(axis=(0, 1))
        return Parts(*(np.where(failed, math.inf, part) for part in (odd, agreed[1], noise)))


def relative_changes(problem: Problem, width: float) -> Steps[Array]:
    """Give how far a move to one side of each axis changes the loss, or the vector behind it.

    It is a share of the start's. It is infinite if that is zero, a point fails, or noise hides it.
    """
    x, space = problem.x0, problem.space
    moves = axis_steps(x, width, space.lower, space.upper)[0]
    points, samples = [x, *space.clip(x + np.diag(moves)), x], [0] * (problem.n + 1)
    losses, vectors = yield from measure(points, [*samples, int(problem.noise == "random")])
    rows = [[loss] if each is None else each for loss, each in zip(losses, vectors, strict=True)]
    if losses.max() == math.inf or not (size := math.hypot(*rows[0])):
        return np.full(problem.n, math.inf)
    *changes, noise = (math.dist(each, rows[0]) / size for each in rows[1:])
    return np.array([each if each >= _DEVIATIONS * noise else math.inf for each in changes])
