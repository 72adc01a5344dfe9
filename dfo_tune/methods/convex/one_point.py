"""Gradient descent with one-point bandit feedback (survey section 4.2.1).

Flaxman, Kalai and McMahan (2005), and with kernels, Bach and Perchet (2016).
"""

from dataclasses import dataclass

from numpy.random import Generator

from dfo_tune.checks import check_count
from dfo_tune.methods.approximation.estimators import OnePointEstimator
from dfo_tune.methods.approximation.geometries import Euclidean
from dfo_tune.methods.approximation.walk import ScheduledApproximation, Walk
from dfo_tune.methods.base import MethodInfo, Problem, Steps


@dataclass(kw_only=True)
class OnePoint(ScheduledApproximation):
    """Evaluate one point on a sphere around the iterate, and step away from it if it did badly.

    It suits online use, where no sample comes twice. Its regret grows more slowly than the steps.

    Unlike Flaxman and others, it subtracts the recent losses' level, which lowers the variance, and
    finds its own steps and radius. A `schedule` with a `gain` gives their steps.

    Parameters
    ----------
    smoothness : int, optional
        The derivatives that the objective has. With it, the sphere's radius is random and a kernel
        cancels their bias. That adds variance, and pays only in long runs.
    step, width, schedule, gain
        As for `MirrorDescent`.

    References
    ----------
    Flaxman, Kalai and McMahan (2005), "Online convex optimization in the bandit setting: gradient
    descent without a gradient". Survey section 4.2.1. Also known as bandit gradient descent, or
    FKM.
    """

    info = MethodInfo("one-point", "convex", noise=True)
    memoryless, streaming, screens, weakness = False, True, False, None

    smoothness: int | None = None

    def check(self) -> None:
        super().check()
        if self.smoothness is not None:
            check_count("smoothness", self.smoothness, least=2)

    def descend(self, problem: Problem, rng: Generator) -> Steps[str]:
        order = self.smoothness and int(self.smoothness)
        estimator = OnePointEstimator(problem, rng, self.width, "sphere", order)
        estimator.decay = 1 / (2 * (order or 2))  # The bias at a kink is linear in the radius.
        return Walk(estimator, self.rule(estimator), Euclidean(problem), self.step).run()
