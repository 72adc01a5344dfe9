"""The accelerated random search of Nesterov and Spokoiny (2017), in survey section 4.1.

They are given the greatest and the least curvature. Here each difference measures the curvature,
and the momentum restarts when the loss rises (O'Donoghue and Candès 2015).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.algorithm import Steps, evaluate
from dfo_tune.methods.descent import Point, probe
from dfo_tune.methods.local import negligible
from dfo_tune.methods.protocol import MethodInfo
from dfo_tune.methods.retrospective import Retrospective
from dfo_tune.numerics.directions import free_direction, leaving_direction
from dfo_tune.numerics.stencils import parabolas
from dfo_tune.problem.space import Space
from dfo_tune.types import Array

_MEMORY = 0.8  # The weight of the past in the curvature and in the smoothing.
_LONGEST = 4.0  # A step, in units of the smoothing.
_CAUTION = 0.5  # The share of the theory's long step. The whole is unstable if curvatures vary.


@dataclass(kw_only=True)
class AcceleratedSmoothing(Retrospective):
    """Take short and long steps along random directions, and probe between the two sequences.

    Its cost grows as the root of the condition number, and that of `GaussianSmoothing` as the
    number itself. Under noise it works on a growing sample, as in `SampleAverage`.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last smoothing, as for `TrustRegion`.
    """

    info = MethodInfo("accelerated-smoothing", "convex", noise=True)

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        n, best = len(x), (yield from probe(x))
        far, age, curvature, mark = x, 0, 0.0, best.loss
        while not negligible(step, x, self.tolerance):
            share = 2 / (2 * n + age)
            y = space.clip(x + share * (far - x))
            direction = _direction(y, space, rng)
            points = space.clip(y + np.outer([0, step, -step], direction))
            losses = yield from evaluate(points)
            if losses.min() < best.loss:
                best = Point(points[losses.argmin()], losses.min())
            length = 0.0
            if losses.max() < math.inf:
                slope, bend = _fit((points[1:] - y).dot(direction), losses[1:] - losses[0])
                curvature = max(bend, _MEMORY * curvature + (1 - _MEMORY) * abs(bend))
                length = -slope / (max(curvature, abs(slope) / (_LONGEST * step)) or 1.0)
                x, age = space.clip(y + length * direction), age + 1
                far = space.clip(far + max(_CAUTION / (n * share), 1.0) * length * direction)
            if losses.max() == math.inf or (age % (2 * n) == 0 and losses[0] >= mark):
                x, far, age, length, mark = best.x, best.x, 0, 0.0, math.inf
            elif age % (2 * n) == 0:
                mark = losses[0]
            step = _MEMORY * step + (1 - _MEMORY) * float(np.linalg.norm(x - y)) * bool(length)


def _direction(x: Array, space: Space, rng: Generator) -> Array:
    """Keep to the bounds on which x lies, or try to leave one, in proportion to their number."""
    held = np.count_nonzero((x <= space.lower) | (x >= space.upper))
    draw = leaving_direction if rng.random() * len(x) < held else free_direction
    return draw(x, space.lower, space.upper, rng)


def _fit(offsets: Array, rises: Array) -> tuple[float, float]:
    """Give the slope and the curvature along a line, of which a bound may have cut one side."""
    if offsets.all():
        return parabolas(offsets, rises)  # type: ignore[return-value]
    return rises.sum() / (offsets.sum() or 1.0), 0.0
