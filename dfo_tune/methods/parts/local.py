"""What the local methods for objectives without noise have in common."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_between
from dfo_tune.methods.base import Algorithm, Method, Problem, Steps, evaluate
from dfo_tune.methods.base.endings import CONVERGED, DIVERGED
from dfo_tune.methods.base.nesting import map_points
from dfo_tune.methods.parts.descent import Descent, diverged
from dfo_tune.methods.parts.scales.rebalancing import better_units
from dfo_tune.problem.spaces.section import Section
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array

_ROUNDING = 1e-13  # A model needs a few digits more than tell two points apart.
_GRAIN = 2.0**-12  # Of the tolerance.
_FIRST_CHECK = 20  # Times n + 1 evaluations. Checking the scales then adds a tenth at most.
_SCALED_VARIABLES = 2000  # A check holds 2 n points of n coordinates.
_REAL_STEP = 0.1
_DISCRETE_STEP = 0.35  # A shorter step may not reach the next value of a discrete parameter.
_SCATTERED, _WIDEST_SCATTER = 4, 100.0  # The points in a round, and their greatest deviation.


def first_step(step: float | None, space: Space) -> float:
    """Give the user's first step, or the default for a space."""
    return step or (_REAL_STEP if space.continuous else _DISCRETE_STEP)


def negligible(step: float, x: Array, tolerance: float) -> bool:
    """Say whether a step is within a tolerance, or would be lost in the rounding of x."""
    return step <= tolerance or step <= _ROUNDING * math.sqrt(x.dot(x))


def rounding(origin: Array, space: Space, tolerance: float) -> Callable[[Array], Array]:
    """Give a map that rounds points far below a tolerance, but leaves a bound as it is.

    In floating point, a step forward and a step back need not return to the same point.
    """
    grain = _GRAIN * min(max(tolerance, _ROUNDING), StepOptions.tolerance)

    def rounded(x: Array) -> Array:
        near = space.clip(origin + grain * np.round((x - origin) / grain))
        return np.where((x <= space.lower) | (x >= space.upper), x, near)

    return rounded


@dataclass(kw_only=True)
class StepOptions(Method):
    """The options of a method that ends when its steps are tiny."""

    step: float | None = None
    tolerance: float = 1e-8

    def check(self) -> None:
        check_between("tolerance", self.tolerance)
        if self.step is not None:
            check_between("step", self.step)


@dataclass(kw_only=True)
class Descending(StepOptions, Algorithm):
    """A method that descends from a point, with a `Descent` between it and the problem.

    Unless it `learns_scales` itself, they are checked now and then, and it starts again if they
    are uneven.
    """

    learns_scales: ClassVar[bool] = False

    @abstractmethod
    def _steps(
        self, x: Array, step: float, units: Array, problem: Problem, rng: Generator
    ) -> Steps[None]:
        """Search from `x`, which must be the first point asked for, until converged."""

    def _patience(self, problem: Problem) -> float:
        """Give the evaluations after which the steps are left for `_confirm` to finish."""
        return math.inf

    def _confirm(self, problem: Problem, x: Array) -> Steps[None]:
        """Make any further test of the point at which the steps have ended."""
        yield from ()

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        x, step, units = problem.x0, first_step(self.step, problem.space), np.ones(problem.n)
        fixed = self.learns_scales or not problem.space.continuous or problem.n > _SCALED_VARIABLES
        due = first = math.inf if fixed else _FIRST_CHECK * (problem.n + 1)
        while True:
            descent, better = Descent(problem, x, self._steps(x, step, units, problem, rng)), None
            while not descent.over and better is None:
                yield from descent.advance()
                descent.over |= descent.evaluations >= self._patience(problem)
                # Uneven scales can look like convergence before the first check is due.
                early = descent.over and not descent.cut_short and due == first < math.inf
                if early or (descent.evaluations >= due and not descent.over):
                    better = yield from better_units(problem, descent.best, step, units)
                    due *= 4 if better is None else 1.5
            if diverged(descent.best.x):
                return DIVERGED
            moved = np.abs(descent.best.x - x).max() > math.sqrt(self.tolerance)
            if better is not None:
                units = better
            elif not (descent.cut_short or (descent.projected and moved)):
                yield from self._confirm(problem, descent.best.x)
                return CONVERGED
            x = descent.best.x
            if descent.best.loss == math.inf:
                x = yield from find_working_point(problem, x, step, rng)


@dataclass(kw_only=True)
class LocalMethod(Descending):
    """One that needs only losses and bounds.

    If it `revisits` points, they are rounded, so that the history knows them again.
    """

    revisits: ClassVar[bool] = False

    @abstractmethod
    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        """Search from `x`, which must be the first point asked for, until converged."""

    def _steps(
        self, x: Array, step: float, units: Array, problem: Problem, rng: Generator
    ) -> Steps[None]:
        space = Section(problem.space, x, np.arange(problem.n), units)
        steps = self.descend(x / units, step, space, rng)
        if self.revisits:
            steps = map_points(rounding(x / units, space, self.tolerance), steps)
        return steps if (units == 1).all() else map_points(space.lift, steps)


def scatter(problem: Problem, x: Array, step: float, rng: Generator) -> Iterator[Array]:
    """Give rounds of random points, ever further from x."""
    widest = min(_WIDEST_SCATTER, (problem.space.upper - problem.space.lower).max() / 2)
    while True:
        yield problem.project(x + step * rng.standard_normal((_SCATTERED, problem.n)))
        step = min(2 * step, widest)


def find_working_point(problem: Problem, x: Array, step: float, rng: Generator) -> Steps[Array]:
    """Give the first point that does not fail, of those scattered around one that does."""
    rounds = scatter(problem, x, step, rng)
    while True:
        losses = yield from evaluate(points := next(rounds), enough=math.inf)
        if losses[-1] < math.inf:
            return points[len(losses) - 1]
