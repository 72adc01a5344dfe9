"""Nesterov's random search (survey section 3.1.2, algorithm 6).

Nesterov and Spokoiny (2017). Their step size and smoothing need the gradient's Lipschitz constant.
Here the step size follows each step's success, and the smoothing follows the steps' length.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_choice
from dfo_tune.methods.algorithm import Steps, evaluate
from dfo_tune.methods.descent import Point, probe
from dfo_tune.methods.local import LocalMethod, negligible
from dfo_tune.methods.protocol import MethodInfo
from dfo_tune.numerics.directions import free_direction, leaving_direction
from dfo_tune.problem.space import Space
from dfo_tune.types import Array

# The smoothing, in lengths of a step. A forward difference over a whole one would be all bias.
_SMOOTHING = {"central": 1.0, "forward": 0.01}
_ADJUST, _RETREAT = 1.2, 0.5  # Factors of the step size, after a decrease and after a rise.
_LONGEST = 4.0  # Times the length of recent steps.
_MEMORY = 0.8  # The weight of the past in that length.


@dataclass(kw_only=True)
class GaussianSmoothing(LocalMethod):
    """Step along a random direction, in proportion to a difference along it.

    On average that is a gradient step on the objective smoothed by a Gaussian.

    Parameters
    ----------
    oracle : {"central", "forward"}
        The difference. A step takes three evaluations with the first and two with the second.
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.
    """

    info = MethodInfo("gaussian-smoothing", "randomized")

    oracle: str = "central"

    def check(self) -> None:
        super().check()
        check_choice("oracle", self.oracle, _SMOOTHING)

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        here, length, rate = (yield from probe(x)), step, 0.0
        while not negligible(length, here.x, self.tolerance):
            distance = 0.0
            # On a bound, first try to leave it: an estimate along it could never show that.
            if (away := leaving_direction(here.x, space.lower, space.upper, rng)).any():
                trial = yield from probe(space.clip(here.x + length * away))
                if trial.loss < here.loss:
                    here, distance = trial, length
            direction = free_direction(here.x, space.lower, space.upper, rng)
            direction *= math.sqrt(rng.chisquare(len(x)) / len(x))  # It is now Gaussian.
            slope = yield from self._slope(here, direction, _SMOOTHING[self.oracle] * length, space)
            if slope:
                rate = min(rate or length / abs(slope), _LONGEST * length / abs(slope))
                trial = yield from probe(space.clip(here.x - rate * slope * direction))
                if trial.loss < here.loss:
                    # On a parabola, a step to the minimum brings half the decrease of the tangent.
                    short = here.loss - trial.loss > rate * slope**2 / 2
                    here, distance = trial, rate * abs(slope)
                    rate *= _ADJUST if short else 1 / _ADJUST
                elif trial.loss > here.loss:
                    rate *= _RETREAT
            length = _MEMORY * length + (1 - _MEMORY) * distance

    def _slope(self, here: Point, direction: Array, width: float, space: Space) -> Steps[float]:
        """Give the difference along a direction. The centre stands in for an end that fails."""
        offsets = np.array([width, -width] if self.oracle == "central" else [width])
        ends = space.clip(here.x + np.outer(offsets, direction))
        losses = yield from evaluate(ends)
        usable = (losses < math.inf) & (ends != here.x).any(axis=1)
        if not usable.any():
            return 0.0
        return float(np.mean((losses[usable] - here.loss) / offsets[usable]))
