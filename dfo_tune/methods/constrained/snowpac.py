"""Trust regions on smoothed values, for noisy constraints (survey sections 6.3 and 7.2).

SNOWPAC, of Augustin and Marzouk (2017): a Gaussian process lessens the noise in the models' values,
and the noise that is left keeps the radius from shrinking.
"""

import math
from dataclasses import dataclass
from itertools import count, islice

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Algorithm, MethodInfo, Problem, Recommendation, Steps
from dfo_tune.methods.base.endings import CONVERGED, DIVERGED
from dfo_tune.methods.constrained.model_step import model_step
from dfo_tune.methods.parts.descent import diverged
from dfo_tune.methods.parts.local import StepOptions, negligible
from dfo_tune.methods.parts.responses import ResponseEvaluator
from dfo_tune.methods.parts.sampled_search import longest
from dfo_tune.methods.parts.skewed_noise import toward_mean
from dfo_tune.numerics.gaussian_process.smoothing import Smoothed, smooth
from dfo_tune.numerics.geometry.directions import householder_basis, maximal_set
from dfo_tune.types import Array

_STEP = 0.25
_NEAR, _MOST_POINTS = 2.0, 250  # The process sees the latest points within some radii.
_GROW, _SHRINK, _EDGE = (
    1.3,
    0.7,
    0.7,
)  # The radius's factors, and where a step counts as at its edge.
_CLEAR = 0.3  # Of the noise. A misfit above this shows that the radius is too long.
_ROUNDS_PER_SAMPLE = 10  # As the rounds go on, each point has more samples.


@dataclass(kw_only=True)
class SNOWPAC(StepOptions, Algorithm):
    """Smooth the noisy loss and constraints around a point, and step within a margin of safety.

    The margin follows the noise, so that the answer is feasible in the mean and is seen to be.

    Unlike the published method, it takes its quadratic models from the Gaussian process itself, and
    handles only means, not other measures of risk.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last radius, as for `TrustRegion`. The default first one is 0.25.

    References
    ----------
    Augustin and Marzouk (2017), "A trust-region method for derivative-free nonlinear constrained
    stochastic optimization". Survey section 7.2. Also known as stochastic NOWPAC.
    """

    info = MethodInfo(
        "snowpac", "constrained", noise=True, measured_constraints=True, max_variables=30
    )

    def default_budget(self, problem: Problem) -> int:
        return 200 * (problem.n + 1)

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        yield Recommendation(problem.x0)
        evaluator, radius = ResponseEvaluator(problem), self.step or _STEP
        x, _ = yield from evaluator.working_start(radius, rng)
        search = self._search(problem, evaluator, rng, x, radius)
        return (yield from search if evaluator.m else toward_mean(search, problem, radius, rng))

    def _search(
        self,
        problem: Problem,
        evaluator: ResponseEvaluator,
        rng: Generator,
        x: Array,
        radius: float,
    ) -> Steps[str]:
        survey, identity = _Observations(problem, evaluator), np.eye(problem.n)
        while not negligible(radius, x, self.tolerance):
            moves = radius * maximal_set(householder_basis(problem.n, rng))
            if not (yield from survey.add(np.vstack([x, problem.project(x + moves)]))):
                x, radius = survey.nearest(x), _SHRINK * radius
                continue
            model, noise, error, _ = fit = survey.fit(x, radius)
            margins = np.append(0, evaluator.caution(noise[1:], error[1:]) * ~evaluator.equal)
            safe = model._replace(values=model.values + margins)
            start, x = x, model_step(problem, x, radius * identity, safe, evaluator.equal)
            if diverged(x):
                return DIVERGED
            yield Recommendation(x)
            radius = longest(radius * _factor(fit, (x - start) / radius, problem.noisy), x, problem)
        return CONVERGED


def _factor(fit: Smoothed, u: Array, noisy: bool) -> float:
    """Lengthen the radius while noise, not the quadratic's misfit, is what limits the model."""
    model, noise, _, misfit = fit
    matters = np.append(True, model.values[1:] + np.linalg.norm(model.slopes[1:], axis=1) > 0)
    changes = np.abs(model(u) - model.values)
    if math.sqrt(u.dot(u)) > _EDGE:
        return _GROW if (misfit < _CLEAR * np.maximum(changes, noise))[matters].all() else _SHRINK
    return _SHRINK if not noisy or (misfit > _CLEAR * noise)[matters].any() else _GROW**0.5


class _Observations:
    """The points that have worked, with their mean responses."""

    def __init__(self, problem: Problem, evaluator: ResponseEvaluator) -> None:
        self._evaluator, self._samples, self._rounds = evaluator, count(1), count()
        self._most_samples = problem.n_samples or math.inf
        self._points, self._means = np.zeros((0, problem.n)), np.zeros((0, 1 + evaluator.m))
        self._counts = np.zeros(0)

    def add(self, points: Array) -> Steps[bool]:
        """Measure points, each on samples of its own, and say whether the first one works."""
        size = int(min(1 + next(self._rounds) // _ROUNDS_PER_SAMPLE, self._most_samples))
        samples = list(islice(self._samples, size * len(points)))
        draws = yield from self._evaluator.each(points.repeat(size, axis=0), samples)
        draws = draws.reshape(len(points), size, -1)
        counts = (known := draws[..., :1] < math.inf).sum(axis=1)
        works = counts[:, 0] > 0
        means = np.where(known, draws, 0).sum(axis=1)[works] / counts[works]
        kept = -4 * _MOST_POINTS
        self._points = np.vstack([self._points, points[works]])[kept:]
        self._means = np.vstack([self._means, means])[kept:]
        self._counts = np.append(self._counts, counts[works])[kept:]
        return bool(works[0])

    def nearest(self, x: Array) -> Array:
        distances = np.linalg.norm(self._points - x, axis=1)
        return self._points[distances.argmin()] if len(distances) else x

    def fit(self, x: Array, radius: float) -> Smoothed:
        us = (self._points - x) / radius
        near = np.flatnonzero(np.linalg.norm(us, axis=1) <= _NEAR)[-_MOST_POINTS:]
        return smooth(us[near], self._means[near], self._counts[near])
