"""An ellipsoid method that cuts on confidence intervals (survey section 4.2.1).

After Agarwal, Foster, Hsu, Kakade and Rakhlin (2013), who sample a few points until convexity rules
out a region. They use pyramids and cones. Here the points are a stencil on the ellipsoid's axes,
whose forward and backward differences enclose a subgradient.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Problem, Recommendation, Steps
from dfo_tune.methods.parts.sampled_search import (
    ScheduledSearch,
    above_noise,
    parabola_steps,
    plane_gradient,
)
from dfo_tune.methods.parts.sampling import FEWEST, IterateAverage, Means, Sampler
from dfo_tune.numerics.geometry.ellipsoid import Ellipsoid, HalfSpace
from dfo_tune.numerics.gradients.estimates import sphere
from dfo_tune.numerics.singular_values import lstsq, pseudo_inverse
from dfo_tune.types import Array

_CONFIDENCE = 2.0  # Standard errors.
_SHALLOWEST = 0.5  # Divided by n: how far past the centre a cut may lie. At 1 it removes nothing.
_WIDEST = 0.5  # Of the stencil, in units of the ellipsoid.
_WIDEN, _MORE, _FEWER = 1.2, 1.5, 0.7  # The factors of the stencil and of its sample.
_FEASIBILITY_CUTS = 4  # Times n in a row. Any number would not reach a set without volume.
_KEPT, _RECUTS = 10, 4  # Times n: the cuts that are kept, and those made again after a new one.


@dataclass(kw_only=True)
class BanditEllipsoid(ScheduledSearch):
    """Keep an ellipsoid around the minimum, and cut off a part once that is shown to be worse.

    It needs convexity but no smoothness. Each cut removes little, so earlier cuts are used again,
    and it suits up to about ten variables.

    Unlike the published method, it samples a stencil and not pyramids. By default it cuts on the
    likely error of a slope and not the worst, so that at a kink it may lose the exact minimum. In a
    long run under skewed noise, replicated differences may take over to find the least mean.

    Parameters
    ----------
    step, tolerance : float, optional
        The first stencil as a share of the ellipsoid, and the radius at which it has converged.
    schedule : {"adaptive", "theory"}
        "theory" follows the published sampling, on the stencil: all the intervals of a run hold
        together with high probability, and they halve until convexity proves a cut. That is slow.
    deviation : float, optional
        For "theory", a bound on the noise's standard deviation. The default is the sample's.

    References
    ----------
    Agarwal, Foster, Hsu, Kakade and Rakhlin (2013), "Stochastic convex optimization with bandit
    feedback". Survey section 4.2.1.
    """

    info = MethodInfo("bandit-ellipsoid", "convex", noise=True, needs_bounds=True, max_variables=50)
    constants = ("deviation",)

    deviation: float | None = None

    def search(self, problem: Problem, x: Array, step: float, rng: Generator) -> Steps[None]:
        n, sampler, answer = problem.n, Sampler(problem), IterateAverage(problem)
        body, aside, guess = Ellipsoid.around(problem.space.lower, problem.space.upper), 0 * x, x
        cuts: deque[HalfSpace] = deque(maxlen=_KEPT * n)
        while not self.converged(step * body.radius, body.centre):
            sampler.renew()
            _cut_infeasible(body, problem)
            points = np.vstack([_stencil(problem, body, aside, step), guess, x])
            means = yield from sampler.means(points)
            if means.values.min() < means.values[-1] - means.error:
                x = points[means.values.argmin()]
            around = means._replace(values=means.values[:-2], works=means.works[:-2])
            slopes, bends = _differences(around.values, step)
            # Errors seldom line up with the way to the minimum, and a smooth bend makes none.
            noise = _CONFIDENCE * means.error / (math.sqrt(2) * step)
            bend = max(float(np.linalg.norm(bends)) / math.sqrt(n) - noise, 0.0) / n
            # A point that is better than the centre lets the cut go deeper.
            lead = means.values[0] - means.values[-2:].min() - 2 * noise * step
            slack = noise + bend + slopes.dot(aside) - max(lead, 0.0) * means.works[0]
            guess = _vertex(problem, body, points[:-2], around, step)
            if around.lost:
                _cut_towards(body, x)
            elif slopes.any() and (level := slack / np.linalg.norm(slopes)) < _SHALLOWEST / n:
                cuts.append(body.half_space(slopes, level))
                body.cut_by(cuts, x, _SHALLOWEST / n, _RECUTS * n)
                sampler.size = sampler.feasible(max(FEWEST, _FEWER * sampler.size))
                # A vertex that disappoints shows that the stencil is too wide for parabolas.
                misled = means.values[-2] > around.values.min() + 2 * noise * step
                step, aside = step / _WIDEN if misled else min(_WIDEN * step, _WIDEST), np.zeros(n)
            elif noise > bend or (problem.noisy and not around.spread):
                sampler.size = sampler.feasible(_MORE * sampler.size)
                step = min(_WIDEN * step, _WIDEST)
            else:
                step, aside = step / 2, _beside(n, rng)
            unsure = around.rough and lead <= 0 and problem.space.continuous
            yield Recommendation(answer.add(guess if unsure else x, around))

    def search_by_theory(
        self, problem: Problem, x: Array, step: float, rng: Generator
    ) -> Steps[None]:
        n, sampler = problem.n, Sampler(problem, fresh=True)
        body, aside = Ellipsoid.around(problem.space.lower, problem.space.upper), np.zeros(n)
        # So many standard errors fail with a probability of about 1 / T^2 in T evaluations.
        confidence = 2 * math.sqrt(math.log(max(problem.budget or self.default_budget(problem), 2)))
        while not self.converged(step * body.radius, body.centre):
            _cut_infeasible(body, problem)
            points = np.vstack([_stencil(problem, body, aside, step), x])
            means = yield from sampler.means(points)
            error = self.deviation / math.sqrt(sampler.size) if self.deviation else means.error
            if means.values.min() < means.values[-1] - error:
                x = points[means.values.argmin()]
            slopes, bends = _differences(means.values[:-1], step)
            noise = 2 * confidence * error / step  # The most by which a difference may be wrong.
            slack = np.linalg.norm(np.abs(bends) + noise) + slopes.dot(aside)
            if not means.works[:-1].any():
                _cut_towards(body, x)
            elif slopes.any() and (level := slack / np.linalg.norm(slopes)) < _SHALLOWEST / n:
                body.cut(slopes, level)
                sampler.size, aside = sampler.feasible(FEWEST), np.zeros(n)
                step = min(_WIDEN * step, _WIDEST)
            elif noise > np.abs(bends).max() and sampler.size < sampler.feasible(4 * sampler.size):
                sampler.size = sampler.feasible(4 * sampler.size)
            else:
                step, aside = step / 2, _beside(n, rng)
            yield Recommendation(x)


def _cut_infeasible(body: Ellipsoid, problem: Problem) -> None:
    """Cut until the centre is feasible."""
    for _ in range(_FEASIBILITY_CUTS * problem.n):
        if not (outward := body.centre - problem.project(body.centre)).any():
            return
        body.cut(outward.dot(body.axes), 0.0)


def _cut_towards(body: Ellipsoid, x: Array) -> None:
    """Keep the side of a point that works, when a whole stencil has failed."""
    body.cut(pseudo_inverse(body.axes).dot(body.centre - x), 0.0)


def _stencil(problem: Problem, body: Ellipsoid, aside: Array, width: float) -> Array:
    moves = np.vstack([np.zeros(problem.n), np.eye(problem.n), -np.eye(problem.n)])
    return problem.project(body.centre + (aside + width * moves).dot(body.axes.T))


def _beside(n: int, rng: Generator) -> Array:
    """Give a small offset. Where a stencil spans a kink or the minimum, one beside it may not."""
    return sphere(rng, n) * (_SHALLOWEST / (2 * n**1.5))


def _differences(values: Array, width: float) -> tuple[Array, Array]:
    """Give central differences, and how far convexity lets a subgradient be from each."""
    ahead, behind = np.split((values[1:] - values[0]) / width, 2)
    return (ahead - behind) / 2, (ahead + behind) / 2


def _vertex(problem: Problem, body: Ellipsoid, points: Array, means: Means, width: float) -> Array:
    """Minimize a stencil's parabolas, no further along any axis than the widest stencil."""
    moves = lstsq(body.axes, (points - points[0]).T).T
    slopes = plane_gradient(moves, means.values, np.square(moves).sum(axis=1))
    bends = above_noise(2 * _differences(means.values, width)[1] / width, means.error / width**2)
    return problem.project(points[0] + body.axes.dot(parabola_steps(slopes, bends, _WIDEST)))
