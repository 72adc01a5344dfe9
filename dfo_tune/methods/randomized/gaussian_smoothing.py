"""Nesterov's random search (survey section 3.1.2, algorithm 6).

Nesterov and Spokoiny (2017). Their step size and smoothing need the gradient's Lipschitz constant.
Here the step size follows each step's success, and the smoothing follows the steps' length. If that
ends at a kink, their rule for non-smooth functions takes over: every step counts, and they shrink.
"""

import math
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_choice
from dfo_tune.methods.algorithm import Steps, evaluate
from dfo_tune.methods.approximation.estimators import FORGETTING
from dfo_tune.methods.descent import Point, probe
from dfo_tune.methods.local import LocalMethod, negligible
from dfo_tune.methods.protocol import MethodInfo
from dfo_tune.numerics.directions import free_direction, leaving_direction
from dfo_tune.numerics.statistics import RecentMean
from dfo_tune.problem.space import Space
from dfo_tune.types import Array

# The smoothing, in lengths of a step. A forward difference over a whole one would be all bias.
_SMOOTHING = {"central": 1.0, "forward": 0.01}
_ADJUST, _RETREAT = 1.2, 0.5  # Factors of the step size, after a decrease and after a rise.
_LONGEST = 4.0  # Times the length of recent steps.
_MEMORY = 0.8  # The weight of the past in that length.
# Second differences over these widths differ by a factor of 100 at a kink, and otherwise of 10,000.
_WIDTHS, _KINKED = np.array([1e-5, 1e-3]), 1000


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
        here = yield from self._adapt((yield from probe(x)), step, space, rng)
        if (yield from _at_kink(here, space, rng)):
            yield from self._diminish(here, step, space, rng)

    def _adapt(self, here: Point, step: float, space: Space, rng: Generator) -> Steps[Point]:
        """Keep only the steps that gain, which converges linearly on a smooth function."""
        length, rate = step, 0.0
        while not negligible(length, here.x, self.tolerance):
            distance = 0.0
            # On a bound, first try to leave it: an estimate along it could never show that.
            if (away := leaving_direction(here.x, space.lower, space.upper, rng)).any():
                trial = yield from probe(space.clip(here.x + length * away))
                if trial.loss < here.loss:
                    here, distance = trial, length
            direction = free_direction(here.x, space.lower, space.upper, rng)
            direction *= math.sqrt(rng.chisquare(len(away)) / len(away))  # It is now Gaussian.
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
        return here

    def _diminish(self, here: Point, step: float, space: Space, rng: Generator) -> Steps[None]:
        """Take every step that does not fail, at lengths that fall as the root of their count.

        The farthest distance so far stands for that to the minimum, as in Ivgi et al. (2023).
        """
        n, steepness, start = len(here.x), RecentMean(FORGETTING), here.x
        for k in count(1):
            step = max(step, float(np.linalg.norm(here.x - start)))
            if negligible(length := step / math.sqrt(k), here.x, self.tolerance):
                return
            direction = rng.standard_normal(n) / math.sqrt(n)
            if slope := (yield from self._slope(here, direction, length, space)):
                rate = length / float(steepness.add(abs(slope)))
                trial = yield from probe(space.clip(here.x - rate * slope * direction))
                here = trial if trial.loss < math.inf else here

    def _slope(self, here: Point, direction: Array, width: float, space: Space) -> Steps[float]:
        """Give the difference along a direction. The centre stands in for an end that fails."""
        offsets = np.array([width, -width] if self.oracle == "central" else [width])
        ends = space.clip(here.x + np.outer(offsets, direction))
        losses = yield from evaluate(ends)
        usable = (losses < math.inf) & (ends != here.x).any(axis=1)
        if not usable.any():
            return 0.0
        return float(np.mean((losses[usable] - here.loss) / offsets[usable]))


def _at_kink(here: Point, space: Space, rng: Generator) -> Steps[bool]:
    moves = np.outer(_WIDTHS, free_direction(here.x, space.lower, space.upper, rng))
    points = here.x + np.vstack([moves, -moves])
    if (space.clip(points) != points).any():
        return False
    rises = (yield from evaluate(points)) - here.loss
    narrow, wide = rises[:2] + rises[2:]
    return bool(0 < wide < _KINKED * narrow < math.inf)
