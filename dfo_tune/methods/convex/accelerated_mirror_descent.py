"""Accelerated mirror descent on two-point estimates (survey section 4.2.2).

Dvurechensky, Gasnikov and Gorbunov (2018). They are given the gradient's Lipschitz constant, and
choose a batch size from the noise. Here the curvature is measured, and noise shortens the steps.
"""

from dataclasses import dataclass

from numpy.random import Generator

from dfo_tune.methods.algorithm import Steps
from dfo_tune.methods.approximation.estimators import Estimator
from dfo_tune.methods.approximation.geometries import Euclidean, Geometry
from dfo_tune.methods.approximation.rates import Adaptive, Steady
from dfo_tune.methods.approximation.walk import Walk
from dfo_tune.methods.convex.mirror_descent import Mirrored
from dfo_tune.methods.protocol import MethodInfo
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array


@dataclass(kw_only=True)
class AcceleratedMirrorDescent(Mirrored):
    """Couple short gradient steps with ever longer mirror steps, and probe between the two.

    It beats `MirrorDescent` where the noise is low and some directions are far flatter than others.

    Parameters
    ----------
    points, directions, geometry, step, width
        As for `MirrorDescent`.
    """

    info = MethodInfo("accelerated-mirror-descent", "convex", noise=True)

    def descend(self, problem: Problem, rng: Generator) -> Steps[str]:
        return _Coupling(self.estimator(problem, rng), self.mirror(problem), self.step).run()


class _Coupling(Walk):
    """The walk's own iterate is where it probes; `mirror` takes the long steps."""

    def __init__(self, estimator: Estimator, mirror: Geometry, step: float) -> None:
        problem = estimator.problem
        super().__init__(estimator, Steady(estimator), Euclidean(problem), step)
        self._mirror, self._limit, self._steps = mirror, Adaptive(problem.n), 0

    def move(self, gradient: Array, size: float) -> None:
        self._steps += 1
        n, mirror = len(gradient), self._mirror
        weight = 1 + self._steps / (2 * n)
        safe = self.rule.rate(size, self.geometry.distance(self.step, self.answer))
        distance = mirror.distance(self.step, self.answer)
        rate = self._limit.rate(weight * mirror.size(gradient), distance)
        rate = min(rate, safe) if isinstance(mirror, Euclidean) else rate
        mirror.move(weight * rate * gradient)
        self.geometry.move(min(rate, safe) * gradient)
        self.geometry.move((self.geometry.x - mirror.x) / (n * weight))
