"""Confidence bounds that heed each arm's variance (survey section 4.2).

Auer, Cesa-Bianchi and Fischer (2002), with the bound of Audibert, Munos and Szepesvári (2009).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_between
from dfo_tune.methods.bandit.arms import Arms, FiniteBandit
from dfo_tune.methods.base import MethodInfo, Problem, Strategy
from dfo_tune.types import Array

_THEORY_LEVEL, _THEORY_RANGE = 1.2, 3.0  # The factors of their regret bound.


@dataclass(kw_only=True)
class UCB(FiniteBandit):
    """Pull the arm whose mean loss could plausibly be the lowest.

    Its regret grows as the logarithm of the pulls. Losses may have any range.

    Unlike UCB-V, it learns the losses' range, allows for an unseen gain of the size that others
    had instead of three ranges, and gives every arm a logarithmic number of pulls.

    Parameters
    ----------
    n_arms : int, optional
        The points to choose among. By default, all of a space that has at most 100; otherwise
        their number grows as the root of the pulls.
    exploration : float, default=1
        A factor of the logarithm in the bound.
    schedule : {"adaptive", "theory"}
        "theory" takes the published bound, with the range seen so far. It explores far more.

    References
    ----------
    Audibert, Munos and Szepesvári (2009), "Exploration-exploitation tradeoff using variance
    estimates in multi-armed bandits". Survey section 4.2. Also known as upper confidence bounds,
    here UCB-V.

    Examples
    --------
    >>> from dfo_tune import Optimizer
    >>> rng, failure_rates = np.random.default_rng(0), {"a": 0.5, "b": 0.2, "c": 0.6}
    >>> bandit = Optimizer({"arm": list(failure_rates)}, method="ucb", noise="random", seed=0)
    >>> for _ in range(500):
    ...     trial = bandit.ask()
    ...     bandit.tell(trial, rng.random() < failure_rates[trial.x["arm"]])
    >>> bandit.result().x
    {'arm': 'b'}
    """

    info = MethodInfo("ucb", "bandit", noise=True, categorical=True, needs_bounds=True)

    exploration: float = 1.0

    def check(self) -> None:
        super().check()
        check_between("exploration", self.exploration)

    def start(self, problem: Problem, rng: Generator) -> Strategy:
        return _UCBArms(problem, rng, self)


class _UCBArms(Arms):
    def __init__(self, problem: Problem, rng: Generator, method: UCB) -> None:
        super().__init__(problem, rng, method.n_arms)
        self._exploration, self._theory = method.exploration, method.schedule == "theory"

    def scores(self) -> Array:
        """Count running pulls too, so that several workers spread over the arms."""
        if not self.pulls.all() or self.high == self.low:
            return self.pulls
        level = self._exploration * math.log(self.n_pulls + 1) / self.pulls
        squared = 2 * self.variances() * level
        if self._theory:
            reach = _THEORY_RANGE * (self.high - self.low) * _THEORY_LEVEL * level
            return self.estimates() - np.sqrt(_THEORY_LEVEL * squared) - reach
        return self.estimates() - np.sqrt(squared + (self.rare_gain() * level) ** 2)
