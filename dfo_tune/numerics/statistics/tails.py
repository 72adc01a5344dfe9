"""The mean at one point, with what the losses at other points show of the noise's tails.

A few samples usually miss a rare cost, and Student's interval then excludes the mean. So the mean
is split in two. That of the usual losses comes from the point's own samples. That of the outliers
comes from the residuals of a robust regression on all the losses around the point.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, stdtrit

from dfo_tune.numerics.singular_values import pseudo_inverse
from dfo_tune.numerics.statistics.means import mean_and_stderr
from dfo_tune.numerics.surrogates.regression import quadratic_terms
from dfo_tune.types import Array, Indices, Mask

MISS = 0.025  # The chance that the mean lies beyond a given end of an interval.

_MAD = 1.483  # A normal deviation over the median of the absolute residuals.
_ROUNDING = 1e-13  # The relative error that a computed loss may have.
_ENOUGH_OUTLIERS = 25  # They give a rate to within a fifth. More would come from further away.
_ENOUGH_LOSSES = 500  # They miss an event of 1 in 100 once in 150 runs.
_REFUTED = 0.005  # The level at which the nearest losses show that outliers belong elsewhere.
# The rest were tuned on benchmarks/noise/intervals.py, with seeds below 1000.
_USUAL, _OUTLIER = 2.0, 8.0  # Residuals, in deviations: where a tail begins, and an outlier.
_PASSES, _ROWS_PER_TERM, _MOST_TERMS = 4, 2.5, 70  # The reweighted regression's effort and size.
_MISFIT = 0.3  # A quadratic may be wrong by this share of its rise from the point.
_REMOTE = 0.05  # Where the loss has risen by this share of an outlier, that may have grown with it.
_APART = 0.25  # A loss is far away if its place has risen by this share of what outliers add.
_GROWN, _TREND = 1.5, 2.0  # Sizes grow if they pass 1.5 times the nearest, at a z-score of 2.
_ALIKE = 3.0  # Outliers whose sizes are within this factor are taken to have one cause.
_UNSEEN, _UNSEEN_OPPOSITE = 2.2, 0.9  # Deviations of a loss that the samples may have missed.
_SLACK, _SLACK_OF_TWO = 1.5, 10.0  # n samples understate a deviation by 1.5 * 10 ** (1 / (n - 1)).


class Estimate(NamedTuple):
    """A mean with its standard error, and the ends of its 95% confidence interval."""

    value: float
    stderr: float
    low: float
    high: float

    def covering(self, other: "Estimate") -> "Estimate":
        """Stretch the interval over another's, and over the value."""
        ends = [self.value, self.low, self.high, other.low, other.high]
        return self._replace(low=min(ends), high=max(ends))


def student(value: float, stderr: float, freedom: int, miss: float = MISS) -> Estimate:
    """Give Student's interval, which is the whole line where there is no standard error."""
    half = -float(stdtrit(freedom, miss)) * stderr if stderr else 0.0
    ends = (value - half, value + half) if math.isfinite(value + half) else (-math.inf, math.inf)
    return Estimate(value, stderr, *ends)


class Tails:
    """The outliers among some losses, which may be noise or may belong to their places.

    Parameters
    ----------
    offsets, losses : ndarray
        Finite losses with independent noise, and their offsets from a point, the nearest first.
    least, most : ndarray
        The range of all the losses at each one's place, or NaN if it has had no other.
    """

    def __init__(self, offsets: Array, losses: Array, least: Array, most: Array) -> None:
        self._losses, self._unit = losses, float(np.abs(losses).max()) or 1.0
        losses, least, most = (each / self._unit for each in (losses, least, most))
        residuals, deviations, rises, deviation = _regress(offsets, losses)
        self._level = (losses[0] - residuals[0]) * self._unit
        self._deviation = max(deviation * self._unit, np.finfo(float).tiny)
        outlying = np.abs(residuals) > _OUTLIER * np.hypot(deviations, _MISFIT * rises)
        sizes = residuals * outlying
        self._noise = _judge(sizes, np.where(sizes > 0, losses - least, most - losses))
        self._sizes = sizes * (self._noise != 0) * self._unit
        # Lesser residuals tell the shape of the noise, whose size may be another at the point.
        scores = (residuals / deviations).clip(-2 * _OUTLIER, 2 * _OUTLIER)
        excess = (scores - scores.clip(-_USUAL, _USUAL)) * np.minimum(deviations / deviation, 1)
        self._excess = excess * ~outlying
        # Costs are skewed upwards more often than not, so the other side needs a standard error.
        downwards = np.median(scores) - scores.mean() > 1 / math.sqrt(len(scores))
        self._unseen = np.array([_UNSEEN_OPPOSITE, _UNSEEN])[:: -1 if downwards else 1]
        sizes, rises = np.abs(self._sizes) / self._unit, np.abs(rises) - _OUTLIER * deviation
        near, self._pool = _pools(np.flatnonzero(sizes), rises > _REMOTE * sizes)
        self._apart = rises > _APART * sizes.mean()
        near = _before_growth(sizes[:near], self._apart[:near])
        self._sure = np.where(self._noise == 1, self._sizes, 0.0)[:near]

    @property
    def spread(self) -> float:
        """What the outliers add to the deviation of a loss."""
        return math.hypot(*self._sizes[: self._pool]) / math.sqrt(self._pool)

    def suspects(self, n_samples: int) -> list[int]:
        """Give the outliers that are worth repeating beside some samples, the largest first.

        They are those that would widen the interval by more than the loss of a sample does.
        """
        sizes = np.abs(np.where(np.isnan(self._noise), self._sizes, 0.0)[: self._pool])
        worth = student(0.0, self._deviation / math.sqrt(n_samples - 1), n_samples - 2).high
        found: list[int] = []
        while sizes.any() and _upper(sizes / self._pool) > worth:
            found.append(int(sizes.argmax()))
            sizes[sizes >= sizes.max() / _ALIKE] = 0.0
        return found

    def estimate(self, own: Array) -> Estimate:
        """Estimate the mean from two or more losses at the point.

        It is their plain mean, unless repeats have shown that outliers nearby are noise.
        """
        n, centre = len(own), own[np.abs(own - self._level).argmin()]
        plain = student(*mean_and_stderr(own), n - 1)
        usual = np.where(np.abs(own - centre) > _OUTLIER * self._deviation, centre, own)
        most = _SLACK * _SLACK_OF_TWO ** (1 / (n - 1)) * plain.stderr * math.sqrt(n)
        deviation = min(self._deviation, most)
        unseen = self._unseen * deviation / n
        if not np.ptp(own) and (gaps := np.abs(self._losses - centre)).any():
            unseen[:] = gaps[gaps > 0].min() / n  # Discrete losses can agree by chance.
        body = student(*mean_and_stderr(usual), n - 1)
        pooled = self._add(body, deviation, unseen)
        if self._sure.any():
            return pooled._replace(value=body.value + float(self._sure.mean())).covering(plain)
        return plain._replace(stderr=max(plain.stderr, pooled.stderr)).covering(pooled)

    def widen(self, estimate: Estimate) -> Estimate:
        """Allow for the tails in the error of an estimate that may have discounted them."""
        # As above, but doubled: an estimate that has won is likely to have missed the tail.
        share = min(2 * estimate.stderr / self._deviation, 1.0)
        return self._add(estimate, self._deviation, self._unseen * share * estimate.stderr)

    def _add(self, body: Estimate, deviation: float, unseen: Array) -> Estimate:
        """Join the body's error to the tails', end by end (Zou and Donner 2008)."""
        pool = self._pool
        terms = (self._sizes + deviation * self._excess)[:pool] / pool
        # The doubt is what the estimate leaves out, or else half of what was met far away.
        counted, sizes = self._sure.sum() / max(len(self._sure), 1), self._sizes[:pool] / pool
        doubt = max(abs(sizes.sum() - counted), abs(sizes @ self._apart[:pool]) / 2)
        ends = []
        for sign, end, missed in zip([-1, 1], [body.low, body.high], unseen, strict=True):
            side = np.maximum(sign * terms, 0)
            margin = math.hypot(end - body.value, _upper(side, missed) - side.sum())
            ends.append(body.value + sign * (max(sign * float(terms.sum()), 0.0) + margin))
        return Estimate(body.value, math.hypot(body.stderr, doubt, *terms[terms != 0]), *ends)


def _pools(ranks: Indices, remote: Mask) -> tuple[int, int]:
    """Count the nearest losses whose outliers are like the point's own, and those that may be."""
    pool = int(ranks[_ENOUGH_OUTLIERS]) if len(ranks) > _ENOUGH_OUTLIERS else len(remote)
    ranks = ranks[:_ENOUGH_OUTLIERS]
    refuted = len(ranks) and (1 - ranks[0] / pool) ** len(ranks) < _REFUTED
    near = int(min(ranks if refuted else ranks[remote[ranks]], default=pool))
    return near, near if near >= _ENOUGH_LOSSES or (ranks < near).sum() > 2 else pool


def _before_growth(sizes: Array, apart: Mask) -> int:
    """Count the losses before the first outlier that seems to have grown with its distance."""
    ranks = np.flatnonzero(sizes)
    pairs = np.triu(np.sign(sizes[ranks] - sizes[ranks, None]))
    trend = pairs.sum() > _TREND * len(ranks) ** 1.5 / 3  # The test of Mann and Kendall.
    grown = (apart | trend) & (sizes > _GROWN * sizes[ranks[:1]].sum())
    return int(np.flatnonzero(grown).min(initial=len(sizes)))


def _regress(offsets: Array, losses: Array) -> tuple[Array, Array, Array, float]:
    """Give each loss's residual from a fit to the rest, its deviation, and the fit's rise there.

    The rows are in order of distance, with which both the noise and the misfit may change. The
    last result is the deviation at the nearest.
    """
    from scipy.ndimage import median_filter  # It would add a tenth to the import of `minimize`.

    window = 2 * int(np.clip(len(losses) // 16, 7, 50)) + 1
    terms, losses = _terms(offsets), losses - (level := np.median(losses[:window]))
    least = _ROUNDING * (np.abs(losses) + max(abs(level), _ROUNDING))

    def scale(residuals: Array) -> Array:
        return np.asarray(_MAD * median_filter(np.abs(residuals), window, mode="mirror") + least)

    residuals = losses - median_filter(losses, window, mode="mirror")
    scales = deviations = scale(residuals)
    for _ in range(_PASSES):
        trust = _USUAL * deviations / np.maximum(np.abs(residuals), _USUAL * deviations)
        weights = trust / scales
        table = terms * weights[:, None]
        norms = np.linalg.norm(table, axis=0) + np.finfo(float).tiny
        inverse = pseudo_inverse(table / norms, 1e-10)
        leverage = (table / norms * inverse.T).sum(axis=1).clip(0, 1 - 1e-9)
        coefficients = inverse @ (weights * losses) / norms
        residuals = (losses - terms @ coefficients) / (1 - leverage)
        inflation = np.sqrt(1 + leverage / (1 - leverage) / trust**2)
        scales = scale(residuals / inflation)
        deviations = scales * inflation
    rises = losses - residuals - coefficients[0]
    return residuals, deviations, rises, float(scales[0])


def _terms(offsets: Array) -> Array:
    """Give the richest of some quadratic models that so many losses can determine."""
    (m, n), u = offsets.shape, offsets / (np.abs(offsets).max(initial=0) or 1.0)
    most, bowl = min(m / _ROWS_PER_TERM, _MOST_TERMS), np.square(u).sum(axis=1)
    if math.comb(n + 2, 2) <= most:
        return quadratic_terms(u)
    models = [(2 * n + 1, [u, u**2]), (n + 2, [u, bowl]), (2, [bowl])]
    return np.column_stack([np.ones(m), *next((c for size, c in models if size <= most), [])])


def _judge(sizes: Array, changes: Array) -> Array:
    """Mark with 1 the outliers that a repeat has undone, with 0 those it has not, and others NaN.

    One that has not been repeated counts as those of its size that have.
    """
    verdicts = np.full(len(sizes), math.nan)
    out = np.flatnonzero(sizes)
    tried, noise = ~np.isnan(changes[out]), changes[out] > np.abs(sizes[out]) / 2
    ratios = sizes[out, None] / sizes[out[tried]]
    alike = (ratios >= 1 / _ALIKE) & (ratios <= _ALIKE)
    others = np.where(alike.any(axis=1), (alike & noise[tried]).any(axis=1), math.nan)
    verdicts[out] = np.where(tried, noise, others)
    return verdicts


def _upper(terms: Array, unseen: float = 0.0) -> float:
    """Bound a sum of rare positive terms by the gamma interval of Fay and Feuer (1997).

    That allows for one more term, as large as the largest or as the `unseen` one.
    """
    if not (largest := terms.max(initial=unseen)):
        return 0.0
    shares = np.append(terms / largest, 1.0)
    scale = shares @ shares / shares.sum()
    return float(gammaincinv(shares.sum() / scale, 1 - MISS) * scale * largest)
