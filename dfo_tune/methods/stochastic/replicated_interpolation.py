"""The noisy UOBYQA of Deng and Ferris (2006), in survey section 6.3.

A full quadratic interpolates sample means. Their posterior is normal, and so is the model's. Points
get more samples until steps on models drawn from it agree.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from dfo_tune.methods.base import Problem, Recommendation, Steps, sample
from dfo_tune.methods.parts.local import negligible
from dfo_tune.methods.parts.sampled_search import longest, model_step
from dfo_tune.numerics.geometry.stencils import quadratic_stencil
from dfo_tune.numerics.singular_values import pseudo_inverse
from dfo_tune.numerics.subproblems.quadratic import Quadratic
from dfo_tune.numerics.surrogates.regression import quadratic_terms, read_quadratic
from dfo_tune.types import Array

_FIRST, _BATCH, _MOST = 3, 3, 60  # Samples of a point: at first, at a time, and in all.
_DRAWS, _AGREEMENT = 20, 0.4  # Models drawn, and the radii by which their steps may differ.
_CONFIDENCE = 0.8  # That the better of two points is selected.
_POOR, _GOOD = 0.1, 0.7  # Shares of the expected decrease.
_STRAY = 2.0  # In radii. A point further away is replaced before the radius falls.


class _Point:
    def __init__(self, x: Array) -> None:
        self.x, self.asked, self.losses = x, 0, np.empty(0)

    def replicate(self, more: int) -> Steps[None]:
        (new,) = yield from sample([self.x], range(self.asked, self.asked + more))
        self.asked, self.losses = self.asked + more, np.append(self.losses, new[new < math.inf])

    @property
    def works(self) -> bool:
        return len(self.losses) > 1

    @property
    def mean(self) -> float:
        return float(self.losses.mean())

    @property
    def variance(self) -> float:
        """That of the mean."""
        return float(self.losses.var(ddof=1)) / len(self.losses)


def interpolate_means(
    problem: Problem, x: Array, radius: float, tolerance: float, rng: Generator
) -> Steps[None]:
    """Search until the radius is negligible, with a new stencil whenever the last is spoilt."""
    space, size = problem.space, math.comb(problem.n + 2, 2)
    while not negligible(radius, x, tolerance):
        stencil = problem.project(quadratic_stencil(x, radius, size, space.lower, space.upper))
        yield from sample(stencil, range(_FIRST))  # As one batch, which the points then read.
        points = [_Point(each) for each in stencil]
        for point in points:
            yield from point.replicate(_FIRST)
        while all(point.works for point in points) and not negligible(radius, x, tolerance):
            radius = yield from _iterate(problem, points, radius, rng)
            yield Recommendation(x := points[0].x)
        radius /= 2


def _iterate(problem: Problem, points: list[_Point], radius: float, rng: Generator) -> Steps[float]:
    """Step from the first point, keep the better one first, and give the next radius."""
    centre, n = points[0], problem.n
    offsets = np.array([each.x - centre.x for each in points]) / radius
    lagrange = pseudo_inverse(quadratic_terms(offsets))  # Column by point.

    def step(weights: Array) -> tuple[Array, float]:
        g, H = read_quadratic(weights, n)
        return model_step(problem, centre.x, Quadratic(g / radius, H / radius**2), radius)

    while True:
        means, variances = np.transpose([(each.mean, each.variance) for each in points])
        drawn = rng.normal(means, np.sqrt(variances), (_DRAWS, len(points)))
        steps = np.array([step(lagrange.dot(values))[0] for values in drawn])
        neediest = _neediest(points, lagrange[1:], means, variances)
        if neediest is None or steps.std(axis=0).max() <= _AGREEMENT * radius:
            break
        yield from neediest.replicate(_BATCH)
    x, gain = step(lagrange.dot(means))
    trial, ratio = _Point(x), 0.0
    distances = np.linalg.norm(offsets, axis=1)
    if gain > 0:
        yield from _select(centre, trial)
    if trial.works:
        ratio = (centre.mean - trial.mean) / gain
        values = quadratic_terms((x - centre.x)[None] / radius).dot(lagrange)[0]
        leaving = 1 + int((np.abs(values) * np.maximum(distances, 1) ** 3)[1:].argmax())
        points[0], points[leaving] = (trial, centre) if ratio > 0 else (centre, trial)
        distances[leaving] = 0.0
    if ratio > _POOR:
        return longest(2 * radius if ratio > _GOOD else radius, x, problem)
    if distances.max() <= _STRAY:
        return radius / 2
    stray = int(distances.argmax())
    x, _ = max((step(sign * lagrange[:, stray]) for sign in (1, -1)), key=lambda each: each[1])
    points[stray] = _Point(x)
    yield from points[stray].replicate(_FIRST)
    return radius


def _neediest(points: list[_Point], rows: Array, means: Array, variances: Array) -> _Point | None:
    """Find the point whose next samples most lower the coefficients' largest relative error."""
    sizes = np.array([len(each.losses) for each in points])
    savings = rows**2 * (variances * _BATCH / (sizes + _BATCH))
    left = np.square(rows).dot(variances)[:, None] - savings
    errors = (left / np.maximum(np.square(rows.dot(means)), 1e-100)[:, None]).max(axis=0)
    able = [i for i, each in enumerate(points) if each.asked < _MOST and variances[i]]
    return points[min(able, key=errors.__getitem__)] if able else None


def _select(centre: _Point, trial: _Point) -> Steps[None]:
    """Sample two points until the chance that their means are in the right order is high."""
    yield from trial.replicate(_FIRST)
    while trial.works and (able := [each for each in (centre, trial) if each.asked < _MOST]):
        error = math.sqrt(centre.variance + trial.variance)
        if not error or ndtr(abs(centre.mean - trial.mean) / error) >= _CONFIDENCE:
            return
        yield from max(able, key=lambda each: each.variance / each.asked).replicate(_BATCH)
