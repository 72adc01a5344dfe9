"""Running one method inside another, on losses that the outer one works out."""

import math
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace

from numpy.random import Generator

from dfo_tune.methods.base import Algorithm, Method, Problem, Steps
from dfo_tune.methods.base.nesting import with_losses
from dfo_tune.methods.parts.descent import Point
from dfo_tune.types import Array

_ALLOWANCE = 100  # Times n + 1 points. A stage that takes more is creeping.

Answer = Callable[[Array], Steps[Array]]


def check_inner(method: Method | None, outer: str) -> None:
    """Raise ValueError unless the method that a user has given, if any, can run inside another."""
    if method is None:
        return
    if not isinstance(method, Algorithm) or method.info.structures:
        raise ValueError(
            f"{outer} wraps a sequential method for plain objectives, such as TrustRegion(), "
            f"CMAES() or SPSA(), got {method!r}."
        )
    method.check()


class _SpentError(Exception):
    """Ends a stage that has used its allowance."""


def check_wrapped(name: str, method: Method) -> None:
    """Raise ValueError unless a method can run inside the one named."""
    if not isinstance(method, Algorithm) or method.info.noise or method.info.structures:
        raise ValueError(
            f"{name} wraps a sequential method for plain objectives without noise, such as "
            f"TrustRegion() or MADS(), got {method!r}."
        )
    method.check()


def staged(method: Method, step: float | None, tolerance: float) -> Algorithm:
    """Copy a method with another first and last step, as far as it has such options."""
    assert isinstance(method, Algorithm)
    settings, options = {"step": step, "tolerance": tolerance}, method.get_params()
    return copy(method).set_params(**{k: v for k, v in settings.items() if k in options})


def solve_stage(
    method: Method,
    problem: Problem,
    answer: Answer,
    x: Array,
    step: float,
    tolerance: float,
    rng: Generator,
    allowance: float = _ALLOWANCE,
) -> Steps[Point]:
    """Minimize from x the losses that `answer` gives for rows of points. Give the best."""
    best, left = Point(x, math.inf), allowance * (problem.n + 1)

    def watched(points: Array) -> Steps[Array]:
        nonlocal best, left
        if left <= 0:
            raise _SpentError
        losses = yield from answer(points)
        if losses.min() < best.loss:
            best = Point(points[losses.argmin()], losses.min())
        left -= len(points)
        return losses

    plain = replace(problem.bare(x), noise="none", n_samples=1)
    steps = staged(method, step, tolerance).run(plain, rng)
    with suppress(_SpentError):
        yield from with_losses(steps, watched)
    return best
