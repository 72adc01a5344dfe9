"""Means over samples, and rules for how many samples to take (survey sections 6.1 to 6.3)."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dfo_tune.methods.base import Problem, Steps, sample
from dfo_tune.types import Array, Mask

FEWEST = 2  # Samples, for a standard error.

_SIGNAL = 2.0  # Means are told apart if they spread over this many standard errors.
_RANKED = 6.0  # Over so many, their order can be trusted.
_GROWTH = 1.2  # Many rough iterates average to a better answer than a few precise ones.
_SPARE = 3.0  # A size may fall to where the standard error is still this much below its limit.
_EQUAL = 1e-9  # Of the means' spread. A standard error below this is rounding.
_MEMORY = 0.9  # The most weight that earlier iterates keep, from one to the next.


class Means(NamedTuple):
    """Some points' mean losses, on samples that all share.

    Attributes
    ----------
    values : ndarray
        That of a point that fails is above all the others.
    error : float
        The standard error of one mean, without the luck that all share. It is zero once a finite
        set of samples is complete.
    losses : ndarray
        A row for each point, with its failures filled in.
    works : ndarray
        Marks the points that have a mean.
    """

    values: Array
    error: float
    losses: Array
    works: Mask

    @property
    def lost(self) -> bool:
        """Whether every point fails."""
        return not self.works.any()

    @property
    def spread(self) -> float:
        return float(self.values.std(ddof=1))

    @property
    def rough(self) -> bool:
        """Whether luck may well have decided which point is best."""
        return not self.lost and self.spread <= _RANKED * self.error


def working(losses: Array, population: int | None) -> Mask:
    """Mark the rows that have a mean. Among endless samples, fewer than half may fail."""
    failures = np.count_nonzero(losses == math.inf, axis=1)
    return failures == 0 if population else 2 * failures < losses.shape[1]


def known_means(losses: Array, population: int | None) -> Array:
    """Give each row's mean without its failures, or infinity if they are too many."""
    known = losses < math.inf
    means = np.where(known, losses, 0.0).sum(axis=1) / known.sum(axis=1).clip(1)
    return np.where(working(losses, population), means, math.inf)


def summarize(losses: Array, population: int | None) -> Means:
    """Average each row of losses on some samples, out of a finite population or endless ones."""
    (m, size), known = losses.shape, losses < math.inf
    works = working(losses, population)
    if not works.any():
        return Means(np.zeros(m), 0.0, np.zeros_like(losses), works)
    filled = losses
    if not known.all():  # Stand in for a failure by the point's level plus the sample's.
        table = np.ma.masked_array(losses, ~(known & works[:, None]))
        offsets = (table - table.mean(axis=1)[:, None]).mean(axis=0).filled(0.0)
        levels = (table - offsets).mean(axis=1)
        worst = levels.max() + (levels.max() - levels.min() or 1.0)
        filled = table.filled(0.0) + table.mask * (levels.filled(worst)[:, None] + offsets)
    values, unseen = filled.mean(axis=1), 1 - size / (population or math.inf)
    residuals = filled[works] - values[works, None]
    residuals -= residuals.mean(axis=0)
    freedom = (len(residuals) - 1) * (size - 1)
    variance = np.square(residuals).sum() / freedom if freedom else 0.0
    return Means(values, math.sqrt(max(unseen, 0.0) * variance / size), filled, works)


def distinct(means: Means) -> float:
    """Give the greatest standard error at which some means differ by more than luck."""
    return means.spread / _SIGNAL


class IterateAverage:
    """Averages the iterates for as long as noise, and not progress, is what moves them.

    Each weighs as much as the samples behind it. A clear comparison outweighs all earlier ones.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._value, self._weight = problem, problem.x0, 0.0

    def add(self, x: Array, means: Means) -> Array:
        """Take in the iterate that some means have led to, and give the answer."""
        doubt = (means.error / (distinct(means) or math.inf)) ** 2
        memory = min(doubt, _MEMORY) * self._problem.space.continuous
        return self.blend(x, memory, means.losses.shape[1])

    def blend(self, x: Array, memory: float, size: int = 1) -> Array:
        """Take in an iterate, beside which the earlier ones keep a share of their weight."""
        earlier = self._weight * memory
        self._weight = earlier + size
        moved = x + earlier / self._weight * (self._value - x)
        self._value = self._problem.project(moved) if earlier else x
        return self._value


class Sampler:
    """Takes means at a sample size that follows the noise.

    Near a minimum, a stencil's means spread as the square of its radius. To tell them apart, the
    size must then grow as the radius to the power -4, or -2 where shared samples cancel the noise.
    That is the rule of theory, with its constant measured.

    Parameters
    ----------
    fresh : bool
        Whether each call has new samples. Otherwise all begin with the same until `renew`, and a
        point that comes again keeps its results.

    Attributes
    ----------
    resolved : bool
        Whether the last comparison met its limit.
    """

    def __init__(self, problem: Problem, *, fresh: bool = False) -> None:
        self._problem, self.resolved = problem, True
        self._fresh, self._keep, self._first, self._unused = fresh, False, 0, 1
        self.size = self.feasible(FEWEST)

    def feasible(self, size: float) -> int:
        """Round a size up, within the samples that exist."""
        return math.ceil(min(size, self._problem.n_samples or math.inf))

    def renew(self) -> None:
        """Go on to new samples, so that no luck lasts.

        A finite set is better completed. Seeds whose noise has been seen and outweighed stay too:
        on new ones every step would seem to gain, and the steps would never shrink.
        """
        if self._fresh or not (self._problem.n_samples or self._keep):
            self._first = self._unused

    def means(self, points: Array, size: int | None = None) -> Steps[Means]:
        size = self.feasible(size or self.size)
        if self._fresh:
            self.renew()
        samples = range(self._first, self._first + size)
        self._unused = max(self._unused, samples.stop)
        return summarize((yield from sample(points, samples)), self._problem.n_samples)

    def compare(self, points: Array, limit: Callable[[Means], float] = distinct) -> Steps[Means]:
        """Take means, and adjust the size until their standard error will be within a limit."""
        means = yield from self.means(points)
        if not self._fresh and means.error > limit(means):
            self._grow()
            means = yield from self.means(points)
        allowed = limit(means)
        # Equal losses prove nothing, while the samples that differ may be still to come.
        tied = not means.spread and self.size < (self._problem.n_samples or math.inf)
        quiet = means.error <= _EQUAL * means.spread
        self.resolved = not (means.lost or means.error > allowed or tied or self._coincide(points))
        self._keep = self._problem.noise == "seeded" and self.resolved and not quiet
        if tied or (quiet and self._problem.folded) or (self._fresh and not self.resolved):
            self._grow()
        elif _SPARE * means.error < allowed:
            needed = self.size * (_SPARE * means.error / allowed) ** 2
            self.size = self.feasible(max(needed, self.size / 4, FEWEST))
        return means

    def _grow(self) -> None:
        self.size = self.feasible(_GROWTH * self.size)

    def _coincide(self, points: Array) -> bool:
        """Say whether rounding has made all the points one, while more samples could tell more."""
        space = self._problem.space
        if space.continuous or self._problem.n_samples:
            return False
        return not np.ptp(space.snap(points), axis=0).any()


def fill_failures(losses: Array, problem: Problem) -> Array:
    """Make a matrix of losses finite, so that the means of its rows can be compared.

    A failure counts as the worst loss seen, which lets an arm survive a rare one. In a finite
    set of samples any failure spoils the arm's mean, so it fills the whole row.
    """
    failed = losses == math.inf
    if failed.all():
        return np.zeros_like(losses)
    if problem.n_samples is not None:
        failed |= failed.any(axis=1, keepdims=True)
    finite = losses[losses < math.inf]
    return np.where(failed, finite.max() + (np.ptp(finite) or 1.0), losses)
