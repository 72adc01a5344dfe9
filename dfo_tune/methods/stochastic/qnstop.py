"""The quasi-Newton method for stochastic optimization, or QNSTOP (survey section 6.3).

Castle (2012); Amos and others (2020). Their radius falls at every iteration. Here it falls when a
step turns back, as Kesten (1958) suggests, so that it needs no gain.
"""

from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.algorithm import Steps, sample
from dfo_tune.methods.protocol import MethodInfo, Recommendation
from dfo_tune.methods.sampled_search import WIDEN, SampledSearch, longest, model_step
from dfo_tune.methods.sampling import summarize
from dfo_tune.numerics.directions import householder_basis, maximal_set
from dfo_tune.numerics.gradients import regression_gradient
from dfo_tune.numerics.statistics import RecentMean
from dfo_tune.numerics.subproblem import Quadratic
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array

_ECCENTRICITY = 20.0  # The most by which the design's axes may differ.
_STEP_DECAY, _DESIGN_DECAY = 0.75, 0.2  # Powers of the number of turns.
_DAMPING = 0.2  # One secant may change a curvature by this factor or its inverse (Powell 1978).
_FORGETTING = 5  # The answer is a mean of about the last sixth of the iterates.


@dataclass(kw_only=True)
class QNSTOP(SampledSearch):
    """Fit a plane on an ellipsoid, and step within it by a Hessian that secants have taught.

    The ellipsoid takes the Hessian's shape, so the design is long where the loss is flat.

    Parameters
    ----------
    step, tolerance : float, optional
        As for `StochasticDirectSearch`.
    """

    info = MethodInfo("qnstop", "stochastic", noise=True, max_variables=500)

    def search(self, problem: Problem, x: Array, step: float, rng: Generator) -> Steps[None]:
        n, turns, width, answer = problem.n, 1, step / 2, RecentMean(_FORGETTING)
        hessian, axes, move, before = np.zeros((n, n)), np.eye(n), np.zeros(n), np.zeros(n)
        for k in count(1):
            design = maximal_set(householder_basis(n, rng)).dot(axes.T)
            points = problem.project(x + design * (width / turns**_DESIGN_DECAY))
            means = summarize((yield from sample(points, [k])), None)
            gradient, radius = regression_gradient(points, means.values), step / turns**_STEP_DECAY
            if self.converged(radius, x):
                return
            hessian = _updated(hessian, move, gradient - before)
            axes = _shape(hessian)
            trial, _ = model_step(problem, x, Quadratic(gradient, hessian), radius, axes)
            if not gradient.any():
                width = longest(2 * width, x, problem)
            elif turns == 1 and gradient.dot(move) < 0:
                step = longest(WIDEN * step, x, problem)
            turns += bool(gradient.dot(move) > 0)
            x, move, before = trial, trial - x, gradient
            yield Recommendation(problem.project(answer.add(x)))


def _updated(hessian: Array, s: Array, y: Array) -> Array:
    """Make a damped BFGS update, which keeps the Hessian positive and bounds what noise can do."""
    if not hessian.any():
        return np.eye(len(s)) * np.linalg.norm(y) / np.linalg.norm(s) if s.any() else hessian
    product = hessian.dot(s)
    if (expected := s.dot(product)) <= 0:
        return hessian
    surprise = y - product
    size = np.sqrt(max(surprise.dot(np.linalg.solve(hessian, surprise)), 0.0) / expected)
    limit = 1 / _DAMPING - 1 if s.dot(surprise) > 0 else 1 - _DAMPING
    y = product + surprise * min(1.0, limit / (size or limit))
    curvatures, vectors = np.linalg.eigh(
        hessian + np.outer(y, y / s.dot(y)) - np.outer(product, product / expected)
    )
    return vectors * np.maximum(curvatures, 1e-8 * curvatures[-1]) @ vectors.T


def _shape(hessian: Array) -> Array:
    """Give the axes of the Hessian's level set, whose mean square is 1."""
    curvatures, vectors = np.linalg.eigh(hessian)
    if curvatures[-1] <= 0:
        return np.eye(len(hessian))
    squares = 1 / np.maximum(curvatures / curvatures[-1], _ECCENTRICITY**-2)
    return vectors * np.sqrt(squares / squares.mean())
