"""Minimizing the mean of skewed noise, with a search that would find the least typical loss.

A few samples, a rank and a robust fit all overlook a rare cost. So a small share of the evaluations
measures the noise's skewness, on many samples of two points. If that is large, a `MeanSurface`
looks for the mean's minimizer. The search keeps half of the evaluations and gives the answer,
unless the two minimizers surely differ.
"""

import math
from itertools import count, islice
from typing import Literal

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Problem, Recommendation, Steps, sample
from dfo_tune.methods.base.endings import DIVERGED
from dfo_tune.methods.base.nesting import InnerRun
from dfo_tune.methods.base.steps import Measured, Request
from dfo_tune.methods.parts.mean_surface import MeanSurface, principal_axes
from dfo_tune.numerics.gradients.estimates import sphere
from dfo_tune.types import Array

_FIRST_CHECK = 100  # Times n + 1 evaluations. The intervals between checks then double.
_SHARE_OF_INTERVAL, _SHARE_OF_RUN = 1 / 8, 1 / 25  # A check's samples, per evaluation; and all's.
_FEWEST = 16  # Samples, for a skewness.
_CONFIRMING = 1000  # The checks' samples in all. They miss 1 event in 200 once in 150 runs.
_OWN_SAMPLES = 2**30  # The first that is used here. No search counts so far.
_SKEWED, _CHANCE = 2.0, 100.0  # A squared skewness counts above this, and above that per sample.
_MOST_VARIABLES = 1000  # A round holds 3 n points of n coordinates.
_DROWNED = 4.0  # Deviations of the noise, over which alone a few losses range.
_HIDDEN = 0.15  # The median deviation over the mean one. A lognormal with sigma 1.5 has 0.3.
_ROUNDING = 1e-12  # Of the losses. A deviation below this is no noise.

# What misleads a search. Ranks cannot average out any noise that drowns the differences. Steps
# whose width follows the noise average out all that most samples show, and miss only rare events.
Weakness = Literal["noise", "skewness", "rare events"]


def toward_mean(
    search: Steps[str], problem: Problem, step: float, rng: Generator, weak: Weakness = "skewness"
) -> Steps[str]:
    """Run a search, which may end only once many samples have shown no rare event."""
    # Under a clock, the objective may drift.
    if not problem.noisy or problem.clock or problem.n > _MOST_VARIABLES:
        return (yield from search)
    check, inner = _SkewnessCheck(problem, step, rng.spawn(1)[0], weak), InnerRun(search)
    x, spent, checked = problem.x0, 0, _FIRST_CHECK * (problem.n + 1) // 2
    surface: MeanSurface | None = None
    for message in inner:
        inner.reply = reply = yield message
        reply = reply.losses if isinstance(reply, Measured) else reply
        spent += reply.size if isinstance(message, Request) else 0
        x = message.point if isinstance(message, Recommendation) else x
        if not surface and spent >= checked * 2:
            may_drown = weak == "noise" and problem.noise == "random" and reply.max() < math.inf
            spread = float(np.ptp(reply)) if may_drown else math.inf
            surface, checked = (yield from check.routine(x, spent, spread)), spent
        while surface and (surface.spent < spent - checked or surface.differs(x)):
            yield from surface.advance(x)
    if inner.result != DIVERGED and (surface := surface or (yield from check.confirm(x))):
        while True:
            yield from surface.advance(x)
    return inner.result


class _SkewnessCheck:
    """Measures the skewness at the answer and a first step away, where rare events may differ."""

    def __init__(self, problem: Problem, step: float, rng: Generator, weak: Weakness) -> None:
        self._problem, self._step, self._rng, self._weak = problem, step, rng, weak
        self._samples, self._taken = count(_OWN_SAMPLES), 0

    def routine(self, x: Array, spent: int, spread: float) -> Steps[MeanSurface | None]:
        """Take as many samples as the run can afford."""
        left = min(_SHARE_OF_RUN * (self._problem.budget or spent), _CONFIRMING) - self._taken
        size = int(min(_SHARE_OF_INTERVAL * spent, left))
        return (yield from self._measure(x, size, spread)) if size >= _FEWEST else None

    def confirm(self, x: Array) -> Steps[MeanSurface | None]:
        """Take ever more samples, until they are skewed or are enough to end on."""
        size, surface = 2 * _FEWEST, None
        while not surface and size < _CONFIRMING:
            surface, size = (yield from self._measure(x, size)), 2 * size
        return surface

    def _measure(self, x: Array, size: int, spread: float = math.inf) -> Steps[MeanSurface | None]:
        problem = self._problem
        sides = problem.project(x + np.outer([1, -1], self._step * sphere(self._rng, problem.n)))
        other = sides[np.linalg.norm(sides - x, axis=1).argmax()]
        losses = yield from sample([x, other], list(islice(self._samples, size)))
        self._taken += size
        losses = losses[:, (losses < math.inf).all(axis=0)]
        if losses.shape[1] < _FEWEST or not (unit := float(np.abs(losses).max())):
            return None
        losses = losses / unit
        gaps = losses[1:] - losses[0]  # Luck that a seed gives to both points does no harm.
        if gaps.std() < _ROUNDING:
            return None
        skewed = is_skewed(gaps if problem.noise == "seeded" else losses)
        if self._weak == "rare events":
            deviations = np.abs(losses - np.median(losses, axis=1, keepdims=True))
            skewed &= bool(np.median(deviations) <= _HIDDEN * deviations.mean())
        if not skewed and spread > _DROWNED * unit * losses[0].std():
            return None
        axes = yield from principal_axes(problem, x, self._step, self._samples)
        return MeanSurface(
            problem, x, self._step * axes, unit * gaps[0], self._samples, skewed=skewed
        )


def is_skewed(rows: Array) -> bool:
    """Test the squared skewness of some rows of samples, averaged by their variances."""
    residuals = (rows - rows.mean(axis=1, keepdims=True)) / (np.ptp(rows) or 1.0)
    second = np.maximum((residuals**2).mean(axis=1), _ROUNDING**2)
    squared = np.square((residuals**3).mean(axis=1) / second).sum() / second.sum()
    return bool(squared >= max(_SKEWED, _CHANCE / rows.shape[1]))
