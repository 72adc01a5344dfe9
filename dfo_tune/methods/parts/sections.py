"""A problem in some of its real variables, each in units of its own size."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dfo_tune.methods.base import Problem
from dfo_tune.methods.parts.scaling import power_of_two
from dfo_tune.problem.spaces.convex import ConvexSpace
from dfo_tune.problem.spaces.section import Section
from dfo_tune.types import Array, Indices

_START_SHARE = 0.1  # A variable that ends near zero keeps this share of its start's size,
_LEAST_SHARE = 0.03  # or after a start of zero, this share of the largest variable's.
_FAR_SHARE = 0.01  # One that has gone far beyond its scale has this share of its value as size.


def sizes(problem: Problem, x: Array, units: Array | float = 1.0) -> Array:
    """Give each variable's size as a power of two, which is at most about its scale in some units.

    Wide bounds give a scale that is far larger than the variable, and than the function's features.
    """
    own = (np.maximum(np.abs(x), _START_SHARE * np.abs(problem.x0)) / units).clip(max=1)
    least = _LEAST_SHARE * own[problem.space.real].max(initial=0) or 1.0
    own = np.where(problem.x0 == 0, np.maximum(own, least), own)
    return power_of_two(np.maximum(own * units, _FAR_SHARE * np.abs(x)))


def section(
    problem: Problem, x: Array, free: Indices, units: Array
) -> tuple[Problem, Callable[[Array], Array]]:
    """Give the problem in the free variables, started at x, and the map back to whole points.

    A convex set is known only by its projection, so it stays as it is.
    """
    if isinstance(problem.space, ConvexSpace):
        return replace(problem, starts=(x,)), np.asarray
    space = Section(problem.space, x, free, units[free])
    rules, start = problem.constraints.on(space, units[free]), x[free] / units[free]
    return replace(problem, space=space, constraints=rules, starts=(start,)), space.lift
