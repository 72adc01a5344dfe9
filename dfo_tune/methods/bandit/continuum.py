"""What the bandits with a continuum of arms have in common (survey section 6.4)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dfo_tune.methods.base import Algorithm, Problem, Steps, sample
from dfo_tune.methods.parts.scaling import RelativeScale
from dfo_tune.numerics.statistics.means import RecentMean
from dfo_tune.types import Array

_DEFAULT_BUDGET = 1000


@dataclass(kw_only=True)
class ContinuumBandit(Algorithm):
    """A method that looks at all of a bounded space, and most closely where the loss is low."""

    def default_budget(self, problem: Problem) -> int:
        return _DEFAULT_BUDGET


class ArmSampler:
    """Pulls arms, and gives their losses from the first one, in a unit near the first difference.

    The theory takes losses in [0, 1]. The spread and the noise that are measured here stand in for
    that. A failure counts as the worst loss seen. With seeds, each loss is taken from the start's
    on the same sample, so that arms with different samples can be compared.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._relative = problem, RelativeScale()
        self.low = self.high = self._luck = 0.0
        self.n_pulls, self._squares = 0, RecentMean(1)

    @property
    def noise(self) -> float:
        """The standard deviation of the noise, from the pairs that were compared."""
        return math.sqrt(self._squares.value)

    @property
    def confidence(self) -> float:
        """How far one sample may lie from its mean, given the number of pulls."""
        return self.width(self.noise, 1)

    def width(self, deviation: float, count: int) -> float:
        """Give how far the mean of some samples may lie from the true one."""
        return deviation * math.sqrt(2 * math.log(self.n_pulls + 1) / count)

    def compare(self, first: float, second: float) -> None:
        """Take in two losses whose means are the same, or nearly."""
        self._squares.add((first - second) ** 2 / 2)

    def pull(self, points: Sequence[Array], index: int) -> Steps[list[float]]:
        problem = self._problem
        seeded = problem.noise == "seeded" and problem.noisy
        feasible = problem.project(np.array([problem.x0, *points] if seeded else points))
        losses = (yield from sample(feasible, [index]))[:, 0].tolist()
        if seeded:
            self._luck = luck if (luck := losses.pop(0)) < math.inf else self._luck
            losses = [loss - self._luck for loss in losses]
        self.n_pulls += len(losses)
        scaled = [self._scale(loss) if loss < math.inf else loss for loss in losses]
        return [min(loss, self.high + (self.high - self.low or 1.0)) for loss in scaled]

    def _scale(self, loss: float) -> float:
        loss = self._relative(loss)
        self.low, self.high = min(self.low, loss), max(self.high, loss)
        return loss
