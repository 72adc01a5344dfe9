"""Random pursuit (survey section 4.1), of Stich, Müller and Gärtner (2013)."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Steps, evaluate
from dfo_tune.methods.parts.descent import Point, probe
from dfo_tune.methods.parts.local import negligible
from dfo_tune.methods.parts.retrospective import Retrospective
from dfo_tune.numerics.geometry.directions import free_direction, leaving_direction
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array

_GOLDEN = (1 + 5**0.5) / 2
_SECTIONS = 2  # A rough minimum on each line costs fewer evaluations in all than an exact one.
_MEMORY = 0.7  # The weight of the past in the length of a first try.


@dataclass(kw_only=True)
class RandomPursuit(Retrospective):
    """Search along one random line after another, by comparisons alone.

    An increasing function of the objective thus gives the same run. Under noise it works on a
    growing sample, as in `SampleAverage`.

    Unlike the published method, it searches each line roughly, and not to a set accuracy. In a long
    run under skewed noise, replicated differences may take over to find the least mean.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.

    References
    ----------
    Stich, Müller and Gärtner (2013), "Optimization of convex functions with random pursuit". Survey
    section 4.1.
    """

    info = MethodInfo("random-pursuit", "convex", noise=True)
    learns_scales = True  # A check of the scales would look at more than the order of the losses.

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        here = yield from probe(x)
        while not negligible(step, here.x, self.tolerance):
            place, start = (here.x, space.lower, space.upper, rng), here.x
            for direction in (leaving_direction(*place), free_direction(*place)):
                if direction.any():
                    here = yield from _golden_search(here, step * direction, space)
            step = _MEMORY * step + (1 - _MEMORY) * float(np.linalg.norm(here.x - start))


def _golden_search(here: Point, move: Array, space: Space) -> Steps[Point]:
    """Bracket a minimum on the line through a point, and narrow it by golden sections."""

    def loss_at(t: float) -> Steps[float]:
        return (yield from probe(space.clip(here.x + t * move))).loss

    ends = yield from evaluate(space.clip(here.x + np.outer([1, -1], move)), enough=here.loss)
    near, best, far, least = -1.0, 0.0, 1.0, here.loss
    if ends[-1] < least:
        near, best, least = 0.0, 1.0 if len(ends) == 1 else -1.0, ends[-1]
        while (loss := (yield from loss_at(far := best + _GOLDEN * (best - near)))) < least:
            near, best, least = best, far, loss
    for _ in range(_SECTIONS):
        if abs(near - best) > abs(far - best):
            near, far = far, near
        if (loss := (yield from loss_at(t := best + (far - best) / _GOLDEN**2))) < least:
            near, best, least = best, t, loss
        else:
            far = t
    return Point(space.clip(here.x + best * move), least)
