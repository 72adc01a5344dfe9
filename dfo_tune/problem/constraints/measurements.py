"""The constraints that an objective measures, and the cheap ones that a method treats so too."""

import math
from collections.abc import Sequence
from dataclasses import astuple, replace
from functools import cached_property
from typing import Any

import numpy as np

from dfo_tune.problem.constraints.algebraic import Constraints
from dfo_tune.problem.constraints.implied import implied_equalities, points_needed
from dfo_tune.problem.constraints.kinds import TOLERANCE, MeasuredConstraint, tolerance_units
from dfo_tune.problem.constraints.rules import Sides
from dfo_tune.types import Array

_LOOKS = 10  # For implied equalities. A search may take a while to cross them.


class Measurements:
    """Turns what a call returned into the rows that methods see, which hold at zero or below.

    The inequalities come first. The equalities are scaled to one tolerance, and follow twice, less
    that: as they are, and then negated. A *barrier*, which is unrelaxable or unquantified, has no
    row.

    Attributes
    ----------
    relaxed : Constraints
        Cheap constraints that add their rows. They must have been evaluated.
    slack : ndarray
        How far each row may pass zero. It is a tolerance for the inequalities that the first calls
        show to be equalities, until a call meets them with room to spare, and else zero.
    """

    def __init__(self, kinds: Sequence[MeasuredConstraint], relaxed: Constraints) -> None:
        self.kinds, self.relaxed = kinds, relaxed
        limits = [(each.lb, each.ub) if each.quantified else (1, math.inf) for each in kinds]
        self._sides = Sides(*np.reshape(limits, (-1, 2)).astype(float).T)
        soft = np.array([each.relaxable and each.quantified for each in kinds], bool)
        self._soft = soft[self._sides.sources]
        self._equal = np.concatenate([self._sides.equal[self._soft], relaxed.equal])
        self.n_equalities = int(self._equal.sum())
        self.n_rows = len(self._equal) + self.n_equalities
        self.slack, self._seen = np.zeros(self.n_rows), dict[bytes, Array]()

    @cached_property
    def _units(self) -> Array:
        """The factors of the equalities' tolerances."""
        own = np.array([each.tolerance / TOLERANCE for each in self.kinds])[self._sides.sources]
        return np.append(own[self._soft], self.relaxed.units)[self._equal]

    def widened_kinds(self) -> list[MeasuredConstraint]:
        """Give the measured constraints, with their slack added to their limits."""
        sources = self._sides.sources[self._soft & ~self._sides.equal]
        slack = np.zeros(len(self.kinds))
        slack[sources] = self.slack[: len(sources)]
        pairs = zip(self.kinds, slack.tolist(), strict=True)
        return [replace(each, lb=each.lb - by, ub=each.ub + by) for each, by in pairs]

    def rows(self, point: Array, measured: Sequence[float]) -> Array:
        own = self._sides(np.array(measured, float))[self._soft]
        values = np.concatenate([own, self.relaxed.values(point)])
        gaps = values[self._equal] / self._units
        self._find_implied(point, inequalities := values[~self._equal])
        return np.concatenate([inequalities, gaps - TOLERANCE, -gaps - TOLERANCE])

    def _find_implied(self, point: Array, rows: Array) -> None:
        slack, needed = self.slack[: len(rows)], points_needed(len(point))
        if (implied := slack > 0).any() and (rows < -slack)[implied].all():
            slack[:] = 0.0
        if len(self._seen) < _LOOKS * needed and np.isfinite(rows).all():
            self._seen[point.tobytes()] = rows
            if len(self._seen) % needed == 0:
                sizes = np.abs(table := np.array([*self._seen.values()])).max(axis=0)
                found = implied_equalities(table) & ~implied
                slack[found] = TOLERANCE * tolerance_units(sizes, sizes)[found]

    def breach(self, measured: Sequence[float]) -> float:
        """Give the most by which a barrier is broken, which is NaN if that is not known."""
        return float(self._sides(np.array(measured, float))[~self._soft].max(initial=0.0))

    def describe(self) -> Any:
        """Give plain data that identifies them, which is nothing for the usual kind."""
        usual = all(each == MeasuredConstraint() for each in self.kinds)
        return None if usual else [[float(field) for field in astuple(each)] for each in self.kinds]
