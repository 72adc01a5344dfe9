"""The constrained problems with their starts, and a referee for claims of convergence."""

import math
import zlib
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize

from benchmarks.constrained.designs import DESIGNS, INTEGERS
from benchmarks.constrained.hock_schittkowski import PROBLEMS, Problem

TOLERANCE = 1e-4  # A value is lower if it is so by this times max(|value|, 0.01).
FEASIBLE = 1.01e-6  # Any solver's point counts if it breaks no constraint by more.
NEARBY = 0.01, 0.1  # The referee looks for a lower point within these shares of each variable.

KNOWN = {str(name): problem for name, problem in (PROBLEMS | DESIGNS).items()}
# The rest of Hock and Schittkowski's, less those without constraints, five that S2MPJ lacks, and
# eight that it evaluates slowly.
_LEFT_OUT = 1, 2, 3, 4, 5, 25, 38, 45, 58, 82, 94, 110, 115, 67, 85, 88, 89, 90, 91, 92, 105
HELD_OUT = [str(k) for k in range(1, 120) if k not in {*PROBLEMS, *_LEFT_OUT}]


def is_lower(value: float, than: float) -> bool:
    return value < than - TOLERANCE * max(abs(value), 0.01)


class Task(NamedTuple):
    parts: Callable[..., tuple[float, list[float], list[float]]]  # f, >= 0 and == 0.
    x0: np.ndarray
    low: np.ndarray
    high: np.ndarray
    whole: np.ndarray  # Marks the integers.

    def at(self, x: np.ndarray) -> tuple[float, list[float], list[float]]:
        return self.parts(*np.clip(x, self.low, self.high).tolist())  # COBYLA leaves its bounds.

    def value(self, x: np.ndarray) -> float:
        """Give the objective, or infinity where x is infeasible."""
        f, above, zero = self.at(x)
        misses = [*np.negative(above), *np.abs(zero), *self.low - x, *x - self.high]
        return f if max(misses) <= FEASIBLE else math.inf

    def rules(self, place: Callable = np.asarray) -> list[optimize.NonlinearConstraint]:
        return [
            optimize.NonlinearConstraint(lambda x, i=i: self.at(place(x))[i], 0, high)
            for i, high in [(1, math.inf), (2, 0)]
            if len(self.at(self.x0)[i])
        ]


def _from_cutest(number: str) -> Problem:
    from optiprofiler.problem_libs.s2mpj import s2mpj_load

    p = s2mpj_load(f"HS{number}")

    @lru_cache(64)
    def parts(*x: float) -> tuple[float, list[float], list[float]]:
        x = np.array(x)
        return p.fun(x), [*p.bub - p.aub @ x, *-p.cub(x)], [*p.aeq @ x - p.beq, *p.ceq(x)]

    return Problem(parts, p.x0, math.nan, p.xl, p.xu)


def load(name: str, seed: int) -> Task:
    """Give the published start if the seed is 0, or else a uniform one.

    Where a bound is missing, the draw is within three times the published start's size of it.
    """
    parts, x0, _, low, high = KNOWN.get(name) or _from_cutest(name)
    low, high, x0 = np.array(np.broadcast_arrays(low, high, x0), float)
    whole = np.isin(np.arange(len(x0)), INTEGERS.get(name, ()))
    if seed:
        rng, reach = np.random.default_rng([seed, zlib.crc32(name.encode())]), abs(x0) + 1
        x0 = rng.uniform(
            np.where(low > -math.inf, low, np.minimum(x0, high) - 3 * reach),
            np.where(high < math.inf, high, np.maximum(x0, low) + 3 * reach),
        )
    return Task(parts, np.where(whole, x0.round(), x0).clip(low, high), low, high, whole)


def is_short(task: Task, x: np.ndarray) -> bool:
    """Say whether SLSQP finds a clearly lower point near x, with the integers held or one moved.

    The moved ones only count if the reals need not change.
    """
    size, found = np.where(task.whole, 0, np.maximum(abs(x), 0.01)), []
    for share in NEARBY:

        def place(u: np.ndarray, reach: np.ndarray = share * size) -> np.ndarray:
            return (x + reach * u).clip(task.low, task.high)

        room = (np.array([task.low, task.high]) - x) / np.maximum(share * size, 1e-300)
        unit = share * max(abs(task.value(x)), 0.01)
        u = optimize.minimize(
            lambda u, place=place, unit=unit: task.at(place(u))[0] / unit,
            np.zeros(len(x)),
            method="SLSQP",
            bounds=room.clip(-1, 1).T,
            constraints=task.rules(place),
            options={"ftol": 1e-10},
        ).x
        found.append(place(u))
    steps = np.eye(len(x))[task.whole]
    found.extend(x + np.vstack([steps, -steps]))
    return is_lower(min(map(task.value, found)), task.value(x))
