"""An ellipsoid method that cuts on confidence intervals (survey section 4.2.1).

After Agarwal, Foster, Hsu, Kakade and Rakhlin (2013), who sample a few points until convexity rules
out a region. They use pyramids and cones. Here the points are a stencil on the ellipsoid's axes,
whose forward and backward differences enclose a subgradient.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.algorithm import Steps
from dfo_tune.methods.protocol import MethodInfo, Recommendation
from dfo_tune.methods.sampled_search import SampledSearch
from dfo_tune.methods.sampling import FEWEST, Sampler
from dfo_tune.numerics.ellipsoid import Ellipsoid
from dfo_tune.numerics.gradients import sphere
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array

_CONFIDENCE = 2.0  # Standard errors.
_SHALLOWEST = 0.5  # Divided by n: how far past the centre a cut may lie. At 1 it removes nothing.
_WIDEST = 0.5  # Of the stencil, in units of the ellipsoid.
_FEASIBILITY_CUTS = 4  # Times n in a row. Any number would not reach a set without volume.


@dataclass(kw_only=True)
class BanditEllipsoid(SampledSearch):
    """Keep an ellipsoid around the minimum, and cut off a part once it is surely worse.

    It needs convexity but no smoothness. Each cut removes little, so it suits few variables. The
    answer is the best point of any stencil.

    Parameters
    ----------
    step, tolerance : float, optional
        The first stencil as a share of the ellipsoid, and the radius at which it has converged.
    """

    info = MethodInfo("bandit-ellipsoid", "convex", noise=True, needs_bounds=True, max_variables=50)

    def search(self, problem: Problem, x: Array, step: float, rng: Generator) -> Steps[None]:
        n, sampler = problem.n, Sampler(problem)
        body, aside = Ellipsoid.around(problem.space.lower, problem.space.upper), np.zeros(n)
        moves = np.vstack([np.zeros(n), np.eye(n), -np.eye(n)])
        while not self.converged(step * body.radius, body.centre):
            for _ in range(_FEASIBILITY_CUTS * n):
                if not (outward := body.centre - problem.project(body.centre)).any():
                    break
                body.cut(outward.dot(body.axes), 0.0)
            points = problem.project(body.centre + (aside + step * moves).dot(body.axes.T))
            means = yield from sampler.means(points := np.vstack([points, x]))
            if means.values.min() < means.values[-1] - means.error:
                x = points[means.values.argmin()]
            slopes, bend, noise = _enclose(means.values[:-1], means.error, step)
            steepness = float(np.linalg.norm(slopes))
            if not means.works[:-1].any():  # The answer works, so keep its side.
                body.cut(np.linalg.pinv(body.axes).dot(body.centre - x), 0.0)
            elif (slack := bend + noise + slopes.dot(aside)) < _SHALLOWEST / n * steepness:
                body.cut(slopes, slack / steepness)
                sampler.size = sampler.feasible(max(FEWEST, sampler.size * 0.7))
                step, aside = min(1.2 * step, _WIDEST), np.zeros(n)
            elif noise > bend:
                sampler.size, step = sampler.feasible(2 * sampler.size), min(1.2 * step, _WIDEST)
            else:  # The stencil spans a kink or the minimum. Beside it, a smaller one may not.
                step, aside = step / 2, sphere(rng, n) * (_SHALLOWEST / (2 * n**1.5))
            yield Recommendation(x)


def _enclose(values: Array, error: float, width: float) -> tuple[Array, float, float]:
    """Give central differences, and how far curvature and noise may put them from a subgradient."""
    ahead, behind = np.split((values[1:] - values[0]) / width, 2)
    noise = _CONFIDENCE * error * math.sqrt(len(ahead) / 2) / width
    bend = max(float(np.linalg.norm(ahead + behind)) / 2 - noise, 0.0)
    return (ahead - behind) / 2, bend, noise
