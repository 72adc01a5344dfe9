"""Moving from the least typical loss to the least mean loss, by replicated central differences.

A robust fit discounts rare large losses, which the mean includes. They can be measured only by many
samples at points far apart, as in response-surface methodology (survey section 6.1).
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.special import chdtri

from dfo_tune.methods.base import Problem, Recommendation, Steps, sample
from dfo_tune.methods.parts.sampling import summarize
from dfo_tune.types import Array

_FIRST_SIZE, _GROWTH, _LARGEST_SIZE = 5, 1.2, 500  # Samples of each point in a round.
_RISE, _RISE_DECAY = 2.0, 0.25  # The rise at the ends is this many deviations / samples ** 0.25.
_RESIZE = 2.0  # The most that a width changes in one round.
_SURE = 2.0  # Standard errors, by which the mean's curvature must differ from the median's.
_LEVEL = 0.1  # Of the test that moves the answer.


def follow_mean(
    problem: Problem, typical: Array, axes: Array, samples: Iterator[int]
) -> Steps[None]:
    """Recommend the mean's minimizer once it surely differs from the `typical` loss's.

    `axes` has an orthogonal column for each line, whose length is its first width. Each round's
    secants point to a minimum on each line, and the estimate is a weighted mean of them all.
    """
    widths = np.linalg.norm(axes, axis=0)
    directions, size, rounds = axes / widths, float(_FIRST_SIZE), _Rounds(len(widths))
    x = typical
    while True:
        ends = problem.project(x + np.vstack([(directions * side).T for side in (widths, -widths)]))
        ahead, behind = np.split(ends, 2)
        # The middles are all x, and so one point, unless a bound has cut a line.
        cut = ~np.isclose(ahead - x, x - behind, atol=0).all(axis=1, keepdims=True)
        middles = np.where(cut, problem.project((ahead + behind) / 2), x)
        losses = yield from sample(np.vstack([ends, middles]), list(islice(samples, int(size))))
        means, size = summarize(losses, None), min(_GROWTH * size, _LARGEST_SIZE)
        places, chords = ((each * directions.T).sum(axis=1) for each in (middles, ahead - behind))
        if not means.works.all() or (chords <= 0).any():
            x, widths = x if means.works[-1] else typical, widths / _RESIZE
            continue
        rounds.add(places, chords, means.losses)
        bends = rounds.bends()
        move = (rounds.minimum(bends) - x.dot(directions)).clip(-widths, widths)
        x = problem.project(x + directions.dot(move))
        if rounds.deviation:
            rise = _RISE * rounds.deviation / rounds.samples**_RISE_DECAY
            wanted = np.minimum(np.sqrt(2 * rise / bends), chords)
            widths = wanted.clip(widths / _RESIZE, widths * _RESIZE)
        yield Recommendation(x if rounds.differ(typical.dot(directions), bends) else typical)


class _Pool:
    """For each line, a weighted mean of the rounds' means and medians, and the first's variance."""

    def __init__(self, n: int) -> None:
        self._sums = np.zeros((4, n))

    def add(self, weights: Array, values: Array) -> None:
        """Take in a row of samples for each line."""
        variances = weights * values.var(axis=1, ddof=1) / values.shape[1]
        self._sums += weights * [
            np.ones(len(values)),
            values.mean(axis=1),
            np.median(values, axis=1),
            variances,
        ]

    @property
    def estimates(self) -> tuple[Array, Array, Array]:
        """The mean, the median and the mean's standard error."""
        weight, mean, median, variance = self._sums
        return mean / weight, median / weight, np.sqrt(variance) / weight


class _Rounds:
    """The secants and curvatures along each line. Later rounds weigh more, being nearer."""

    def __init__(self, n: int) -> None:
        self._slopes, self._bends, self._places = _Pool(n), _Pool(n), _Pool(n)
        self._count, self._scatter, self.samples = 0, 0.0, 0

    @property
    def deviation(self) -> float:
        """That of half a difference, of which a shared seed may have cancelled some."""
        return math.sqrt(self._scatter / self.samples)

    def add(self, places: Array, chords: Array, losses: Array) -> None:
        (high, low, middle), size = np.split(losses, 3), losses.shape[1]
        self._count, self.samples = self._count + 1, self.samples + size
        self._scatter += size * float(((high - low) / 2).var(axis=1, ddof=1).mean())
        weights, lengths = size * self._count * chords**2, chords[:, None]
        self._slopes.add(weights, (high - low) / lengths)
        self._places.add(weights, np.outer(places, np.ones(2)))
        self._bends.add(weights * chords**2, 4 * (high - 2 * middle + low) / lengths**2)

    def bends(self) -> Array:
        """Give the median's curvature, which has less noise, unless the mean's surely differs."""
        mean, median, error = self._bends.estimates
        bends = np.where((np.abs(mean - median) > _SURE * error) | (median <= 0), mean, median)
        return np.where(bends > 0, bends, np.maximum(error, 1e-100))

    def minimum(self, bends: Array) -> Array:
        return self._places.estimates[0] - self._slopes.estimates[0] / bends

    def differ(self, typical: Array, bends: Array) -> bool:
        """Test that the mean has a slope at the typical minimum, and the median not the same.

        The second keeps a wide secant's bias, which both share, from passing for a slope.
        """
        mean, median, error = self._slopes.estimates
        slopes = bends * (typical - self.minimum(bends))
        known = error > 0
        scores = [np.square(each[known] / error[known]).sum() for each in (slopes, mean - median)]
        return bool(min(scores) > chdtri(len(mean), _LEVEL))
