"""The schedules by which SPSA chooses its perturbation and its gain."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from dfo_tune.methods.approximation.calibration import FORGETTING
from dfo_tune.methods.approximation.geometries import TRAVEL
from dfo_tune.methods.base import Problem, Steps
from dfo_tune.numerics.statistics.means import RecentMean
from dfo_tune.types import Array

STEP_DECAY, PERTURBATION_DECAY = 0.602, 0.101  # Spall's exponents for finite budgets.

_STABILITY = 0.1  # Spall's A, as a share of the steps that the budget allows.


class Gains(ABC):
    """Gives the sizes for step k, which counts from 1."""

    def __init__(self, problem: Problem, perturbation: float) -> None:
        self._problem, self._first = problem, perturbation
        self._answer = RecentMean(FORGETTING)

    def prepare(self, k: int, x: Array, samples: Iterator[int]) -> Steps[None]:
        """Make any evaluations that the step needs."""
        yield from ()

    def perturbation(self, k: int, x: Array) -> Array | float:
        return self._first / k**PERTURBATION_DECAY

    def widest_reach(self, perturbation: float) -> float:
        """Give the factor that would widen the perturbation to about a given one."""
        return perturbation / self._first

    @abstractmethod
    def rate(self, k: int, size: float) -> float:
        """Give the factor of an estimate whose norm is `size`."""

    def answer(self, x: Array) -> Array:
        """Take note of an iterate, and give the point to recommend."""
        return self._answer.add(x)

    def _travelled(self) -> float:
        return float(
            np.linalg.norm(self._answer.value - self._problem.x0) * bool(self._answer.count)
        )


class SpallGains(Gains):
    """The gain a / (k + A) ** 0.602 of Spall (1998), whose answer is the last iterate."""

    def __init__(self, problem: Problem, perturbation: float, gain: float) -> None:
        super().__init__(problem, perturbation)
        self._gain, self._delay = gain, _STABILITY * (problem.budget or 0) / 2

    def rate(self, k: int, size: float) -> float:
        return self._gain / (k + self._delay) ** STEP_DECAY

    def answer(self, x: Array) -> Array:
        return x


class NormalizedGains(Gains):
    """Spall's decay of the steps' lengths, whatever the size of the estimates."""

    def __init__(self, problem: Problem, perturbation: float, step: float) -> None:
        super().__init__(problem, perturbation)
        self._step, self._sizes = step, RecentMean(FORGETTING)

    def rate(self, k: int, size: float) -> float:
        n = self._problem.n
        travel = 0.0 if self._problem.space.bounded else TRAVEL * self._travelled() / n
        return max(self._step, travel) / (1 + k / n) ** STEP_DECAY / float(self._sizes.add(size))
