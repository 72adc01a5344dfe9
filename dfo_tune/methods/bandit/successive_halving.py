"""Successive halving over samples and fidelities, a finite-arm bandit.

Karnin, Koren and Somekh (2013), keeping the samples of earlier rounds as Jamieson and
Talwalkar (2016) do.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_count
from dfo_tune.methods.bandit.tournament import Tournament, leader
from dfo_tune.methods.base import MethodInfo, Problem, Steps, sample
from dfo_tune.methods.base.steps import Request
from dfo_tune.methods.parts.sampling import fill_failures
from dfo_tune.problem.space_filling import explore
from dfo_tune.types import Array

_OPEN_BUDGET = 30  # Of each contest, in a run with fidelities whose budget is not known.


@dataclass
class SuccessiveHalving(Tournament):
    """Give each round an equal share of the budget, and keep the better arms for the next.

    Unlike Karnin and others', it keeps the samples of earlier rounds, and gives all arms the same
    ones. Where the space has more points than one contest holds, new ones challenge the winner.

    With fidelities, the arms begin at the cheapest, and one in `factor` is promoted to each next.

    Parameters
    ----------
    n_arms : int, optional
        The points in the first round. By default, as many as can have one sample each.
    factor : int, default=2
        Each round keeps one arm in this many.

    References
    ----------
    Karnin, Koren and Somekh (2013), "Almost optimal exploration in multi-armed bandits". The
    survey leaves it out. Also known as sequential halving, or SHA.
    """

    info = MethodInfo(
        "successive-halving", "bandit", noise=True, categorical=True, needs_bounds=True
    )

    factor: int = 2

    def check(self) -> None:
        super().check()
        check_count("factor", self.factor, least=2)

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        if not (cheapest := problem.fidelities.cheapest):
            return (yield from super().run(problem, rng))
        budget = problem.budget or _OPEN_BUDGET
        budget, samples = max(budget - problem.reserve(budget), 1), range(problem.n_samples or 1)
        supply = explore(problem, rng)
        winner: list[Array] = []
        while arms := list(islice(supply, self._arms(problem, budget))):
            left = budget - math.ceil(self._screening(problem, len(arms))[0])
            survivors = yield from promote(np.array(arms), cheapest, samples, self.factor)
            winner = [(yield from self.contest(problem, np.array([*winner, *survivors]), left))]
        return "Every point of the space has been in a contest."

    def affordable_arms(self, problem: Problem, budget: int) -> int:
        def cost(n_arms: int) -> int:
            screening, survivors = self._screening(problem, n_arms)
            return math.ceil(screening) + _cost(self._rounds(problem, survivors, 1))

        most = math.ceil(budget / problem.fidelities.costs[-1])
        return bisect_right(range(1, most + 1), budget, key=cost)

    def _screening(self, problem: Problem, n_arms: int) -> tuple[float, int]:
        """Give the cost of the cheaper fidelities, and the arms that reach the full one."""
        cost = 0.0
        for share in problem.fidelities.costs[:0:-1]:
            cost += n_arms * share * (problem.n_samples or 1)
            n_arms = math.ceil(n_arms / self.factor)
        return cost, n_arms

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


def promote(arms: Array, level: int, samples: range, factor: int) -> Steps[Array]:
    """Keep the best one in `factor` at each fidelity, from some level up to the full one."""
    for cheap in range(level, 0, -1):
        losses = yield Request(arms, samples, level=cheap)
        arms = arms[losses.mean(axis=1).argsort(kind="stable")[: math.ceil(len(arms) / factor)]]
    return arms


def _cost(rounds: list[tuple[int, int]]) -> int:
    before = [0] + [total for _, total in rounds[:-1]]
    return sum(arms * (total - had) for (arms, total), had in zip(rounds, before, strict=True))
