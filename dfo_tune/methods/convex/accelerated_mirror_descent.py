"""Accelerated mirror descent on two-point estimates (survey section 4.2.2).

Gorbunov, Dvurechensky and Gasnikov (2022).
"""

import math
from dataclasses import dataclass
from itertools import count

from numpy.random import Generator

from dfo_tune.methods.approximation.estimators import GradientEstimator
from dfo_tune.methods.approximation.geometries import Euclidean, Geometry
from dfo_tune.methods.approximation.rates import Adaptive, Steady
from dfo_tune.methods.approximation.theory import Published, forward_slope, units
from dfo_tune.methods.approximation.walk import Walk
from dfo_tune.methods.base import MethodInfo, Problem, Recommendation, Steps
from dfo_tune.methods.base.endings import DIVERGED
from dfo_tune.methods.convex.mirror_descent import Mirrored
from dfo_tune.methods.parts.descent import diverged
from dfo_tune.numerics.gradients.estimates import sphere
from dfo_tune.types import Array


@dataclass(kw_only=True)
class AcceleratedMirrorDescent(Published, Mirrored):
    """Couple short gradient steps with ever longer mirror steps, and probe between the two.

    It beats `MirrorDescent` where the noise is low and some directions are far flatter than others.

    Unlike Gorbunov and others, who are given the curvature and a batch size for the noise, it
    measures the curvature and lets noise shorten its steps. `schedule="theory"` is their rule.

    Parameters
    ----------
    points, directions, geometry, step, width
        As for `MirrorDescent`.
    schedule : {"adaptive", "theory"}
        "theory" is the paper's Euclidean method. Each step takes `points / 2` samples of one
        forward difference, whose `width` is fixed and should be small.
    curvature : float, optional
        For "theory": the gradient's Lipschitz constant, in the units of `x`.

    References
    ----------
    Gorbunov, Dvurechensky and Gasnikov (2022), "An accelerated method for derivative-free smooth
    stochastic convex optimization". Survey section 4.2.2. Also known as ARDFDS.
    """

    info = MethodInfo("accelerated-mirror-descent", "convex", noise=True)

    curvature: float | None = None

    def check(self) -> None:
        super().check()
        self.check_constants("curvature")
        if self.curvature and (self.points == 1 or self.geometry not in ("auto", "euclidean")):
            raise ValueError("schedule='theory' needs pairs of points and the Euclidean geometry.")

    def descend(self, problem: Problem, rng: Generator) -> Steps[str]:
        if self.curvature:
            return self._as_published(problem, rng, self.curvature * units(problem).max() ** 2)
        return _Coupling(self.estimator(problem, rng), self.mirror(problem), self.step).run()

    def _as_published(self, problem: Problem, rng: Generator, curvature: float) -> Steps[str]:
        """Probe at x, between the gradient steps y and the mirror steps z."""
        n, batch, y, z = problem.n, int(self.points) // 2, problem.x0, problem.x0
        for k in count():
            x = problem.project(y + 2 / (k + 2) * (z - y))
            e, slope = sphere(rng, n) / math.sqrt(n), 0.0
            for index in range(1 + k * batch, 1 + (k + 1) * batch):
                slope += (yield from forward_slope(problem, x, e, self.width, index)) / batch
            y = problem.project(x - slope * e / (2 * curvature))
            z = problem.project(z - slope * e * (k + 2) / (96 * n * curvature))
            yield Recommendation(y)
            if diverged(y):
                break
        return DIVERGED


class _Coupling(Walk):
    """The walk's own iterate is where it probes; `mirror` takes the long steps."""

    def __init__(self, estimator: GradientEstimator, mirror: Geometry, step: float) -> None:
        problem = estimator.problem
        super().__init__(estimator, Steady(estimator), Euclidean(problem), step)
        self._mirror, self._limit, self._steps = mirror, Adaptive(problem), 0

    def move(self, gradient: Array, size: float) -> None:
        self._steps += 1
        n, mirror = len(gradient), self._mirror
        weight = 1 + self._steps / (2 * n)
        safe = self.rule.rate(size, self.geometry.distance(self.step, self.answer))
        distance = mirror.distance(self.step, self.answer)
        rate = self._limit.rate(weight * mirror.size(gradient), distance)
        rate = min(rate, safe) if isinstance(mirror, Euclidean) else rate
        x, short = self.geometry.x, min(rate, safe) * self.agreement.factor
        mirror.move(weight * rate * gradient)
        self.geometry.move(short * gradient)
        if short:
            self.agreement.observe((self.geometry.x - x) / short)
        self.geometry.move((self.geometry.x - mirror.x) / (n * weight))
