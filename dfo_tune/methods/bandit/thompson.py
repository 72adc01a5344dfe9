"""Thompson (1933) sampling (survey section 4.2), with the models of Agrawal and Goyal (2013)."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_choice
from dfo_tune.methods.bandit.arms import Arms, FiniteBandit
from dfo_tune.methods.base import MethodInfo, Problem, Strategy
from dfo_tune.types import Array


@dataclass(kw_only=True)
class Thompson(FiniteBandit):
    """Pull each arm with the probability that it is the best.

    Its regret grows as the logarithm of the pulls, and late results do it little harm.

    Unlike Agrawal and Goyal's, it learns the losses' range and each arm's variance, allows for one
    unseen gain (Riou and Honda 2020), and gives every arm a logarithmic number of pulls.

    Parameters
    ----------
    n_arms : int, optional
        As for `UCB`.
    model : {"auto", "gaussian", "bernoulli"}
        "bernoulli" maps the lowest loss seen to 0 and the highest to 1, and counts one in between
        as part of each. "auto" uses it for as long as the losses take only two values.
    schedule : {"adaptive", "theory"}
        "theory" takes the published Gaussian model, whose deviation is the range seen so far.

    References
    ----------
    Thompson (1933), "On the likelihood that one unknown probability exceeds another in view of the
    evidence of two samples". Survey section 4.2. Also known as posterior sampling.
    """

    info = MethodInfo("thompson", "bandit", noise=True, categorical=True, needs_bounds=True)

    model: str = "auto"

    def check(self) -> None:
        super().check()
        check_choice("model", self.model, ["auto", "gaussian", "bernoulli"])

    def start(self, problem: Problem, rng: Generator) -> Strategy:
        return _ThompsonArms(problem, rng, self)


class _ThompsonArms(Arms):
    def __init__(self, problem: Problem, rng: Generator, method: Thompson) -> None:
        super().__init__(problem, rng, method.n_arms)
        self._model, self._theory = method.model, method.schedule == "theory"
        self._values: set[float] = set()

    def learn(self, arm: int, loss: float) -> None:
        if self._model == "auto":
            self._values.add(loss)
            self._model = "auto" if len(self._values) <= 2 else "gaussian"

    def scores(self) -> Array:
        if not self.pulls.all() or self.high == self.low:
            return self.pulls
        means, counts = self.estimates(), self.results()
        if self._model == "gaussian" and self._theory:
            return self.rng.normal(means, (self.high - self.low) / np.sqrt(counts + 1))
        if self._model == "gaussian":  # With an unknown variance, the posterior is Student's.
            luck = self.rng.standard_t(counts + 2) * np.sqrt(self.variances() / counts.clip(1))
            return means + luck - self.rng.beta(1, counts + 1) * self.rare_gain()
        highs = counts * ((means - self.low) / (self.high - self.low)).clip(0, 1)
        return self.rng.beta(1 + highs, 1 + counts - highs)
