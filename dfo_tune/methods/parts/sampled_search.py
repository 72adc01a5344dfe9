"""What the local methods that compare means under noise have in common."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_between, check_choice
from dfo_tune.methods.base import Method, Problem, Recommendation, Steps, sample
from dfo_tune.methods.base.endings import CONVERGED, DIVERGED
from dfo_tune.methods.base.nesting import InnerRun
from dfo_tune.methods.base.protocol import SCHEDULES
from dfo_tune.methods.base.steps import Request
from dfo_tune.methods.parts.descent import diverged
from dfo_tune.methods.parts.local import StepOptions, negligible, scatter
from dfo_tune.methods.parts.noisy_multistart import Restarting
from dfo_tune.methods.parts.sampling import Means
from dfo_tune.methods.parts.scaling import LossScale
from dfo_tune.methods.parts.skewed_noise import toward_mean
from dfo_tune.numerics.geometry.stencils import axis_steps, parabolas
from dfo_tune.numerics.gradients.estimates import regression_gradient
from dfo_tune.numerics.subproblems.quadratic import Quadratic, bounded_step, exact_step
from dfo_tune.types import Array

WIDEN = 1.25  # The factor of a step whose points could not be told apart.

_REAL_STEP, _DISCRETE_STEP = 0.2, 0.35
_TRIES = 2  # Of a start that fails, since that may be rare.
_STRAIGHT = 4.0  # A stencil's odd part over its even part, if the minimum is two steps away.
_RIDGE = 0.1  # Of the greatest height. A bowl that departs less from a plane is not fitted.
_BEND_ERROR = math.sqrt(6)  # The standard error of a second difference, in those of a mean.
_REACH = 2.0  # The longest step from the start, where the bounds allow it.
_WIDEST_UNIT = math.sqrt(2)  # Bounds that set a variable's scale are at most so many units wide.


@dataclass(kw_only=True)
class SampledSearch(StepOptions, Restarting):
    """A method that searches from a point that works, and sees losses of a safe size."""

    @abstractmethod
    def search(self, problem: Problem, x: Array, step: float, rng: Generator) -> Steps[None]:
        """Yield a recommendation after each iteration, until converged."""

    def converged(self, step: float, x: Array) -> bool:
        return negligible(step, x, self.tolerance)

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        step = self.step or (_REAL_STEP if problem.space.continuous else _DISCRETE_STEP)
        yield Recommendation(problem.x0)
        x = yield from _working_start(problem, step, rng)
        return (yield from self._run_from(problem, x, step, rng))

    def _run_from(self, problem: Problem, x: Array, step: float, rng: Generator) -> Steps[str]:
        search = _guarded(self.search(problem, x, step, rng))
        # Of a finite set of samples, it will come to use all.
        return search if problem.n_samples else toward_mean(search, problem, step, rng)


@dataclass(kw_only=True)
class ScheduledSearch(SampledSearch):
    """One that offers its publication's rules too. Those see the losses as they are."""

    constants: ClassVar[tuple[str, ...]] = ()  # The options that only those rules use.

    schedule: str = "adaptive"

    @abstractmethod
    def search_by_theory(
        self, problem: Problem, x: Array, step: float, rng: Generator
    ) -> Steps[None]:
        """Search as `search` does, by the published rules."""

    def check(self) -> None:
        super().check()
        check_schedule(self, self.constants)

    def _run_from(self, problem: Problem, x: Array, step: float, rng: Generator) -> Steps[str]:
        if self.adaptive:
            return super()._run_from(problem, x, step, rng)
        return _guarded(self.search_by_theory(problem, x, step, rng), unit=1.0)


def check_schedule(method: Method, constants: tuple[str, ...]) -> None:
    """Raise ValueError unless a schedule is known, and any of theory's constants suit it."""
    options = method.get_params()
    check_choice("schedule", options["schedule"], SCHEDULES)
    for name in constants:
        if options[name] is not None:
            check_between(name, options[name])
            if options["schedule"] != "theory":
                raise ValueError(f'{name} needs schedule="theory". The default finds its own.')


def _guarded(steps: Steps[None], unit: float = 0.0) -> Steps[str]:
    """Run a search until it converges or diverges, on capped losses in a unit near the first."""
    inner, scale = InnerRun(steps), LossScale(unit)
    for message in inner:
        reply = yield message
        if isinstance(message, Request):
            inner.reply = scale(reply)
        elif isinstance(message, Recommendation) and diverged(message.point):
            return DIVERGED
    return CONVERGED


def _working_start(problem: Problem, step: float, rng: Generator) -> Steps[Array]:
    for attempt in range(_TRIES):
        if (yield from sample([problem.x0], [attempt])).item() < math.inf:
            return problem.x0
    for points in scatter(problem, problem.x0, step, rng):
        if (losses := (yield from sample(points, [0]))).min() < math.inf:
            return points[losses.argmin()]
    raise AssertionError("scatter() has no end")


def longest(step: float, x: Array, problem: Problem) -> float:
    """Keep a step within about half the space, and not far beyond the distance covered."""
    width = float((problem.space.upper - problem.space.lower).max())
    room = max(width / _WIDEST_UNIT, 1.0) / 2
    return min(step, room, _REACH + float(np.abs(x - problem.x0).max()))


def stencil(problem: Problem, x: Array, step: float) -> Array:
    """Give x, a neighbour on each axis, and then a second on each."""
    sides = axis_steps(x, step, problem.space.lower, problem.space.upper)
    return np.vstack([x, problem.project(x + np.vstack([np.diag(side) for side in sides]))])


def downhill(problem: Problem, x: Array, gradient: Array, length: float) -> Array:
    """Step against a gradient. Its part that points out of the feasible set takes no length."""
    move = gradient * (-length / (np.linalg.norm(gradient) or 1.0))
    slide = problem.project(x + move) - x
    return problem.project(x + slide * (length / (np.linalg.norm(slide) or 1.0)))


def plane_gradient(points: Array, values: Array, squares: Array) -> Array:
    """Fit a plane beside a bowl, whose heights are in proportion to some squared distances.

    Where bounds have made a design lopsided, a plane alone would take the curvature for a slope.
    """
    slopes = regression_gradient(points, table := np.column_stack([values, squares]))
    rest, bowl = (table - table.mean(axis=0) - (points - points.mean(axis=0)).dot(slopes)).T
    weight = bowl.dot(bowl) + (_RIDGE * squares.max()) ** 2
    return slopes[:, 0] - max(rest.dot(bowl) / (weight or 1.0), 0.0) * slopes[:, 1]


def stencil_model(points: Array, values: Array) -> tuple[Array, Array]:
    """Give the slope and the curvature along each axis, from a stencil's values.

    A move that a constraint has bent counts by its part along the axis, and without curvature.
    """
    x, n = points[0], points.shape[1]
    moves, rises = (points[1:] - x).reshape(2, n, n), (values[1:] - values[0]).reshape(2, n)
    along = moves.diagonal(axis1=1, axis2=2)
    if np.count_nonzero(moves) == np.count_nonzero(along) == 2 * n and np.diff(along, axis=0).all():
        return parabolas(along, rises)
    return regression_gradient(points, values), np.zeros(n)


def above_noise(bends: Array, error: float) -> Array:
    """Raise second differences of means to their standard error, unless surely negative."""
    least = _BEND_ERROR * error
    return np.where(bends > -2 * least, bends.clip(least), bends)


def diagonal_model(points: Array, means: Means, step: float) -> Quadratic:
    """Give a stencil's parabolas, with no curvature that is mere noise."""
    gradient, bends = stencil_model(points, means.values)
    return Quadratic(gradient, np.diag(above_noise(bends, means.error / step**2)))


def parabola_steps(slopes: Array, bends: Array, length: float) -> Array:
    """Minimize each of some parabolas within a length."""
    bends = np.maximum(bends, np.abs(slopes) / length)
    return -slopes / np.where(bends > 0, bends, 1.0)


def vertex(problem: Problem, points: Array, means: Means, step: float) -> Array:
    """Minimize a stencil's parabolas within it. Under noise, that beats its best point."""
    model = diagonal_model(points, means, step)
    moves = parabola_steps(model.gradient, model.hessian.diagonal(), step)
    return problem.project(points[0] + moves)


def best_guess(problem: Problem, x: Array, points: Array, means: Means, step: float) -> Array:
    """Give the iterate that a stencil has led to, or its vertex if luck may have chosen that."""
    return vertex(problem, points, means, step) if means.rough and problem.space.continuous else x


def straight(means: Means) -> bool:
    """Say whether a stencil's means agree that the minimum is several steps away."""
    ahead, behind = np.split(means.values[1:] - means.values[0], 2)
    odd, even = np.linalg.norm([ahead - behind, ahead + behind], axis=1)
    return bool(odd > _STRAIGHT * even)


def model_step(
    problem: Problem, x: Array, model: Quadratic, radius: float, axes: Array | None = None
) -> tuple[Array, float]:
    """Minimize a model within a ball along some axes. Give the point and the expected decrease."""
    axes, space = np.eye(len(x)) if axes is None else axes, problem.space
    s = bounded_step(exact_step, model.along(axes), radius, axes, space.lower - x, space.upper - x)
    trial = problem.project(x + axes.dot(s))
    return trial, -model(trial - x)
