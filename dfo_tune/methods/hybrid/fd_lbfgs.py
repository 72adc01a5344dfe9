"""L-BFGS on finite differences that are sized by the noise (survey section 2.3.1).

Berahas, Byrd and Nocedal (2019).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_count
from dfo_tune.methods.base import MethodInfo, Steps, evaluate
from dfo_tune.methods.parts.descent import Point, probe
from dfo_tune.methods.parts.differences import (
    central_differences,
    forward_differences,
    free_part,
    measure_noise,
)
from dfo_tune.methods.parts.line_searches import bracket
from dfo_tune.methods.parts.local import LocalMethod
from dfo_tune.numerics.geometry.directions import inward_direction
from dfo_tune.numerics.gradients.quasi_newton import QuasiNewton
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array

_SIGNAL = 10.0  # In standard deviations of the noise: a smaller decrease may be luck.
_SHORTEST = 1e-11  # Times the size of x. A shorter difference is mostly the rounding of x.
_PATIENCE = 3  # Iterations in a row without progress, after which the noise is measured again.


@dataclass(kw_only=True)
class FDLBFGS(LocalMethod):
    """Take quasi-Newton steps on finite differences, at the interval that the noise calls for.

    It measures the noise, from rounding or otherwise, and does so again whenever it stalls. Then
    it changes to central differences, and ends when those stall too.

    Parameters
    ----------
    memory : int, default=100
        The steps that shape the next one.
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.

    References
    ----------
    Berahas, Byrd and Nocedal (2019), "Derivative-free optimization of noisy functions via
    quasi-Newton methods". Survey section 2.3.1. Also known as finite-difference L-BFGS, or FDLM.
    """

    info = MethodInfo("fd-lbfgs", "hybrid", max_variables=2000)
    learns_scales = True

    memory: int = 100

    def check(self) -> None:
        super().check()
        check_count("memory", self.memory)

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        here, central = (yield from probe(x)), False
        while True:
            noise = yield from measure_noise(here, space, rng)
            curvature = yield from _measure_curvature(here, step, space, rng)
            h = _interval(noise, curvature, step, central)
            h = max(h, _SHORTEST * max(np.abs(here.x).max(), 1.0))
            found = yield from self._follow(here, step, h, noise, central, space)
            moved = np.abs(found.x - here.x).max() > self.tolerance
            if not (moved and found.loss < here.loss - _SIGNAL * noise):
                if central:
                    return
                central = True
            here = found

    def _follow(
        self, here: Point, step: float, h: float, noise: float, central: bool, space: Space
    ) -> Steps[Point]:
        """Take quasi-Newton steps with one interval until they stall, and give the best point."""
        differences = central_differences if central else forward_differences
        inverse, best, idle = QuasiNewton(self.memory), here, 0
        gradient, neighbour = yield from differences(here, h, space)
        while idle < _PATIENCE:
            free = free_part(gradient, here.x, space)
            if not (move := free * inverse.step(free * gradient, step)).any():
                break
            found = yield from bracket(here, gradient, move, space, h / 10, 2 * noise)
            if found is None:
                break
            s, before = found.x - here.x, gradient
            gained = found.loss < best.loss - noise and np.abs(s).max() > self.tolerance
            here, best, idle = found, min(best, found, key=_loss), 0 if gained else idle + 1
            gradient, neighbour = yield from differences(here, h, space)
            inverse.update(s, free * (gradient - before))
        return min(best, neighbour, key=_loss)


def _loss(point: Point) -> float:
    return point.loss


def _measure_curvature(here: Point, step: float, space: Space, rng: Generator) -> Steps[float]:
    """Give the size of the second derivative in a random direction, or zero if that fails."""
    move = step / 2 * inward_direction(here.x, space.lower, space.upper, rng)
    move *= min(1.0, (space.upper - space.lower).min() / (2 * step))
    losses = yield from evaluate(space.clip(here.x + np.outer([1, 2], move)))
    bend = abs(here.loss - 2 * losses[0] + losses[1]) if losses.max() < math.inf else 0.0
    return bend / move.dot(move)


def _interval(noise: float, curvature: float, step: float, central: bool) -> float:
    """Balance noise against truncation (Moré and Wild 2012), within the first step.

    For central differences, the curvature stands in for the third derivative.
    """
    ratio = noise / curvature if curvature else noise
    return min((3 * ratio) ** (1 / 3) if central else math.sqrt(math.sqrt(8) * ratio), step)
