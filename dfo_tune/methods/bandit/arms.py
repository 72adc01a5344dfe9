"""The skeleton of the finite-arm bandits that choose one pull at a time (survey section 4.2)."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_choice, check_count
from dfo_tune.methods.base import Method, Problem, Query, Recommendation, RunHistory, Strategy
from dfo_tune.methods.base.protocol import SCHEDULES
from dfo_tune.methods.parts.scaling import RelativeScale
from dfo_tune.problem.space_filling import explore
from dfo_tune.types import Array, Mask

_FEW_ARMS = 100  # A space with no more points than this has them all as arms from the start.
_DEFAULT_BUDGET = 1000
_REMEMBERED = 1024  # Among endless seeds, those whose luck is kept. A lagging arm skips the rest.
# Every arm gets about this many pulls times the logarithm of the pulls per arm, whatever it has
# shown. Among ever more arms, another as good will come, so each needs fewer.
_LEAST_PULLS, _LEAST_PULLS_OF_MANY = 6.0, 1.0
_FORCED_SHARE = 0.5  # Of all the pulls, the most that this takes.


@dataclass(kw_only=True)
class FiniteBandit(Method):
    """A method whose arms are points of the space."""

    streaming = True

    n_arms: int | None = None
    schedule: str = "adaptive"

    def check(self) -> None:
        check_choice("schedule", self.schedule, SCHEDULES)
        if self.n_arms is not None:
            check_count("n_arms", self.n_arms, least=2)

    def default_budget(self, problem: Problem) -> int:
        return _DEFAULT_BUDGET


class Arms(Strategy):
    """Keeps a few sums for each arm. Every arm meets the same samples in the same order.

    Losses are measured from the first one, in a unit near the first difference, so that they may
    have any size. With seeds, the first arm to meet a sample tells only that sample's luck, which
    is taken from the other arms' losses on it.

    Attributes
    ----------
    pulls, counts : ndarray
        For each arm, the queries that were handed out, and those that succeeded.
    low, high : float
        The range of the losses.
    """

    def __init__(self, problem: Problem, rng: Generator, n_arms: int | None) -> None:
        self.problem, (self.rng, for_arms) = problem, rng.spawn(2)
        self._supply, self._most = explore(problem, for_arms), n_arms
        self.points: list[Array] = []
        self._index: dict[bytes, int] = {}
        self._table = np.zeros((9, 0))
        self._name_rows()
        self.low = self.high = 0.0
        self._scale, self._seen, self.n_pulls = RelativeScale(), 0, 0
        self._seeded = problem.noise == "seeded" and problem.noisy
        self._luck: dict[int, float] = {}
        self._oldest = 0  # The first sample that may still be asked.

    def _name_rows(self) -> None:
        self.pulls, self.counts, self._failures = self._table[:3]
        self._means, self._scatter, self._upcoming = self._table[3:6]
        self._met = self._table[6]  # Results that were their sample's first, and tell no variance.
        self._gains, self._squared_gains = self._table[7:]  # By which losses fell below the mean.

    @abstractmethod
    def scores(self) -> Array:
        """Give a number for each arm. The least is pulled next."""

    def learn(self, arm: int, loss: float) -> None:
        """Take note of a result, which the sums already hold."""

    def pulled(self, arm: int) -> None:
        """Take note of a query that is about to be handed out."""

    def results(self) -> Array:
        """Count each arm's results, with the failures."""
        return self.counts + self._failures

    def wanted(self) -> float:
        """Give the number of arms for now. Among endless ones it is Wang and others' (2008)."""
        size = self.problem.space.size
        return self._most or (size if size <= _FEW_ARMS else 2 * math.isqrt(self.n_pulls) + 2)

    def working(self) -> Mask:
        """Mark the arms that have a mean. Among endless samples, up to half may fail."""
        allowed = 0 if self.problem.n_samples else np.maximum(self.counts, 1)
        return self._failures <= allowed

    def estimates(self) -> Array:
        """Give each arm's mean loss. One without any is hopeful, until it has failed too often."""
        means = np.where(self.counts > 0, self._means, self.low)
        return np.where(self.working(), means, 2 * self.high - self.low)

    def variances(self) -> Array:
        """Give each arm's variance, with the pooled one counted as one more of its samples."""
        freedom = np.maximum(self.counts - 1, 0)
        informative = freedom.sum() - self._met.sum()
        pooled = (self._scatter.sum() + (self.high - self.low) ** 2 / 4) / (informative + 1)
        return (self._scatter + (1 + self._met) * pooled) / (freedom + 1)

    def rare_gain(self) -> float:
        """Give how far below its mean a loss that an arm has not yet shown could lie.

        That is the most that any arm's losses tend to, weighted by size: 1 for a rare success
        among failures, and about one deviation for normal noise.
        """
        return float((self._squared_gains / np.where(self._gains > 0, self._gains, 1)).max())

    def neglected(self) -> Mask:
        """Mark the arms that are owed a pull. A few losses show neither variance nor range."""
        n_arms = len(self.points)
        fixed = self._most or self.problem.space.size <= _FEW_ARMS
        factor = _LEAST_PULLS if fixed else _LEAST_PULLS_OF_MANY
        least = factor * math.log1p(_FORCED_SHARE * self.n_pulls / (factor * n_arms))
        return (self.pulls < least) & self.working()

    def propose(self, history: RunHistory) -> Query | None:
        self._read(history)
        self._add(self.wanted() - len(self.points))
        while (arm := self._choose()) is not None:
            sample = max(int(self._upcoming[arm]), self._oldest)
            query = Query(history.candidate(self.points[arm]), sample)
            self.pulls[arm], self._upcoming[arm] = self.pulls[arm] + 1, sample + 1
            if not query.candidate.asked(query.sample):
                self.pulled(arm)
                self.n_pulls += 1
                return query
        return None

    def recommend(self, history: RunHistory) -> Recommendation | None:
        """Give the arm whose mean is surely lowest, which is not one with a few lucky pulls."""
        self._read(history)
        if not self.counts.any():
            return None
        errors = np.sqrt(self.variances() / np.maximum(self.counts, 1))
        arm = np.where(self.counts > 0, self.estimates() + errors, math.inf).argmin()
        luck = np.fromiter(self._luck.values(), float) if self._luck else np.zeros(1)
        mean = self._scale.origin + self._scale.unit * (self._means[arm] + luck.mean())
        error = self._scale.unit * math.hypot(errors[arm], luck.std() / math.sqrt(len(luck)))
        return Recommendation(self.points[arm], mean, error if self.counts[arm] > 1 else math.nan)

    def _choose(self) -> int | None:
        """Put neglected arms first, and pass over those that have had all of a finite set."""
        limit = self.problem.n_samples or math.inf
        if (self.pulls >= limit).all() and not self._add(1):
            return None
        unfinished = self.pulls < limit
        if (owed := self.neglected() & unfinished).any():
            return int(np.where(owed, self.pulls, math.inf).argmin())
        return int(np.where(unfinished, self.scores(), math.inf).argmin())

    def _add(self, count: float) -> bool:
        """Add arms, and say whether the space had any left."""
        new = list(islice(self._supply, max(int(count), 0)))
        for point in new:
            self.enter(self.problem.space.snap(point))
        return bool(new)

    def enter(self, point: Array) -> int:
        """Give a point's arm, which may be new."""
        if (key := point.tobytes()) not in self._index:
            self._index[key] = len(self.points)
            self.points.append(point)
            self._table = np.pad(self._table, [(0, 0), (0, 1)])
            self._name_rows()
        return self._index[key]

    def _read(self, history: RunHistory) -> None:
        for (candidate, sample), outcome in history.since(self._seen):
            arm = self.enter(candidate.point)
            if outcome.loss < math.inf:
                loss = self._count(arm, sample, self._scale(outcome.loss))
            else:
                self._failures[arm] += 1
                loss = self._means[arm] if self.counts[arm] and self.working()[arm] else self.high
            self.learn(arm, loss)
        self._seen = history.n_results

    def _count(self, arm: int, sample: int, loss: float) -> float:
        """Add a loss to an arm's sums, and give it without its sample's luck."""
        if self._seeded:
            if sample not in self._luck:
                self._meet(arm, sample, loss)
            loss -= self._luck[sample]
        self.low, self.high = min(self.low, loss), max(self.high, loss)
        self.counts[arm] += 1
        gap = loss - self._means[arm]
        self._means[arm] += gap / self.counts[arm]
        self._scatter[arm] += gap * (loss - self._means[arm])
        if self.counts[arm] > 1:  # With seeds, a high loss may be another arm's gain.
            gain = abs(gap) if self._seeded else max(-gap, 0)
            self._gains[arm] += gain
            self._squared_gains[arm] += gain**2
        return loss

    def _meet(self, arm: int, sample: int, loss: float) -> None:
        """Put all of a loss's surprise down to luck. The arm's mean then stays."""
        if not self.problem.n_samples and len(self._luck) == _REMEMBERED:
            del self._luck[dropped := next(iter(self._luck))]
            self._oldest = max(self._oldest, dropped + 1)
        self._luck[sample] = loss - self._means[arm]
        self._met[arm] += bool(self.counts[arm])
