"""The default gain and perturbation of SPSA, which it measures as it goes."""

import math
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.approximation.calibration import FORGETTING
from dfo_tune.methods.approximation.geometries import TRAVEL
from dfo_tune.methods.base import Problem, Steps, sample
from dfo_tune.methods.stochastic.spsa_gains import PERTURBATION_DECAY, NormalizedGains
from dfo_tune.numerics.gradients.estimates import rademacher
from dfo_tune.numerics.statistics.means import RecentMean
from dfo_tune.types import Array

_LARGEST_RATIO = 1e100  # Of two estimates' sizes, so that its square cannot overflow.
_FIRST_PROBE, _RAREST_PROBE = 6, 64  # Steps before the first probe, and at most between two.
_TWIN, _OUTER = 1e-6, 3.0  # In perturbations: a probe's second centre, and its outer points.
_MISFIT = 4.0  # Times the noise: the cubic term allowed out there, which is 24 times that at 1.
_STRAIGHT, _STEEP = 0.5, 2.0  # The shares of a parabola's rise there between which it is one.
_NEGLIGIBLE = 1e-3  # Of a difference: noise that is no reason to widen.
_AUDIBLE = 2.0  # Times the noise: a rise that can be told from it.
_FIRST_RESIZE, _LAST_RESIZE = 1.6, 1.1  # Of the perturbation. It falls at each turn (Kesten 1958).
_NARROWEST, _WIDEST = 1e-7, 4.0  # Of the variables' scale, unless the iterate has gone further.
_GAIN = 0.9  # Of the rate that would reach a parabola's minimum on each line.
_SWEEP = 4.0  # Times the distance that is thought to be left: the most that n steps may cover.
_RARE, _TRACKING = 8.0, 1.1  # A rare estimate is so many medians; the median moves by this factor.
_BENDS = 9  # The latest measures of the Hessian's trace, whose median counts.
_FLAT = 0.2  # If so many probes find a plateau, the loss has steps and no curvature to measure.
_JITTER = 0.5  # In perturbations: how far noise may shake the iterate.


class MeasuredGains(NormalizedGains):
    """A constant gain from the measured curvature, and the widest perturbation that is safe.

    Now and then a probe evaluates five points on a random line through x, and repeats three.
    Noise matters less the wider the perturbation is, and a parabola's differences have no bias at
    any width. So it widens until the probes show other terms, and the iterates' mean then has the
    error that the noise dictates (Polyak and Juditsky 1992). `shape` maps a move as SPSA does.
    """

    def __init__(
        self,
        problem: Problem,
        perturbation: float,
        step: float,
        rng: Generator,
        shape: Callable[[Array], Array],
    ) -> None:
        super().__init__(problem, perturbation, step)
        self._rng, self._shape, self._width, self._due = rng, shape, perturbation, _FIRST_PROBE
        self._room = (problem.space.upper - problem.space.lower) / (2 * _OUTER)
        self._bends, self._trace = deque[float](maxlen=_BENDS), 0.0
        self._noise, self._audible = RecentMean(FORGETTING), False
        self._variance, self._power = RecentMean(FORGETTING), RecentMean(FORGETTING)  # Of slopes.
        self._mean, self._weight, self._precision = problem.x0, 0.0, 0.0
        self._rare, self._median = RecentMean(FORGETTING), 0.0
        self._flat, self._squares = RecentMean(0), RecentMean(FORGETTING)
        self._unit = self._typical = 0.0  # The first size, and the recent ones' root mean square.
        self._turns = self._heading = 0

    def prepare(self, k: int, x: Array, samples: Iterator[int]) -> Steps[None]:
        if k >= self._due and self._unit:
            self._due = k + min(max(k // 6, 2), _RAREST_PROBE)
            self._resize(k, 1 if (yield from self._probe(x, samples)) else -1)

    def perturbation(self, k: int, x: Array) -> Array | float:
        space = self._problem.space
        if not space.confined:
            return self._width
        # A pair that a bound has cut tells the slope somewhere else.
        return np.minimum(x - space.lower, space.upper - x).clip(self._width / 2, self._width)

    def widest_reach(self, perturbation: float) -> float:
        return max(perturbation / self._width, 1.0)

    def rate(self, k: int, size: float) -> float:
        """Keep within the curvature, a sweep within its reach, and the noise within the width."""
        self._note(size)
        plain = super().rate(k, size)
        if not self._bends or self._flat.value > _FLAT:
            return plain
        n, width, trace = self._problem.n, self._width, self._trace
        slope = self._typical / (self._unit * math.sqrt(n))
        share = float(self._variance.value / (self._power.value or 1.0))
        noise = max(slope * math.sqrt(min(share, 1.0)), math.sqrt(self._rare_power(size) / n))
        distance = max(self._step, TRAVEL * self._travelled() / math.sqrt(n))
        # Noise shakes the iterate as far as the curvature lets it, or like a random walk.
        held = n * (noise / (_JITTER * width)) ** 2 / (2 * trace) if trace else math.inf
        calm = min(held, noise * math.sqrt(n + k) / distance)
        sweep = slope * math.sqrt(n) / max(_SWEEP * distance, width)
        return 1 / (self._unit * max(trace / _GAIN, sweep, calm))

    def answer(self, x: Array) -> Array:
        """Weigh each iterate by the inverse of its estimates' variance too."""
        recent = super().answer(x)
        if not self._bends:
            return recent
        # It never falls, or a spell without a rare cost would outweigh all that came after.
        self._precision = max(
            self._precision, 1 / max(self._square(self._typical), _LARGEST_RATIO**-2)
        )
        self._weight += (weight := self._answer.count**2 * self._precision)
        self._mean = self._mean + (x - self._mean) * (weight / self._weight)
        return self._mean

    def _note(self, size: float) -> None:
        self._unit = self._unit or size
        self._typical = self._unit * math.sqrt(self._squares.add(self._square(size)))

    def _square(self, size: float) -> float:
        return min(abs(size) / self._unit, _LARGEST_RATIO) ** 2

    def _rare_power(self, size: float) -> float:
        """Give the mean square that rare large estimates add, which the probes may have missed."""
        self._median = self._median or size
        rare = self._problem.noisy and size > _RARE * self._median
        self._median *= _TRACKING if size > self._median else 1 / _TRACKING
        return float(self._rare.add(self._square(size) * rare))

    def _probe(self, x: Array, samples: Iterator[int]) -> Steps[bool]:
        """Measure the noise and the curvature, and say whether a parabola fits."""
        problem, space = self._problem, self._problem.space
        drawn = np.minimum(self._width, self._room) * rademacher(self._rng, problem.n)
        move = self._shape(drawn).clip(-self._room, self._room)
        centre = x.clip(space.lower + _OUTER * np.abs(move), space.upper - _OUTER * np.abs(move))
        points = space.clip(centre + np.outer([0, _TWIN, 1, -1, _OUTER, -_OUTER], move))
        losses = yield from self._losses(points, next(samples))
        if losses is None:
            return False
        self._flat.add(float(losses[0] in losses[2:4]))
        rises = (losses[2:] - losses[:2].mean()).reshape(2, 2)
        (odd, outer_odd), (even, outer_even) = rises.dot([0.5, -0.5]), rises.mean(axis=1)
        self._audible = (twins := abs(losses[0] - losses[1])) > _NEGLIGIBLE * abs(odd)
        noise = float(self._noise.add(twins))
        if problem.noise == "random":  # Two losses seldom show a rare cost.
            noise = math.hypot(noise, self._width * math.sqrt(self._rare.value / problem.n))
        if (again := (yield from self._losses(points[2:4], next(samples)))) is not None:
            slopes = np.array([odd, (again[0] - again[1]) / 2]) / self._width
            self._variance.add(slopes.var(ddof=1))
            self._power.add(slopes.dot(slopes) / 2)
        outer_even /= _OUTER**2
        parabolic = abs(even) <= _AUDIBLE * noise or _STRAIGHT < outer_even / even < _STEEP
        bend = np.clip(outer_even, even - noise, max(_STEEP * even, even + noise))
        self._bends.append(2 * abs(bend) * problem.n / drawn.dot(drawn))
        self._trace = float(np.median(self._bends))  # A rare cost would pass for a steep one.
        worthwhile = noise > _NEGLIGIBLE * abs(odd)
        cubic = abs(outer_odd - _OUTER * odd) * (self._width / np.abs(drawn).max()) ** 3
        return bool(worthwhile and parabolic and cubic <= _MISFIT * noise)

    def _losses(self, points: Array, index: int) -> Steps[Array | None]:
        """Give losses in the unit of the first estimate, unless one has failed or is wild."""
        losses = (yield from sample(points, [index]))[:, 0]
        if np.abs(losses).max() / _LARGEST_RATIO < self._unit:
            return losses / self._unit
        return None

    def _resize(self, k: int, heading: int) -> None:
        problem = self._problem
        self._turns, self._heading = self._turns + (heading == -self._heading), heading
        factor = max(_FIRST_RESIZE ** (1 / (1 + self._turns / 4)), _LAST_RESIZE) ** heading
        widest = min(
            _OUTER * self._room.max(), max(_WIDEST, self._travelled() / math.sqrt(problem.n))
        )
        # Noise that no probe shows may be rare, or a seed's, and rough at every width.
        least = _NARROWEST if self._audible else self._first / k**PERTURBATION_DECAY
        self._width = max(min(self._width * factor, widest), least)
