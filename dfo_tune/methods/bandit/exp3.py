"""Exponential weights against an adversary (survey section 4.2).

Auer, Cesa-Bianchi, Freund and Schapire (2002), with a falling rate and their Exp3.P's optimism.
"""

import math
from collections import defaultdict, deque
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import softmax

from dfo_tune.methods.bandit.arms import Arms, FiniteBandit
from dfo_tune.methods.base import MethodInfo, Problem, Strategy
from dfo_tune.numerics.statistics.means import RecentMean
from dfo_tune.types import Array, Mask

_LEAST_DEVIATION = 1 / 32  # As a share of the range. It limits how far one loss can move the odds.


@dataclass(kw_only=True)
class Exp3(FiniteBandit):
    """Pull arms at random, with odds that fall exponentially in their estimated total loss.

    It assumes nothing of how losses change. Its regret against the best fixed arm grows as the
    root of the pulls.

    Unlike the published rule, it measures losses from their mean and in their deviation, not from
    the top of a known range and in that range, so that noise with long tails does not slow it.
    It also credits seldom pulled arms, as Exp3.P does, and so follows a change sooner.

    Parameters
    ----------
    n_arms : int, optional
        As for `UCB`.
    schedule : {"adaptive", "theory"}
        "theory" takes the published rule, with the range seen so far.

    References
    ----------
    Auer, Cesa-Bianchi, Freund and Schapire (2002), "The nonstochastic multiarmed bandit problem".
    Survey section 4.2. Also known as exponential weights.
    """

    info = MethodInfo("exp3", "bandit", noise=True, categorical=True, needs_bounds=True)

    def start(self, problem: Problem, rng: Generator) -> Strategy:
        return _Exp3Arms(problem, rng, self)


class _Exp3Arms(Arms):
    """For each arm it sums loss / chance and 1 / chance, which suit any range, and its credit."""

    def __init__(self, problem: Problem, rng: Generator, method: Exp3) -> None:
        super().__init__(problem, rng, method.n_arms)
        self._theory, self._losses = method.schedule == "theory", RecentMean(0)
        self._sums, self._chances = np.zeros((3, 0)), np.ones(1)
        self._running: defaultdict[int, deque[float]] = defaultdict(deque)

    def enter(self, point: Array) -> int:
        """Let a late arm begin level with the leader, since it has had no chance to lose."""
        if (arm := super().enter(point)) == self._sums.shape[1]:
            leader = self._sums[:, self._totals().argmin()] if arm else np.zeros(3)
            self._sums = np.column_stack([self._sums, leader])
        return arm

    def scores(self) -> Array:
        rate = self._rate()
        odds = softmax(-rate * self._totals())
        self._chances = rate + max(1 - len(odds) * rate, 0) * odds
        return -(np.log(self._chances) + self.rng.gumbel(size=len(odds)))

    def neglected(self) -> Mask:
        """Owe no pulls: every arm keeps a chance, which the estimates must know."""
        return np.zeros(len(self.points), bool)

    def pulled(self, arm: int) -> None:
        self._running[arm].append(self._chances[arm])
        if not self._theory:
            self._sums[2] += self._rate() / self._chances

    def learn(self, arm: int, loss: float) -> None:
        running = self._running[arm]  # It is empty for a result that this run did not ask for.
        self._sums[:2, arm] += np.array([loss, 1.0]) / (running.popleft() if running else 1.0)
        self._losses.add(np.array([loss, loss**2]))

    def _totals(self) -> Array:
        origin, unit = self.high, self.high - self.low
        if self._losses.count and not self._theory:
            origin, square = self._losses.value
            unit = max(math.sqrt(max(square - origin**2, 0)), _LEAST_DEVIATION * unit)
        return (self._sums[0] - origin * self._sums[1]) / (unit or 1.0) - self._sums[2]

    def _rate(self) -> float:
        """Give the learning rate, which is also each arm's least chance."""
        n_arms = len(self.points)
        squared = math.log(n_arms) / ((math.e - 1) * n_arms * (self.n_pulls + 1))
        return min(math.sqrt(squared), 1 / n_arms)
