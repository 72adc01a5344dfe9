"""Stochastic variance-reduced gradients from differences (survey section 6.4).

Liu, Kailkhura, Chen, Ting, Chang and Amini (2018), with differences along the axes at the anchor.
Its batch grows, as in Lei and Jordan (2017), until it holds a whole finite sum.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.approximation.estimators import AxisEstimator, TwoPointEstimator
from dfo_tune.methods.approximation.geometries import Euclidean
from dfo_tune.methods.approximation.walk import ScheduledApproximation, Walk
from dfo_tune.methods.base import MethodInfo, Problem, Steps
from dfo_tune.types import Array

_STEPS_PER_TERM = 1  # Times n, for each sample in the anchor's gradient.
_GROWTH = 1.5  # Of the batch, from one anchor to the next.


@dataclass(kw_only=True)
class SVRG(ScheduledApproximation):
    """Correct each estimate by the same one at an anchor, whose gradient is known well.

    On a finite sum the noise then vanishes at the minimum, so the step can stay constant.

    Unlike Liu and others, it measures the curvature for its step, which noise that remains
    shortens, and lets the anchor's batch grow. A `gain` gives their constant step. At the anchor it
    takes differences along the axes.

    Parameters
    ----------
    step, width, schedule, gain
        As for `MirrorDescent`, but the schedule is "constant" by default.

    References
    ----------
    Liu and others (2018), "Zeroth-order stochastic variance reduction for nonconvex optimization".
    Survey section 6.4. Also known as ZO-SVRG.
    """

    info = MethodInfo("svrg", "convex", noise=True, max_variables=2000)

    schedule: str = "constant"

    def descend(self, problem: Problem, rng: Generator) -> Steps[str]:
        estimator = _Anchored(problem, rng, self.width)
        return Walk(estimator, self.rule(estimator), Euclidean(problem), self.step).run()


class _Anchored(TwoPointEstimator):
    independent = False

    def __init__(self, problem: Problem, rng: Generator, width: float) -> None:
        super().__init__(problem, rng, width, "rademacher")
        self._axes = AxisEstimator(problem, rng, width)
        self.noise_width.active = False  # It takes its width from the axes.
        self._anchor, self._gradient = problem.x0, np.zeros(problem.n)
        self._terms, self._due = 0, 0

    def _estimate(self, x: Array) -> Steps[Array]:
        if self.calls > self._due:
            yield from self._move_anchor(x)
        moves = np.outer([1, -1], self._axes.width * self.moves())
        ends = [self.problem.around(centre, moves) for centre in (x, self._anchor)]
        losses = yield from self.observe(x, np.vstack(ends))
        distance = 2 * self._axes.width * self.problem.space.breadth
        chords = np.array([ahead - behind for ahead, behind in ends]) / distance
        here, there = self.slopes(losses[::2], losses[1::2], distance)[:, None] * chords
        return here - there + self._gradient

    def _move_anchor(self, x: Array) -> Steps[None]:
        """Average over consecutive samples, which covers a finite set evenly."""
        terms = max(math.ceil(_GROWTH * self._terms), 1)
        self._terms = min(terms, self.problem.n_samples or terms)
        self._anchor, self._gradient = x, np.zeros_like(x)
        self._axes.samples = self.samples
        for _ in range(self._terms):
            self._gradient += (yield from self._axes.gradient(x)) / self._terms
        self.noise_width.least = self._axes.noise_width.least
        self._due += _STEPS_PER_TERM * len(x) * self._terms
