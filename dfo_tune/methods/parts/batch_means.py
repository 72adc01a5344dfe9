"""The entry by which `snowpac` starts its search. Its own samples grow, so it needs no batches."""

from collections.abc import Callable

from numpy.random import Generator

from dfo_tune.methods.base import Problem, Steps
from dfo_tune.types import Array


def in_batches(
    search: Callable[[Array, float], Steps[str]], _: Problem, x: Array, step: float, __: Generator
) -> Steps[str]:
    return search(x, step)
