"""Exponential weights against an adversary (survey section 4.2).

Auer, Cesa-Bianchi, Freund and Schapire (2002), with the implicit exploration of Neu (2015).
"""

import math
from collections import defaultdict, deque
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import softmax

from dfo_tune.methods.bandit.arms import Arms, FiniteBandit
from dfo_tune.methods.protocol import MethodInfo, Strategy
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array


@dataclass(kw_only=True)
class Exp3(FiniteBandit):
    """Pull arms at random, with odds that fall exponentially in their estimated total loss.

    It assumes nothing of how losses change. Its regret against the best fixed arm grows as the
    root of the pulls. All losses, past ones too, are rescaled to the range seen so far.

    Parameters
    ----------
    n_arms : int, optional
        As for `UCB`.
    """

    info = MethodInfo("exp3", "bandit", noise=True, categorical=True, needs_bounds=True)

    def start(self, problem: Problem, rng: Generator) -> Strategy:
        return _Hedger(problem, rng, self.n_arms)


class _Hedger(Arms):
    """For each arm it keeps the sums of loss / chance and of 1 / chance, which suit any range."""

    def __init__(self, problem: Problem, rng: Generator, n_arms: int | None) -> None:
        super().__init__(problem, rng, n_arms)
        self._sums, self._chances = np.zeros((2, 0)), np.ones(1)
        self._running: defaultdict[int, deque[float]] = defaultdict(deque)

    def enter(self, point: Array) -> int:
        """Let a late arm begin level with the leader, since it has had no chance to lose."""
        if (arm := super().enter(point)) == self._sums.shape[1]:
            leader = self._sums[:, self._totals().argmin()] if arm else np.zeros(2)
            self._sums = np.column_stack([self._sums, leader])
        return arm

    def scores(self) -> Array:
        logits = -self._rate() * self._totals()
        self._chances = softmax(logits)
        return -(logits + self.rng.gumbel(size=len(logits)))

    def pulled(self, arm: int) -> None:
        self._running[arm].append(self._chances[arm] + self._rate() / 2)

    def learn(self, arm: int, loss: float) -> None:
        running = self._running[arm]  # It is empty for a result that this run did not ask for.
        self._sums[:, arm] += np.array([loss, 1.0]) / (running.popleft() if running else 1.0)

    def _totals(self) -> Array:
        return (self._sums[0] - self.low * self._sums[1]) / (self.high - self.low or 1.0)

    def _rate(self) -> float:
        n_arms = len(self.points)
        return math.sqrt(2 * math.log(n_arms) / (n_arms * (self.n_pulls + 1)))
