"""Successive halving over samples (a finite-arm bandit, survey section 4.2).

Karnin, Koren and Somekh (2013), keeping the samples of earlier rounds as Jamieson and
Talwalkar (2016) do.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass

from dfo_tune.checks import check_count
from dfo_tune.methods.bandit.tournament import Tournament, leader
from dfo_tune.methods.base import MethodInfo, Problem, Steps, sample
from dfo_tune.methods.parts.sampling import fill_failures
from dfo_tune.types import Array


@dataclass
class SuccessiveHalving(Tournament):
    """Give each round an equal share of the budget, and keep the better arms for the next.

    Unlike Karnin and others', it keeps the samples of earlier rounds, and gives all arms the same
    ones. Where the space has more points than one contest holds, new ones challenge the winner.

    Parameters
    ----------
    n_arms : int, optional
        The points in the first round. By default, as many as can have one sample each.
    factor : int, default=2
        Each round keeps one arm in this many.

    References
    ----------
    Karnin, Koren and Somekh (2013), "Almost optimal exploration in multi-armed bandits". Survey
    section 4.2. Also known as sequential halving, or SHA.
    """

    info = MethodInfo(
        "successive-halving", "bandit", noise=True, categorical=True, needs_bounds=True
    )

    factor: int = 2

    def check(self) -> None:
        super().check()
        check_count("factor", self.factor, least=2)

    def affordable_arms(self, problem: Problem, budget: int) -> int:
        def cost(n_arms: int) -> int:
            return _cost(self._rounds(problem, n_arms, 1))

        return bisect_right(range(1, budget + 1), budget, key=cost)

    def contest(self, problem: Problem, arms: Array, budget: int) -> Steps[Array]:
        def cost(first: int) -> int:
            return _cost(self._rounds(problem, len(arms), first))

        first = max(1, bisect_right(range(1, budget + 1), budget, key=cost))
        for kept, total in self._rounds(problem, len(arms), first):
            arms = arms[:kept]
            losses = yield from sample(arms, range(total))  # Earlier samples cost nothing again.
            yield leader(arms, losses, problem)
            arms = arms[fill_failures(losses, problem).mean(axis=1).argsort(kind="stable")]
        return arms[0]

    def _rounds(self, problem: Problem, n_arms: int, first: int) -> list[tuple[int, int]]:
        """Plan a contest: the arms in each round, and the samples each has had by its end."""
        rounds, total, share = [], 0, n_arms * first
        while True:
            total = int(min(total + share // n_arms, problem.n_samples or math.inf))
            rounds.append((n_arms, total))
            n_arms = math.ceil(n_arms / self.factor)
            if n_arms == 1 or total == problem.n_samples:
                return rounds


def _cost(rounds: list[tuple[int, int]]) -> int:
    before = [0] + [total for _, total in rounds[:-1]]
    return sum(arms * (total - had) for (arms, total), had in zip(rounds, before, strict=True))
