"""The skeleton of the elimination bandits: contests among drawn sets of arms."""

from abc import abstractmethod
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_count
from dfo_tune.methods.base import Algorithm, Problem, Recommendation, Steps
from dfo_tune.methods.parts.sampling import fill_failures
from dfo_tune.numerics.statistics.means import mean_and_stderr
from dfo_tune.problem.space_filling import explore
from dfo_tune.types import Array

# A run whose budget is not known may end at any time, so its contests start small and double.
_FIRST_BUDGET, DEFAULT_BUDGET = 30, 300


@dataclass
class Tournament(Algorithm):
    """Hold a contest among drawn arms. While budget remains, new arms challenge its winner."""

    n_arms: int | None = None

    @abstractmethod
    def affordable_arms(self, problem: Problem, budget: int) -> int:
        """Give the number of arms with which one contest fits a budget."""

    @abstractmethod
    def contest(self, problem: Problem, arms: Array, budget: int) -> Steps[Array]:
        """Find the best of some arms."""

    def check(self) -> None:
        if self.n_arms is not None:
            check_count("n_arms", self.n_arms, least=2)

    def default_budget(self, problem: Problem) -> int:
        return DEFAULT_BUDGET

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        one_contest = problem.space.size <= (self.n_arms or _FIRST_BUDGET)
        budget = problem.budget or (DEFAULT_BUDGET if one_contest else _FIRST_BUDGET)
        supply = explore(problem, rng)
        winner: list[Array] = []
        while challengers := list(islice(supply, self._arms(problem, budget) - len(winner))):
            winner = [(yield from self.contest(problem, np.array(winner + challengers), budget))]
            budget = problem.budget or min(2 * budget, DEFAULT_BUDGET)
        return "The best of all the points in the space has been found."

    def _arms(self, problem: Problem, budget: int) -> int:
        return int(self.n_arms or max(2, self.affordable_arms(problem, budget)))


def leader(arms: Array, losses: Array, problem: Problem) -> Recommendation:
    """Recommend the arm with the least mean loss."""
    best = fill_failures(losses, problem).mean(axis=1).argmin()
    return Recommendation(arms[best], *mean_and_stderr(losses[best]))
