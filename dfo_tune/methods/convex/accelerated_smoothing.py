"""The accelerated random search of Nesterov and Spokoiny (2017), in survey section 4.1.

The restarts are those of O'Donoghue and Candès (2015).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Problem, Steps, evaluate
from dfo_tune.methods.base.endings import DIVERGED
from dfo_tune.methods.parts.descent import Point, diverged, probe
from dfo_tune.methods.parts.local import first_step, negligible
from dfo_tune.methods.parts.retrospective import Retrospective
from dfo_tune.methods.parts.sampled_search import check_schedule, stencil, stencil_model
from dfo_tune.numerics.geometry.directions import free_direction, leaving_direction
from dfo_tune.numerics.geometry.stencils import parabolas
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array

_MEMORY = 0.8  # The weight of the past in the curvature and in the smoothing.
_LONGEST = 4.0  # A step, in units of the smoothing.
_SMOOTHING = 1e-7  # Theory's. A forward difference's bias and its rounding are then both small.
_CAUTION = 0.5  # The share of the theory's long step. The whole is unstable if curvatures vary.


@dataclass(kw_only=True)
class AcceleratedSmoothing(Retrospective):
    """Take short and long steps along random directions, and probe between the two sequences.

    Its cost grows as the root of the condition number, and that of `GaussianSmoothing` as the
    number itself. Under noise it works on a growing sample, as in `SampleAverage`.

    Unlike the published scheme, which is given the greatest and the least curvature, the default
    measures the curvature along each direction, and restarts its momentum when the loss rises. In a
    long run under skewed noise, replicated differences may take over to find the least mean.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last smoothing, as for `TrustRegion`.
    schedule : {"adaptive", "theory"}
        "theory" is the published scheme, with forward differences along Gaussian directions. Its
        smoothing stays at `step`, by default 1e-7.
    curvature, least_curvature : float, optional
        For "theory", bounds on the Hessian's eigenvalues, in variables that are divided by their
        scales: fix those with `x_scale`. The defaults are the Hessian's trace at the start, and 0.

    References
    ----------
    Nesterov and Spokoiny (2017), "Random gradient-free minimization of convex functions". Survey
    section 4.1. Also known as the fast random gradient method.
    """

    info = MethodInfo("accelerated-smoothing", "convex", noise=True)

    schedule: str = "adaptive"
    curvature: float | None = None
    least_curvature: float | None = None

    def check(self) -> None:
        super().check()
        check_schedule(self, ("curvature", "least_curvature"))
        if (self.least_curvature or 0) > (self.curvature or 0):
            raise ValueError("least_curvature needs a curvature that is at least as great.")

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        if self.schedule == "theory" and not problem.noisy:  # Otherwise each stage comes back here.
            return self._run_by_theory(problem, rng)
        return super().run(problem, rng)

    def _run_by_theory(self, problem: Problem, rng: Generator) -> Steps[str]:
        """Follow the paper's method FG, with its theta, gamma, alpha and beta under other names."""
        n, x, smoothing = problem.n, problem.x0, self.step or _SMOOTHING
        greatest, least = self.curvature or (yield from _trace(problem)), self.least_curvature or 0
        rate, theta = 1 / (4 * (n + 4) * greatest), 1 / (16 * (n + 4) ** 2 * greatest)
        far, weight, working = x, greatest, x
        while not diverged(x):
            half = theta * (weight - least) / 2
            share = math.sqrt(half**2 + theta * weight) - half
            y = problem.project(x + share * weight / (weight + share * least) * (far - x))
            weight = (1 - share) * weight + share * least
            direction = rng.standard_normal(n)
            here, there = yield from evaluate([y, problem.project(y + smoothing * direction)])
            if max(here, there) == math.inf:
                x = far = working
                continue
            gradient, working = (there - here) / smoothing * direction, y
            x = problem.project(y - rate * gradient)
            far = problem.project(
                far + share * least / weight * (y - far) - theta / share * gradient
            )
        return DIVERGED

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        n, best = len(x), (yield from probe(x))
        far, age, curvature, mark = x, 0, 0.0, best.loss
        while not negligible(step, x, self.tolerance):
            share = 2 / (2 * n + age)
            y = space.clip(x + share * (far - x))
            direction = _direction(y, space, rng)
            points = space.clip(y + np.outer([0, step, -step], direction))
            losses = yield from evaluate(points)
            if losses.min() < best.loss:
                best = Point(points[losses.argmin()], losses.min())
            length = 0.0
            if losses.max() < math.inf:
                slope, bend = _fit((points[1:] - y).dot(direction), losses[1:] - losses[0])
                curvature = max(bend, _MEMORY * curvature + (1 - _MEMORY) * abs(bend))
                length = -slope / (max(curvature, abs(slope) / (_LONGEST * step)) or 1.0)
                x, age = space.clip(y + length * direction), age + 1
                far = space.clip(far + max(_CAUTION / (n * share), 1.0) * length * direction)
            if losses.max() == math.inf or (age % (2 * n) == 0 and losses[0] >= mark):
                x, far, age, length, mark = best.x, best.x, 0, 0.0, math.inf
            elif age % (2 * n) == 0:
                mark = losses[0]
            step = _MEMORY * step + (1 - _MEMORY) * float(np.linalg.norm(x - y)) * bool(length)


def _trace(problem: Problem) -> Steps[float]:
    """Sum the curvatures along the axes, which bounds the greatest of a convex quadratic."""
    points = stencil(problem, problem.x0, first_step(None, problem.space))
    if (losses := (yield from evaluate(points))).max() == math.inf:
        return 1.0
    return float(np.abs(stencil_model(points, losses)[1]).sum()) or 1.0


def _direction(x: Array, space: Space, rng: Generator) -> Array:
    """Keep to the bounds on which x lies, or try to leave one, in proportion to their number."""
    held = np.count_nonzero((x <= space.lower) | (x >= space.upper))
    draw = leaving_direction if rng.random() * len(x) < held else free_direction
    return draw(x, space.lower, space.upper, rng)


def _fit(offsets: Array, rises: Array) -> tuple[float, float]:
    """Give the slope and the curvature along a line, of which a bound may have cut one side."""
    if offsets.all():
        return parabolas(offsets, rises)  # type: ignore[return-value]
    return rises.sum() / (offsets.sum() or 1.0), 0.0
