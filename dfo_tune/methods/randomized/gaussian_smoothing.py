"""Nesterov's random search (survey section 3.1.2, algorithm 6).

Nesterov and Spokoiny (2017). By default the step size follows each step's success, and the
smoothing follows the steps' length. If that ends at a kink, their rule for non-smooth functions
takes over: every step counts, and they shrink.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_choice
from dfo_tune.methods.approximation.calibration import FORGETTING
from dfo_tune.methods.approximation.theory import Published, units
from dfo_tune.methods.base import MethodInfo, Problem, Steps, evaluate
from dfo_tune.methods.base.endings import DIVERGED
from dfo_tune.methods.parts.descent import Point, diverged, probe
from dfo_tune.methods.parts.local import LocalMethod, find_working_point, first_step, negligible
from dfo_tune.numerics.geometry.directions import free_direction, leaving_direction
from dfo_tune.numerics.statistics.means import RecentMean
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array

# The smoothing, in lengths of a step. A forward difference over a whole one would be all bias.
_SMOOTHING = {"central": 1.0, "forward": 0.01}
_ADJUST, _RETREAT = 1.2, 0.5  # Factors of the step size, after a decrease and after a rise.
_LONGEST = 4.0  # Times the length of recent steps.
_MEMORY = 0.8  # The weight of the past in that length.
# Second differences over these widths differ by a factor of 100 at a kink, and otherwise of 10,000.
_WIDTHS, _KINKED = np.array([1e-5, 1e-3]), 1000
_PUBLISHED_SMOOTHING = 1e-7  # The theory sets only an upper limit. Below this, rounding would tell.


@dataclass(kw_only=True)
class GaussianSmoothing(Published, LocalMethod):
    """Step along a random direction, in proportion to a difference along it.

    On average that is a gradient step on the objective smoothed by a Gaussian.

    Unlike Nesterov and Spokoiny, who need Lipschitz constants, it adapts its steps and keeps only
    those that gain, until it meets a kink. `schedule="theory"` is their rule.

    Parameters
    ----------
    oracle : {"central", "forward"}
        The difference. A step takes three evaluations with the first and two with the second.
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.
    schedule : {"adaptive", "theory"}
        "theory" takes every step, at the paper's rate for the constants below.
    curvature : float, optional
        For a smooth objective: the gradient's Lipschitz constant, in the units of `x`.
    lipschitz, distance : float, optional
        Or for a convex one with kinks: its own Lipschitz constant, and the distance to its minimum.

    References
    ----------
    Nesterov and Spokoiny (2017), "Random gradient-free minimization of convex functions". Survey
    section 3.1.2. Also known as Nesterov's random search, or zeroth-order gradient descent.
    """

    info = MethodInfo("gaussian-smoothing", "randomized")

    oracle: str = "central"
    curvature: float | None = None
    lipschitz: float | None = None
    distance: float | None = None

    def check(self) -> None:
        super().check()
        check_choice("oracle", self.oracle, _SMOOTHING)
        if self.curvature is None and (self.lipschitz, self.distance) != (None, None):
            self.check_constants("lipschitz", "distance")
        else:
            self.check_constants("curvature", unused=("lipschitz", "distance"))

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        if self.schedule != "theory":
            return (yield from super().run(problem, rng))
        here, n, lengths = (yield from probe(problem.x0)), problem.n, units(problem)
        if here.loss == math.inf:
            step = first_step(self.step, problem.space)
            here = yield from probe((yield from find_working_point(problem, here.x, step, rng)))
        for k in count(1):
            if self.curvature:
                rate = 1 / (4 * (n + 4) * self.curvature * lengths.max() ** 2)
            elif self.distance and self.lipschitz:
                radius, lipschitz = self.distance / lengths.min(), self.lipschitz * lengths.max()
                rate = radius / ((n + 4) * lipschitz * math.sqrt(k))
            u = rng.standard_normal(n)
            slope = yield from self._slope(here, u, _PUBLISHED_SMOOTHING, problem.project)
            trial = yield from probe(problem.project(here.x - rate * slope * u))
            here = trial if trial.loss < math.inf else here
            if diverged(here.x):
                break
        return DIVERGED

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
            slope = yield from self._slope(
                here, direction, _SMOOTHING[self.oracle] * length, space.clip
            )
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
            if slope := (yield from self._slope(here, direction, length, space.clip)):
                rate = length / float(steepness.add(abs(slope)))
                trial = yield from probe(space.clip(here.x - rate * slope * direction))
                here = trial if trial.loss < math.inf else here

    def _slope(
        self, here: Point, direction: Array, width: float, clip: Callable[[Array], Array]
    ) -> Steps[float]:
        """Give the difference along a direction. The centre stands in for an end that fails."""
        offsets = np.array([width, -width] if self.oracle == "central" else [width])
        ends = clip(here.x + np.outer(offsets, direction))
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
