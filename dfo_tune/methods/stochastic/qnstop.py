"""The quasi-Newton method for stochastic optimization, or QNSTOP (survey section 6.3).

Castle (2012); Amos and others (2020). The rule for the radius is that of Kesten (1958).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Problem, Recommendation, Steps
from dfo_tune.methods.parts.sampled_search import SampledSearch, longest, model_step, plane_gradient
from dfo_tune.methods.parts.sampling import FEWEST, Sampler
from dfo_tune.numerics.geometry.directions import householder_basis, maximal_set
from dfo_tune.numerics.statistics.means import RecentMean
from dfo_tune.numerics.subproblems.quadratic import Quadratic
from dfo_tune.types import Array

_ECCENTRICITY = 20.0  # The most by which the design's axes may differ.
_STEP_DECAY, _DESIGN_DECAY = 0.75, 0.2  # Powers of the number of turns.
_DAMPING = 0.2  # One secant may change a curvature by this factor or its inverse (Powell 1978).
_FORGETTING = 5  # The answer is a mean of about the last sixth of the iterates.
_SECANT = 3.0  # Times its noise: the least change of the gradient that tells a curvature.
_AGREE = 2.0  # Standard errors of a slope that confirms the last step.
_STREAK = 2  # After so many such steps in a row, the radius grows.
_GROW, _EDGE = 1.5, 0.9  # The factor of a radius, and the share of it at which a step is held back.


@dataclass(kw_only=True)
class QNSTOP(SampledSearch):
    """Fit a plane on an ellipsoid, and step within it by a Hessian that secants have taught.

    The ellipsoid takes the Hessian's shape, so the design is long where the loss is flat.

    Unlike the published method, whose radius falls at every iteration, it shrinks the radius when a
    step turns back and grows it while steps agree. The design and its sample grow with the noise.
    In a long run under skewed noise, replicated differences may take over to find the least mean.

    Parameters
    ----------
    step, tolerance : float, optional
        As for `StochasticDirectSearch`.

    References
    ----------
    Castle (2012), "Quasi-Newton methods for stochastic optimization and proximity-based methods for
    disparate information fusion". Survey section 6.3.
    """

    info = MethodInfo("qnstop", "stochastic", noise=True, max_variables=500)

    def search(self, problem: Problem, x: Array, step: float, rng: Generator) -> Steps[None]:
        n, sampler, answer = problem.n, Sampler(problem, fresh=True), RecentMean(_FORGETTING)
        secants, move, noise = _Secants(x), np.zeros(n), 0.0
        width, turns, streak, measure_noise = step / 2, 1, 0, True
        while not self.converged(radius := step / turns**_STEP_DECAY, x):
            design = maximal_set(householder_basis(n, rng)).dot(secants.axes.T)
            points = problem.project(x + design * (reach := width / turns**_DESIGN_DECAY))
            if measure_noise:
                means = yield from sampler.compare(points := np.vstack([points, x]))
                noise = means.error / (math.sqrt(2) * reach)  # Of a slope.
            else:
                means = yield from sampler.means(points, 1)
            gradient = plane_gradient(points, means.values, secants.squared_lengths(points - x))
            secants.add(x, gradient, noise * math.sqrt(n))
            model = Quadratic(gradient, secants.hessian)
            trial, _ = model_step(problem, x, model, radius, secants.axes)

            if not (sampler.resolved and gradient.any()):
                width *= longest(_GROW * reach, x, problem) / reach
            elif means.error and not means.rough and width > step / 2:
                width /= _GROW
            slope = gradient.dot(move)
            held_back = secants.squared_lengths(trial - x) > (_EDGE * radius) ** 2
            agrees = held_back and slope < -_AGREE * noise * np.linalg.norm(move)
            if (streak := streak + 1 if agrees else 0) >= _STREAK:
                step *= longest(_GROW * radius, x, problem) / radius
                answer = RecentMean(_FORGETTING)
            measure_noise = slope >= 0 or sampler.size > FEWEST
            x, move, turns = trial, trial - x, turns + bool(slope > 0)
            yield Recommendation(problem.project(answer.add(x)))


class _Secants:
    """A Hessian with the axes of its level set, from secants that are long enough for the noise."""

    def __init__(self, x: Array) -> None:
        self.hessian, self.axes = np.zeros((len(x), len(x))), np.eye(len(x))
        self._start = x, np.zeros(len(x)), 0.0

    def squared_lengths(self, moves: Array) -> Array:
        return np.square(np.linalg.solve(self.axes, moves.T)).sum(axis=0)

    def add(self, x: Array, gradient: Array, error: float) -> None:
        """End the secant at a gradient, if its change or the expected one exceeds the errors."""
        s, y, first_error = x - self._start[0], gradient - self._start[1], self._start[2]
        change = np.linalg.norm([y, self.hessian.dot(s)], axis=1).max()
        if complete := change >= _SECANT * max(error, first_error):
            self.hessian = _updated(self.hessian, s, y)
            self.axes = _shape(self.hessian)
        if complete or not s.any() or error < first_error / 2:
            self._start = x, gradient, error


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
