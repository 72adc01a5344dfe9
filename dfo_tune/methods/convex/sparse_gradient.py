"""Descent on gradients with few entries (survey sections 4.2.1 and 5.2).

The estimate is that of Wang, Du, Balakrishnan and Singh (2018), and the truncation is that of
Balasubramanian and Ghadimi (2018).
"""

import math
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_count
from dfo_tune.methods.approximation.estimators import TwoPointEstimator
from dfo_tune.methods.approximation.geometries import Euclidean
from dfo_tune.methods.approximation.rates import Adaptive
from dfo_tune.methods.approximation.theory import Published, forward_slope
from dfo_tune.methods.approximation.walk import Approximation, Walk
from dfo_tune.methods.base import MethodInfo, Problem, Recommendation, Steps
from dfo_tune.methods.base.endings import DIVERGED
from dfo_tune.methods.parts.descent import diverged
from dfo_tune.numerics.subproblems.lasso import sparse_fit
from dfo_tune.types import Array

_ROWS = 2.0  # Times s log(n / s) directions, from which the lasso finds s entries.


@dataclass(kw_only=True)
class SparseGradient(Published, Approximation):
    """Recover the gradient from a few differences with the lasso, where few variables matter.

    The cost grows with the logarithm of the number of variables.

    Unlike Wang and others, it picks the lasso's penalty from the data and takes Euclidean steps
    of its own length. `schedule="theory"` is Balasubramanian and Ghadimi's truncated method.

    Parameters
    ----------
    n_active : int, default=5
        About how many variables matter at any one point.
    truncate : bool, default=False
        After each step, put all but `n_active` variables back to their start.
    step, width
        As for `MirrorDescent`.
    schedule : {"adaptive", "theory"}
        "theory" steps on single Gaussian forward differences of a fixed `width`, which should be
        small. It always truncates, and its answer is the mean of all iterates.
    gain : float, optional
        For "theory": the constant factor of the estimates, in variables that are divided by their
        scales. The paper fixes it only up to a constant, as falling with `n_active` and log n.

    References
    ----------
    Wang, Du, Balakrishnan and Singh (2018), "Stochastic zeroth-order optimization in high
    dimensions". Survey section 4.2.1. Also known as lasso gradient estimation.
    """

    info = MethodInfo("sparse-gradient", "convex", noise=True)

    n_active: int = 5
    truncate: bool = False
    gain: float | None = None

    def check(self) -> None:
        super().check()
        check_count("n_active", self.n_active)
        self.check_constants("gain")

    def descend(self, problem: Problem, rng: Generator) -> Steps[str]:
        active = min(int(self.n_active), problem.n)
        if self.gain:
            return self._as_published(_Sparse(problem, active, truncates=True), rng, self.gain)
        rows = math.ceil(_ROWS * active * math.log(problem.n / active) + active)
        estimator = _Lasso(problem, rng, self.width, "rademacher", min(rows, problem.n))
        geometry = _Sparse(problem, active, self.truncate)
        return Walk(estimator, Adaptive(problem, active), geometry, self.step).run()

    def _as_published(self, geometry: Euclidean, rng: Generator, gain: float) -> Steps[str]:
        problem, answer = geometry.problem, geometry.x
        for k in count(1):
            u = rng.standard_normal(problem.n)
            slope = yield from forward_slope(problem, geometry.x, u, self.width, k)
            geometry.move(gain * slope * u)
            answer = answer + (geometry.x - answer) / k
            yield Recommendation(problem.project(answer))
            if diverged(answer):
                break
        return DIVERGED


class _Lasso(TwoPointEstimator):
    def combine(self, directions: Array, slopes: Array) -> Array:
        """Add the plain estimate of what the fit leaves, which removes most of its bias."""
        fit = sparse_fit(directions, slopes)
        return fit + super().combine(directions, slopes - directions.dot(fit))


class _Sparse(Euclidean):
    def __init__(self, problem: Problem, active: int, truncates: bool) -> None:
        super().__init__(problem)
        self._active, self._truncates = active, truncates

    def move(self, step: Array) -> None:
        if self._truncates:
            change = self.x - step - self.problem.x0
            idle = np.abs(change).argsort()[: len(change) - self._active]
            step = step.copy()
            step[idle] += change[idle]
        super().move(step)

    def distance(self, step: float, answer: Array) -> float:
        return super().distance(step * math.sqrt(self._active / len(answer)), answer)
