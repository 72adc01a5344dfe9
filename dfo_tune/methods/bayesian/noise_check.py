"""The test of whether a run's high losses are noise, which counts in full, or bad places."""

import math
from itertools import islice

import numpy as np
from scipy.spatial import KDTree

from dfo_tune.methods.base import Candidate, Problem, Query
from dfo_tune.methods.parts.skewed_noise import is_skewed
from dfo_tune.types import Array

SHORT_RUN = 100  # Fewer results hold too few rare events to tell how their cost varies.
MOST_ROWS = 256  # A model keeps no more, so that a step's time stays flat in a long run.
_SEEDED_RUN = 1000  # Until then, what shared seeds cancel of ordinary noise is worth more.
_REPLICATES = 40  # Samples for the test of skewness, in which an event of 1 in 6 then counts.
_SLIGHT = 0.1  # The share of a point's range of losses that counts as no difference.
_NEARBY = 0.1  # As a share of a variable's range. Nearer neighbours count as little nearer.
_WITNESSES = 4  # Points of the first design, which show whether a seed's luck is the same all over.

Losses = dict[Candidate, dict[int, float]]  # By point and sample. A failure's is infinite.


class NoiseCheck:
    """Looks for a point that has had both a low loss and a much higher one, and replicates it.

    Attributes
    ----------
    highest : float
        The highest loss of any point that has had a low one too.
    probes : list of Query
        Evaluations that would settle a doubt.
    """

    def __init__(self, problem: Problem) -> None:
        self._space, self._shared = problem.space, problem.noise == "seeded"
        self.highest = -math.inf
        self.probes: list[Query] = []
        self._proved = False
        self._steepest = 0.0  # Of the points that were probed.

    def update(self, losses: Losses) -> bool:
        """Say whether the noise is large enough to move the answer. It then stays so."""
        self.probes = []
        finite = ({k: v for k, v in own.items() if v < math.inf} for own in losses.values())
        if not (sound := {each: own for each, own in zip(losses, finite, strict=True) if own}):
            return False
        values = [loss for own in sound.values() for loss in own.values()]
        lower, median, upper = np.quantile(values, [0.25, 0.5, 0.75]).tolist()
        good = {
            c: own
            for c, own in sound.items()
            if min(own.values()) - median <= _SLIGHT * _range(own)
        }
        self.highest = max(max(own.values()) for own in good.values())
        if self._proved:
            return True
        own = good[widest := max(good, key=lambda each: (_range(good[each]), len(good[each])))]
        large = _range(own) > upper - lower
        long = len(values) > (_SEEDED_RUN if self._shared else MOST_ROWS)
        if large and (long or is_skewed(_residuals(good))):
            self._proved = not self._shared or self._seeds_disagree(own, losses)
        elif (large or self._shared) and len(own) < _REPLICATES:  # Few seeds may hold no event.
            self.probes = [Query(widest, sample) for sample in range(_REPLICATES)]
        if not self._proved:
            self._probe_oddest(sound, median)
        return self._proved

    def _seeds_disagree(self, widest: dict[int, float], losses: Losses) -> bool:
        """Say whether two seeds' losses differ by more than a term and a factor, which cancel."""
        low, high = min(widest, key=widest.__getitem__), max(widest, key=widest.__getitem__)
        witnesses = dict(islice(losses.items(), _WITNESSES))
        self.probes += [Query(each, sample) for each in witnesses for sample in (low, high)]
        told = [widest, *witnesses.values()]
        pairs = np.array([[own.get(sample, math.inf) for sample in (low, high)] for own in told])
        pairs = pairs[np.isfinite(pairs).all(axis=1)] / _range(widest)
        # The flatter is scaled up. Scaled down far enough, any losses would match flat ones.
        flat, steep = sorted((pairs - pairs.mean(axis=0)).T, key=np.ptp)
        factor = max(flat @ steep, 0) / (flat @ flat or 1.0)
        return bool(np.abs(steep - factor * flat).max() > _SLIGHT)

    def _probe_oddest(self, sound: Losses, median: float) -> None:
        """Repeat the point whose only loss stands out most from its nearest neighbour's."""
        if len(sound) < 2:
            return
        features = self._space.features(np.array([each.point for each in sound]))[0]
        distances, nearest = KDTree(features).query(features, k=[2])
        offsets = np.array([abs(next(iter(own.values())) - median) for own in sound.values()])
        single = np.array([len(own) == 1 for own in sound.values()])
        steepness = single * (offsets - offsets[nearest[:, 0]]) / (distances[:, 0] + _NEARBY)
        if steepness.max() > self._steepest:  # Or else a steeper one has proved to be a place.
            self._steepest, oddest = steepness.max(), list(sound)[steepness.argmax()]
            self.probes.append(Query(oddest, int(0 in sound[oddest])))


def _residuals(losses: Losses) -> Array:
    """Give in one row how the repeated points' losses differ from their means."""
    rows = [np.array([*own.values()]) for own in losses.values() if len(own) > 1]
    return np.concatenate([row - row.mean() for row in rows])[None]


def _range(losses: dict[int, float]) -> float:
    return max(losses.values()) - min(losses.values())
