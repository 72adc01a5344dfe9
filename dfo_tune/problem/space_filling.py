"""A supply of distinct feasible points that cover a bounded space."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from numpy.random import Generator

from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array

_BLOCK = 32  # Points drawn at once. Sobol's sequence is balanced in powers of two.
_SOBOL_DIMENSIONS = 21_201  # The most for which SciPy has direction numbers.
_MISSES_BEFORE_PROJECTING = 100  # Rejection keeps draws uniform, but cannot find a thin set.
_MISSES_BEFORE_GIVING_UP = 200
_DISCRETE_MISSES = 5000  # No projection helps here, but a draw costs little.
_LARGEST_GRID = 100_000  # A grid up to this size is enumerated once draws stop finding new points.


def explore(problem: Problem, rng: Generator, *, sobol: bool = True) -> Iterator[Array]:
    """Give the problem's starts, then random points, until no new feasible one can be found."""
    space, constraints = problem.space, problem.constraints
    seen: set[bytes] = set()

    def accept(point: Array) -> bool:
        if point.tobytes() in seen or not constraints.hold_at(point):
            return False
        seen.add(point.tobytes())
        return True

    enumerable = space.size <= _LARGEST_GRID
    patience = _MISSES_BEFORE_GIVING_UP if space.continuous or enumerable else _DISCRETE_MISSES
    misses, projecting = 0, False
    for point in chain(problem.starts, _draw(problem, rng, sobol)):
        projecting |= bool(space.real.any()) and misses >= _MISSES_BEFORE_PROJECTING
        point = space.snap(constraints.project(point)) if projecting else point
        if accept(point):
            misses = 0
            yield point
        elif (misses := misses + 1) >= patience or len(seen) >= space.size:
            break
    if enumerable and len(seen) < space.size:
        yield from filter(accept, rng.permutation(list(space.grid())))


def _draw(problem: Problem, rng: Generator, sobol: bool) -> Iterator[Array]:
    from scipy.stats import qmc  # Slow to import, and local methods never need it.

    space = problem.space
    sequence = qmc.Sobol(space.n, rng=rng) if sobol and space.n <= _SOBOL_DIMENSIONS else None
    while True:
        unit = rng.random((_BLOCK, space.n)) if sequence is None else sequence.random(_BLOCK)
        yield from space.snap(space.spread(np.asarray(unit)))
