"""Racing: elimination by paired tests on shared samples (a finite-arm bandit)."""

import math
from dataclasses import dataclass

import numpy as np

from dfo_tune.checks import check_between
from dfo_tune.methods.bandit.tournament import Tournament, leader
from dfo_tune.methods.base import MethodInfo, Problem, Steps, sample
from dfo_tune.methods.parts.sampling import fill_failures
from dfo_tune.numerics.statistics.means import worse_than_leader
from dfo_tune.types import Array, Mask

_FIRST_TEST = 3  # Samples before the first test. With two, the variance is anyone's guess.
_GROWTH = 1.3  # Few tests leave each more of the allowed error; many stop sooner.
_RAREST = 0.1  # The chance of the rarest outcome for which a race waits.
_ROUNDING = 1e-6  # As a share of a gap.
_UNSEEN = 2.0  # How far an outcome that has not come may lie, in ranges of those that have.


@dataclass
class Racing(Tournament):
    """Evaluate all arms on the same samples, and drop each once it is surely not the best.

    Unlike the Hoeffding races of Maron and Moore (1994) and F-Race, it needs no range and compares
    means: by a paired t-test, and only once an outcome that has not yet come could not close the
    gap.

    Parameters
    ----------
    n_arms : int, optional
        The points in a race. By default it follows from the budget.
    confidence : float, default=0.9
        The least probability that the best arm is never dropped from a race, unless outcomes that
        come less than one time in ten decide which is best.

    References
    ----------
    Birattari, Stützle, Paquete and Varrentrapp (2002), "A racing algorithm for configuring
    metaheuristics". The survey leaves it out. Also known as successive elimination, of the kind of
    F-Race and irace.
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
                filled = fill_failures(losses, problem)
                out = worse_than_leader(filled, level, problem.n_samples)
                out &= _beyond_surprise(filled, risk, last) | (losses == math.inf).all(axis=1)
                arms, losses = arms[~out], losses[~out]
            if len(arms) == 1 or seen == last:
                return best.point


def _beyond_surprise(losses: Array, risk: float, population: float) -> Mask:
    """Mark the rows whose gap to the leader no outcome that is yet to come could close.

    One of chance p stays away for n samples with a probability under exp(-p n). A few folds are
    too few to wait for it.
    """
    seen, patience = losses.shape[1], -math.log(risk)
    if population <= patience / _RAREST:
        return np.ones(len(losses), bool)
    gaps = losses - losses[best := losses.mean(axis=1).argmin()]
    ranges, means = np.ptp(gaps, axis=1), gaps.mean(axis=1)
    # Equal losses tell nothing of the range, nor do equal gaps, which rounding may blur.
    own = np.ptp(losses, axis=1)
    blank = (np.minimum(own, own[best]) == 0) | (ranges <= _ROUNDING * means)
    chance = patience / seen
    return (chance <= _RAREST) | (~blank & (means > _UNSEEN * ranges * chance))
