"""Noisy objectives whose means are known: Moré and Wild's, and some in many variables."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.optimize import rosen

from benchmarks.smooth import more_wild

Function = Callable[[np.ndarray], float]

LARGEST = 1e100  # Some peers refuse values that are not finite.

# From the residuals, the gap at the start and a generator. Each mean rises with the sum of squares.
NOISES = {
    "relative": lambda r, gap, rng: np.square(r * rng.normal(1, 0.05, len(r))).sum(),
    "absolute": lambda r, gap, rng: np.square(r + rng.normal(0, 0.05, len(r))).sum(),
    "skewed": lambda r, gap, rng: (r @ r) * rng.lognormal(0, 0.5),
    "heavy-tailed": lambda r, gap, rng: r @ r + 1e-3 * gap * rng.standard_t(2.5),
    "rare cost": lambda r, gap, rng: (r @ r) * (1 + 10 * (rng.random() < 0.05)),
}


class Objective(NamedTuple):
    """`gap` gives the share of the start's excess over the minimum that a point has left."""

    fun: Function
    gap: Function
    x0: np.ndarray
    budget: int


def _small(name: str, noise: str, seed: int, budget: int, draws: int) -> Objective:
    problem, rng = more_wild.load(name, seed), np.random.default_rng([seed, draws])
    x0, first = problem.x0, problem.excess(problem.x0)

    def fun(x: np.ndarray) -> float:
        return float(np.fmin(NOISES[noise](problem.residuals(x), first, rng), LARGEST))

    return Objective(fun, lambda x: problem.excess(x) / first, x0, budget * (len(x0) + 1))


def _weights(d: np.ndarray, condition: float) -> np.ndarray:
    return np.geomspace(1, condition, len(d))


SHAPES = {  # Of the offset from the minimum, where each is zero.
    "far sphere": lambda d: d @ d,
    "ellipsoid": lambda d: _weights(d, 100) @ d**2,
    "rotated ellipsoid": lambda d: _weights(d, 100) @ dct(d, norm="ortho") ** 2,
    "cone": lambda d: np.abs(dct(d, norm="ortho")).sum(),
    "Rosenbrock": lambda d: rosen(1 + d / 2),
    "a tenth matters": lambda d: d[::10] @ d[::10] + 0.01 * (d @ d),
    "wells": lambda d: np.log1p(d**2).sum(),
}
MANY_NOISES = {  # From the share of the gap that is left.
    "absolute": lambda share, rng: share + 0.01 * rng.normal(),
    "relative": lambda share, rng: share * rng.normal(1, 0.1),
}


def _large(n: int, name: str, noise: str, seed: int, budget: int, draws: int) -> Objective:
    best = np.random.default_rng([seed, n]).normal(size=n) + 10 * (name == "far sphere")
    first, rng = SHAPES[name](-best), np.random.default_rng([seed, draws])

    def gap(x: np.ndarray) -> float:
        return SHAPES[name](x - best) / first

    def fun(x: np.ndarray) -> float:
        return float(np.fmin(first * MANY_NOISES[noise](gap(x), rng), LARGEST))

    return Objective(fun, gap, np.zeros(n), budget * (n + 1))


_LARGE = [f"{n}, {name}, {noise}" for n in (30, 100) for name in SHAPES for noise in MANY_NOISES]
DEVELOPMENT, REPORT = (
    [f"{name}, {noise}" for noise in NOISES for name in more_wild.NAMES[first::2]] + _LARGE
    for first in (0, 1)
)


def load(name: str, seed: int, budget: int, draws: int) -> Objective:
    """Give a problem. The `seed` chooses its instance, and `draws` only its noise.

    The budget is in units of n + 1 evaluations.
    """
    first, *rest = name.split(", ")
    if first.isdigit():
        return _large(int(first), *rest, seed, budget, draws)
    return _small(first, *rest, seed, budget, draws)
