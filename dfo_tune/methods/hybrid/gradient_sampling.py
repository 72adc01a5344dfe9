"""Gradient sampling on finite differences (survey section 2.3.5)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Steps
from dfo_tune.methods.hybrid.bundle import INTERVAL, descend_by_hull
from dfo_tune.methods.parts.descent import Point, probe
from dfo_tune.methods.parts.differences import forward_differences
from dfo_tune.methods.parts.local import LocalMethod
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array


@dataclass(kw_only=True)
class GradientSampling(LocalMethod):
    """Step against the shortest vector in the hull of gradients at random points nearby.

    That direction goes downhill on every side of a kink.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last radius of the sample, as for `TrustRegion`.

    Notes
    -----
    Burke, Lewis and Overton (2005), and without derivatives Kiwiel (2010), draw n + 1 new gradients
    for every step. As in Curtis and Que (2013), one is drawn here only when a step fails, and it is
    drawn on that side.

    References
    ----------
    Kiwiel (2010), "A nonderivative version of the gradient sampling algorithm for nonsmooth
    nonconvex optimization". Survey section 2.3.5.
    """

    info = MethodInfo("gradient-sampling", "hybrid", max_variables=500)

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        def sample(here: Point, failed: Point, radius: float) -> Steps[tuple[Array, Array]]:
            # Draw from the ball that has the failed step as its diameter.
            offset = rng.standard_normal(len(x))
            offset *= radius / 2 * rng.random() ** (1 / len(x)) / np.linalg.norm(offset)
            place = yield from probe(space.clip((here.x + failed.x) / 2 + offset))
            place = place if place.loss < math.inf else here
            h = INTERVAL * radius if space.continuous else radius
            return place.x, (yield from forward_differences(place, h, space)).gradient

        return descend_by_hull(sample, x, step, space, self.tolerance)
