"""Finding the least mean loss by replicated central differences.

Rare large losses can be measured only by many samples at points far apart, as in response-surface
methodology (survey section 6.1).
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.special import chdtri

from dfo_tune.methods.base import Problem, Recommendation, Steps, sample
from dfo_tune.methods.parts.sampling import summarize
from dfo_tune.methods.parts.scaling import LossScale
from dfo_tune.types import Array

_FIRST_SIZE, _GROWTH, _LARGEST_SIZE = 5, 1.2, 500  # Samples of each point in a round.
_RESIZE = 2.0  # The most that a width changes in one round.
_REACH = 2.0  # The greatest width, in scales, beyond the distance that the search has covered.
_SHARE_OF_AXES, _USUAL_BUDGET = 0.1, 10_000  # What finding the principal axes may cost.
_LEVEL = 0.1  # The level of the tests that a slope is more than chance.
# The rest were tuned on costs and gains of 1 in 10 to 1 in 100, in 1 to 25 variables.
_RISE, _RISE_DECAY = 3.0, 0.25  # The rise at the ends is 3 * mean deviation / samples ** 0.25.
_OUTLIER = 12.0  # Times a point's median deviation, which is 8 normal deviations.
_SURE = 2.0  # Standard errors, by which a curvature must differ to be believed.


def principal_axes(problem: Problem, x: Array, step: float, samples: Iterator[int]) -> Steps[Array]:
    """Give the eigenvectors of the median loss's Hessian, along which a valley is no obstacle.

    They are the variables' own axes if bounds would cut them, or if they would cost too much.
    """
    eye = np.eye(n := problem.n)
    free = problem.space.continuous and not (problem.space.confined or problem.constraints)
    if not free or _FIRST_SIZE * n * n > _SHARE_OF_AXES * (problem.budget or _USUAL_BUDGET):
        return eye
    i, j = np.triu_indices(n, 1)
    moves = _RESIZE * step * np.vstack([eye, eye[i] + eye[j]])
    points = problem.project(np.vstack([x, x + moves, x - moves]))
    losses = yield from sample(points, list(islice(samples, _FIRST_SIZE)))
    if (losses := LossScale()(losses)).max() == math.inf:
        return eye
    losses = losses - np.median(losses, axis=0) if problem.noise == "seeded" else losses
    medians, error = np.median(losses, axis=1), np.median(np.abs(_residuals(losses)))
    bends = medians[1:].reshape(2, -1).sum(axis=0) - 2 * medians[0]
    cross, hessian = bends[n:] - bends[i] - bends[j], np.diag(bends[:n])
    hessian[j, i] = cross / 2 * (np.abs(cross) > _OUTLIER * error)
    return np.linalg.eigh(hessian)[1].T


class MeanSurface:
    """Central differences along some orthogonal lines, in rounds of ever more samples.

    Each round's secants point to a minimum on each line, and the next round is at a weighted mean
    of them all. `noise` holds some differences of two losses, which set the first widths.

    Attributes
    ----------
    spent : int
        The evaluations so far.
    """

    def __init__(
        self,
        problem: Problem,
        x: Array,
        moves: Array,
        noise: Array,
        samples: Iterator[int],
        *,
        skewed: bool,
    ) -> None:
        self._problem, self._x, self._samples = problem, x, samples
        self._widths = np.linalg.norm(moves, axis=1)
        self._lines, self._size = moves / self._widths[:, None], float(_FIRST_SIZE)
        self._least = self._widths * (not problem.space.continuous)
        self._scale = LossScale(float(np.abs(noise).max()))
        self._rounds, self.spent, self._skewed = _Rounds(self._scale(noise)), 0, skewed

    def differs(self, typical: Array) -> bool:
        """Say whether the mean's minimizer surely differs from that of the typical loss."""
        return self._rounds.differ(self._lines.dot(typical), skewed=self._skewed)

    def advance(self, typical: Array) -> Steps[None]:
        """Take a round, and recommend whichever minimizer the evidence favours."""
        problem, x, lines, widths = self._problem, self._x, self._lines, self._widths
        moves, rounds = lines * widths[:, None], self._rounds
        ends = problem.space.snap(problem.project(x + np.vstack([moves, -moves])))
        ahead, behind = np.split(ends, 2)
        # The middles are all x, and so one point, unless a bound has cut a line.
        cut = ~np.isclose(ahead - x, x - behind, atol=0).all(axis=1, keepdims=True)
        middles = np.where(cut, problem.project((ahead + behind) / 2), x)
        size, self._size = int(self._size), min(_GROWTH * self._size, _LARGEST_SIZE)
        losses = yield from sample(np.vstack([ends, middles]), list(islice(self._samples, size)))
        self.spent += size * (len(ends) + 1 + int(cut.sum()))
        means = summarize(self._scale(losses), None)
        places, chords = ((each * lines).sum(axis=1) for each in (middles, ahead - behind))
        if not means.works.all():
            self._x, self._widths = x if means.works[-1] else typical, widths / _RESIZE
            return
        chords = np.where(chords > 0, chords, 2 * widths)  # Rounding may have joined the ends.
        rounds.add(places, chords, means.losses)
        move = (rounds.minimum - lines.dot(x)).clip(-widths, widths)
        self._x = problem.project(x + move.dot(lines))
        widest = np.minimum(chords, _REACH + np.abs(typical - problem.x0).max())
        wanted = np.minimum(rounds.widths, widest).clip(widths / _RESIZE, widths * _RESIZE)
        self._widths = np.maximum(wanted, self._least)
        yield Recommendation(self._x if self.differs(typical) else typical)


class _Pool:
    """Weighted means, over the rounds, of the means and the medians of some samples."""

    def __init__(self) -> None:
        self._sums: Array = np.zeros(())

    def add(self, weights: Array, *parts: Array) -> Array:
        """Take samples along the last axis. Give their sum's mean, median and mean's variance.

        The median is the sum of the parts' own. Under skewed noise, that of a second difference
        would show a curvature where there is none.
        """
        values, medians = np.sum(parts, axis=0), np.median(parts, axis=-1).sum(axis=0)
        means, variances = values.mean(axis=-1), values.var(axis=-1, ddof=1) / values.shape[-1]
        terms = [np.ones_like(means), means, medians, weights * variances]
        self._sums = self._sums + weights * np.array(terms)
        weight, mean, median, variance = self._sums
        return np.asarray(np.array([mean, median, variance / weight]) / weight)


class _Rounds:
    """The secants and curvatures along each line. Later rounds weigh more, being nearer.

    Most of their variance comes from how many outliers each point happened to meet. So that count
    is a control variate, which has a say only as far as it surely varies from point to point.

    Attributes
    ----------
    minimum, widths : ndarray
        The place of each line's minimum, and the width that suits the noise.
    """

    def __init__(self, noise: Array) -> None:
        self._slopes, self._bends, self._places = _Pool(), _Pool(), _Pool()
        self._count, self._samples = 0, len(noise)
        self._scatter = np.full(2, np.abs(_residuals(noise)).sum() / 2)

    def add(self, places: Array, chords: Array, losses: Array) -> None:
        (n,), size, counted = chords.shape, losses.shape[1], _counted(losses)
        high, low, middle = np.split(np.array([losses - counted, counted]), 3, axis=1)
        self._count, self._samples = self._count + 1, self._samples + size
        weights, lengths = size * self._count * chords**2, chords[:, None]
        slopes = self._slopes.add(weights, (high - low) / lengths)
        slope, typical_slope, self._variance = _shrunk(slopes, chdtri(n, _LEVEL))
        bends = self._bends.add(weights * chords**2, *(4 * ([high, low] - middle) / lengths**2))
        mean, median, variance = _shrunk(bends, n * _SURE**2)  # All share the middle's error.
        # The median's curvature has less noise, and too little curvature would overshoot.
        median = np.where(
            convex := median > 0, median, np.maximum(mean, np.sqrt(variance)) + 1e-100
        )
        extra = np.maximum(mean - median, 0)
        self._bend = median + extra**3 / (extra**2 + _SURE * variance + 1e-300)
        places = self._places.add(weights, np.outer(places, np.ones(2)))[0]
        self.minimum = places - slope / self._bend
        self._shift = slope - typical_slope * np.where(convex, self._bend / median, 1)
        # Noise that grows with the width would call for ever more, so the middle's is a limit.
        noises = np.array([(high - low) / 2, middle]).sum(axis=1)
        self._scatter += np.abs(_residuals(noises)).sum(axis=2).mean(axis=1)
        rise = _RISE * self._scatter.min() / self._samples ** (1 + _RISE_DECAY)
        self.widths = np.sqrt(2 * rise / (median * np.median(self._bend / median)))

    def differ(self, typical: Array, *, skewed: bool) -> bool:
        """Test that the mean has a slope at the typical minimum, and the median another minimum.

        The second keeps a wide secant's bias, which both share, from passing for a slope. It is
        left out unless the noise is `skewed`, since the two minima are then the same.
        """
        if not self._count:
            return False
        slopes = self._bend * (typical - self.minimum)
        tested = [slopes, self._shift] if skewed else [slopes]
        score = min(_score(each, self._variance) for each in tested)
        return bool(score > chdtri(len(slopes), _LEVEL))


def _residuals(rows: Array) -> Array:
    return np.asarray(rows - np.median(rows, axis=-1, keepdims=True))


def _counted(losses: Array) -> Array:
    """Give what the outliers would add, if all had the mean size of those at the lines' ends."""
    residuals, ends = _residuals(losses), slice(2 * len(losses) // 3)
    far = np.abs(residuals) > _OUTLIER * np.median(np.abs(residuals), axis=1, keepdims=True)
    sizes = residuals[ends][far[ends]]
    return np.asarray(far * (sizes.mean() if len(sizes) else 0.0))


def _shrunk(pooled: Array, chance: float) -> tuple[Array, Array, Array]:
    """Add the counts' part to the rest, shrunk as by James and Stein (1961)."""
    (mean, counts), (median, _), (variance, doubt) = pooled
    share = 1 - chance / max(_score(counts, doubt), chance)
    return mean + share * counts, median, variance + share * doubt


def _score(values: Array, variances: Array) -> float:
    """Give the chi-squared statistic of the values that have a variance."""
    return math.fsum(values[variances > 0] ** 2 / variances[variances > 0])
