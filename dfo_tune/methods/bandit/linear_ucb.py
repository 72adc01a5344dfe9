"""Confidence bounds on a linear model of the loss (survey section 4.2).

Auer (2002), in the form of Abbasi-Yadkori, Pál and Szepesvári (2011).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.bandit.arms import Arms, FiniteBandit
from dfo_tune.methods.base import MethodInfo, Problem, Recommendation, RunHistory, Strategy
from dfo_tune.types import Array, Mask

_ARMS = 1024
_RIDGE = 0.01  # The prior on each weight, in observations.
_MOSTLY = 0.9  # Of a prediction. With more from its own pulls, others cannot put an arm right.


@dataclass(kw_only=True)
class LinearUCB(FiniteBandit):
    """Fit one linear model to all arms, and pull the arm whose loss could plausibly be the lowest.

    Each pull tells about every arm, so the regret follows the number of variables, not of arms.

    Unlike OFUL, it estimates the noise and takes the width of one prediction's interval, not of
    the whole model's. An arm whose prediction rests on its own pulls is treated as by `UCB`.

    Parameters
    ----------
    n_arms : int, default=1024
        The points to choose among, if the space has as many.
    squares : bool, default=True
        Give the model each variable's square too. Without them the best arm is always a corner.
    schedule : {"adaptive", "theory"}
        "theory" takes the published width, with the range seen so far. It explores far more.

    References
    ----------
    Abbasi-Yadkori, Pál and Szepesvári (2011), "Improved algorithms for linear stochastic bandits".
    Survey section 4.2. Also known as LinUCB or OFUL.
    """

    info = MethodInfo(
        "linear-ucb", "bandit", noise=True, categorical=True, needs_bounds=True, max_variables=200
    )

    squares: bool = True

    def start(self, problem: Problem, rng: Generator) -> Strategy:
        return _Regressor(problem, rng, self)


class _Regressor(Arms):
    """Recursive least squares, which also keeps each arm's leverage up to date."""

    def __init__(self, problem: Problem, rng: Generator, method: LinearUCB) -> None:
        super().__init__(problem, rng, method.n_arms or _ARMS)
        self._squares, self._theory = method.squares, method.schedule == "theory"
        size = self._describe(problem.x0[None]).shape[1]
        self._inverse, self._weights = np.eye(size) / _RIDGE, np.zeros(size)
        self._features, self._leverages = np.empty((0, size)), np.empty(0)
        self._misfit = self._freedom = self._log_determinant = 0.0

    def _describe(self, points: Array) -> Array:
        centred = 2 * self.problem.space.features(points)[0] - 1
        return np.hstack([np.ones((len(points), 1)), centred, *[centred**2] * self._squares])

    def _catch_up(self) -> None:
        if new := self.points[len(self._features) :]:
            rows = self._describe(np.array(new))
            self._features = np.vstack([self._features, rows])
            self._leverages = np.append(self._leverages, (rows @ self._inverse * rows).sum(axis=1))

    def learn(self, arm: int, loss: float) -> None:
        self._catch_up()
        row = self._features[arm]
        gain, surprise = self._inverse @ row, loss - row @ self._weights
        doubt = 1 + row @ gain
        self._weights += gain * (surprise / doubt)
        self._inverse -= np.outer(gain, gain / doubt)
        self._leverages -= np.square(self._features @ gain) / doubt
        self._misfit, self._freedom = self._misfit + surprise**2 / doubt, self._freedom + 1 / doubt
        self._log_determinant += math.log(doubt)

    def _own_shares(self) -> Array:
        """Give the share of each arm's prediction that comes from its own results."""
        self._catch_up()
        return (self._leverages * self.counts).clip(0, 1)

    def neglected(self) -> Mask:
        return super().neglected() & (self._own_shares() > _MOSTLY)

    def _bounds(self) -> tuple[Array, Array]:
        """Give each arm's predicted loss and its standard error."""
        pooled = (self._misfit + (self.high - self.low or 1.0) ** 2 / 4) / (self._freedom + 1)
        variance = np.maximum(pooled, self._own_shares() * self.variances())
        return self._features @ self._weights, np.sqrt(variance * self._leverages.clip(0))

    def scores(self) -> Array:
        if self.n_pulls < len(self.problem.starts):
            return self.pulls
        predictions, errors = self._bounds()
        level, leverages = math.log(self.n_pulls + 2), self._leverages.clip(0)
        if self._theory:
            radius = math.sqrt(self._log_determinant + 2 * level) / 2 + math.sqrt(_RIDGE)
            widths = (self.high - self.low or 1.0) * radius * np.sqrt(leverages)
        else:
            unseen = self._own_shares() * self.rare_gain() * level * leverages
            widths = np.hypot(math.sqrt(2 * level) * errors, unseen)
        running = np.maximum(self.pulls - self.results(), 0)
        return predictions - widths / np.sqrt(1 + running)

    def recommend(self, history: RunHistory) -> Recommendation | None:
        """Choose by the model, among arms that have not failed."""
        if super().recommend(history) is None:
            return None
        predictions, errors = self._bounds()
        sound = self.working() & (self.counts > 0)
        return Recommendation(self.points[np.where(sound, predictions + errors, math.inf).argmin()])
