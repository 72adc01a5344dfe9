"""Racing: elimination by paired tests on shared samples (a finite-arm bandit, survey section 4.2).

After Maron and Moore (1994) and Birattari et al. (2002), with Student's t as the test.
"""

import math
from dataclasses import dataclass

import numpy as np

from dfo_tune.checks import check_between
from dfo_tune.methods.algorithm import Steps, sample
from dfo_tune.methods.bandit.tournament import Tournament, fill_failures, leader
from dfo_tune.methods.protocol import MethodInfo
from dfo_tune.numerics.statistics import worse_than_leader
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array

_FIRST_TEST = 3  # Samples before the first test. With two, the variance is anyone's guess.
_GROWTH = 1.3  # Few tests leave each more of the allowed error; many stop sooner.


@dataclass
class Racing(Tournament):
    """Evaluate all arms on the same samples, and drop each once it is surely not the best.

    Parameters
    ----------
    n_arms : int, optional
        The points in a race. By default it follows from the budget.
    confidence : float, default=0.9
        The least probability that the best arm is never dropped from a race, if the differences
        between arms are about normal and about equally variable.
    """

    info = MethodInfo("racing", "bandit", noise=True, categorical=True, needs_bounds=True)

    confidence: float = 0.9

    def check(self) -> None:
        super().check()
        check_between("confidence", self.confidence, 0, 1)

    def affordable_arms(self, problem: Problem, budget: int) -> int:
        if problem.space.size * _FIRST_TEST <= budget:
            return int(problem.space.size)
        return budget // min(problem.n_samples or math.isqrt(budget), math.isqrt(budget))

    def contest(self, problem: Problem, arms: Array, budget: int) -> Steps[Array]:
        last = problem.n_samples or math.inf
        risk = (1 - self.confidence) / max(len(arms) - 1, 1)  # Any rival might drop the best arm.
        losses = np.empty((len(arms), 0))
        tests, next_test = 0, _FIRST_TEST
        while True:
            losses = np.hstack([losses, (yield from sample(arms, [losses.shape[1]]))])
            yield (best := leader(arms, losses, problem))
            seen = losses.shape[1]
            if len(arms) > 1 and next_test <= seen < last:
                tests, next_test = tests + 1, math.ceil(seen * _GROWTH)
                level = risk / (tests * (tests + 1))  # These sum to the risk.
                out = worse_than_leader(fill_failures(losses, problem), level, problem.n_samples)
                arms, losses = arms[~out], losses[~out]
            if len(arms) == 1 or seen == last:
                return best.point
