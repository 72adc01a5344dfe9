"""Hyperband, of Li and others (2018), over fidelities or samples."""

import math
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_count
from dfo_tune.methods.bandit.successive_halving import promote
from dfo_tune.methods.bandit.tournament import DEFAULT_BUDGET, leader
from dfo_tune.methods.base import Algorithm, MethodInfo, Problem, Steps, sample
from dfo_tune.methods.parts.sampling import fill_failures
from dfo_tune.problem.space_filling import explore
from dfo_tune.types import Array


@dataclass(kw_only=True)
class Hyperband(Algorithm):
    """Run successive halving in brackets, from many arms judged early to a few judged in full.

    An arm whose first samples mislead is dropped in the first bracket, but can win a later one.

    The resource is the fidelity, with a round at each, or else the number of samples. Unlike Li and
    others', it gives all arms the same samples, and lets old arms into later brackets once the
    space has no new ones.

    Parameters
    ----------
    max_samples : int, optional
        The samples that a bracket's winner gets. The default is all of a finite set, or else one
        with fidelities, and without them what the budget pays for. Among endless samples it grows
        after each round of brackets.
    factor : int, default=3
        Each round keeps one arm in this many, and gives it the next fidelity, or this many times
        the samples.

    References
    ----------
    Li and others (2018), "Hyperband: a novel bandit-based approach to hyperparameter optimization".
    The survey leaves it out.
    """

    info = MethodInfo("hyperband", "bandit", noise=True, categorical=True, needs_bounds=True)

    max_samples: int | None = None
    factor: int = 3

    def check(self) -> None:
        check_count("factor", self.factor, least=2)
        if self.max_samples is not None:
            check_count("max_samples", self.max_samples)

    def default_budget(self, problem: Problem) -> int:
        return DEFAULT_BUDGET

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        supply, most = explore(problem, rng), self._most(problem)
        drawn: list[Array] = []
        winners: list[Array] = []
        while True:
            top, known = problem.fidelities.cheapest or self._top(most), len(drawn)
            for halvings in range(top, -1, -1):
                size = math.ceil((top + 1) / (halvings + 1) * self.factor**halvings)
                drawn += (arms := list(islice(supply, size)))
                if len(arms) < size:  # The space is used up, so old arms get another chance.
                    old = rng.permutation(len(drawn) - len(arms))
                    arms = list(islice(chain(arms, (drawn[i] for i in old)), size))
                if not arms:
                    return "No feasible point was found."
                winner = yield from self._bracket(problem, np.array(arms), most, halvings, winners)
                finalists = np.array([*winners, winner])
                yield (
                    best := leader(finalists, (yield from sample(finalists, range(most))), problem)
                )
                winners = [best.point]
            if problem.n_samples is None:
                most *= int(self.factor)
            elif len(drawn) == known:
                return "Every point of the space has been in a bracket."

    def _bracket(
        self, problem: Problem, arms: Array, most: int, halvings: int, winners: list[Array]
    ) -> Steps[Array]:
        if problem.fidelities.cheapest:
            arms, halvings = (yield from promote(arms, halvings, range(most), self.factor)), 0
        for left in range(halvings, -1, -1):
            losses = yield from sample(arms, range(max(round(most / self.factor**left), 1)))
            if not winners:
                yield leader(arms, losses, problem)
            order = fill_failures(losses, problem).mean(axis=1).argsort(kind="stable")
            arms = arms[order[: math.ceil(len(arms) / self.factor)]]
        return arms[0]

    def _top(self, most: int) -> int:
        return math.floor(math.log(most + 0.5, self.factor))

    def _most(self, problem: Problem) -> int:
        """One round of brackets takes about most * (top + 1) ** 2 evaluations."""
        most, budget = 1, 0 if problem.fidelities.cheapest else problem.budget or DEFAULT_BUDGET
        while most * (self._top(most) + 1) ** 2 < budget:
            most += 1
        limit = problem.n_samples or math.inf
        return int(min(self.max_samples or problem.n_samples or most, limit))
