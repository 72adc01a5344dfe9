"""The loop of stochastic approximation (survey algorithms 6, 7 and 9)."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from numpy.random import Generator

from dfo_tune.checks import check_between, check_choice
from dfo_tune.methods.approximation.calibration import FORGETTING, Agreement, calibrates
from dfo_tune.methods.approximation.estimators import GradientEstimator
from dfo_tune.methods.approximation.geometries import Geometry
from dfo_tune.methods.approximation.rates import DECAYS, Adaptive, Scheduled, Steady, StepRule
from dfo_tune.methods.base import Problem, Recommendation, Steps, sample
from dfo_tune.methods.base.endings import DIVERGED
from dfo_tune.methods.parts.descent import diverged
from dfo_tune.methods.parts.noisy_multistart import Restarting
from dfo_tune.methods.parts.skewed_noise import Weakness, toward_mean
from dfo_tune.numerics.statistics.means import RecentMean
from dfo_tune.types import Array

_CHECK_INTERVAL = 16  # Steps between checks for divergence.


@dataclass
class Walk:
    """Any estimator, step rule and geometry, with a mean of the recent iterates as the answer."""

    estimator: GradientEstimator
    rule: StepRule
    geometry: Geometry
    step: float

    def __post_init__(self) -> None:
        self.answer, self._mean = self.geometry.x, RecentMean(FORGETTING)
        self.agreement = Agreement(self.estimator.problem, self.estimator.per_gradient)

    def advance(self) -> Steps[None]:
        geometry = self.geometry
        yield from self.rule.prepare(geometry.x)
        gradient = yield from self.estimator.gradient(geometry.x)
        if self.estimator.refuge is not None:
            geometry.place(self.estimator.refuge)
        elif size := geometry.size(gradient):
            self.move(gradient, size)
        self.answer = self.estimator.problem.project(self._mean.add(self.iterate()))

    def move(self, gradient: Array, size: float) -> None:
        distance = self.geometry.distance(self.step, self.answer)
        x, rate = self.geometry.x, self.rule.rate(size, distance) * self.agreement.factor
        self.geometry.move(rate * gradient)
        if rate and self.estimator.independent and not self.rule.given:
            self.agreement.observe((self.geometry.x - x) / rate)

    def iterate(self) -> Array:
        """Give the point that the answer averages."""
        return self.geometry.x

    def run(self) -> Steps[str]:
        while not diverged(self.answer):
            for _ in range(_CHECK_INTERVAL):
                yield from self.advance()
                yield Recommendation(self.answer)
        return DIVERGED


@dataclass(kw_only=True)
class GradientWalk(Restarting):
    """A method that steps against gradient estimates, in constant time and memory for each."""

    memoryless, tolerated_scale = True, 4.0
    weakness: ClassVar[Weakness | None] = "skewness"  # None spares it the test's far points.

    step: float = 0.2

    @abstractmethod
    def descend(self, problem: Problem, rng: Generator) -> Steps[str]:
        """Search from the start, which has been evaluated."""

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        yield Recommendation(problem.x0)
        yield from sample([problem.x0], [0])
        steps = self.descend(problem, rng)
        # A pair that shares its seed shares a rare cost too, and the steps average out the rest.
        independent = problem.noise == "random" and not problem.n_samples
        if self.weakness and self.adaptive and independent:
            steps = toward_mean(steps, problem, self.step, rng, self.weakness)
        return (yield from steps)


@dataclass(kw_only=True)
class Approximation(GradientWalk):
    """One whose estimates have a width."""

    width: float = 0.15

    def check(self) -> None:
        check_between("step", self.step)
        check_between("width", self.width)


@dataclass(kw_only=True)
class ScheduledApproximation(Approximation):
    """One whose step rule is an option."""

    schedule: str = "adaptive"
    gain: float | None = None

    def check(self) -> None:
        super().check()
        check_choice("schedule", self.schedule, ["adaptive", *DECAYS])
        if self.gain is None and DECAYS.get(self.schedule):
            raise ValueError(
                f"schedule={self.schedule!r} needs a gain. Give one, or use 'adaptive'."
            )
        if self.gain is not None:
            check_between("gain", self.gain)
            if self.adaptive:
                raise ValueError(f"A gain needs a schedule. Choose from {', '.join(DECAYS)}.")

    def rule(self, estimator: GradientEstimator) -> StepRule:
        if self.gain is not None:
            return Scheduled(self.gain, DECAYS[self.schedule])
        if self.schedule == "constant":
            return Steady(estimator)
        problem = estimator.problem
        return Adaptive(problem, estimator.per_gradient if calibrates(problem) else None)
