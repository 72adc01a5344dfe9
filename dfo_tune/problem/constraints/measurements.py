"""The constraints that an objective measures, and the cheap ones that a method treats so too."""

import math
from collections.abc import Sequence
from dataclasses import astuple
from functools import cached_property
from typing import Any

import numpy as np

from dfo_tune.problem.constraints.algebraic import Constraints
from dfo_tune.problem.constraints.kinds import TOLERANCE, MeasuredConstraint
from dfo_tune.problem.constraints.rules import Sides
from dfo_tune.types import Array


class Measurements:
    """Turns what a call returned into the rows that methods see, which hold at zero or below.

    The inequalities come first. The equalities are scaled to one tolerance, and follow twice, less
    that: as they are, and then negated. A *barrier*, which is unrelaxable or unquantified, has no
    row.

    Attributes
    ----------
    relaxed : Constraints
        Cheap constraints that add their rows. They must have been evaluated.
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

    @cached_property
    def _units(self) -> Array:
        """The factors of the equalities' tolerances."""
        own = np.array([each.tolerance / TOLERANCE for each in self.kinds])[self._sides.sources]
        return np.append(own[self._soft], self.relaxed.units)[self._equal]

    def rows(self, point: Array, measured: Sequence[float]) -> Array:
        own = self._sides(np.array(measured, float))[self._soft]
        values = np.concatenate([own, self.relaxed.values(point)])
        gaps = values[self._equal] / self._units
        return np.concatenate([values[~self._equal], gaps - TOLERANCE, -gaps - TOLERANCE])

    def breach(self, measured: Sequence[float]) -> float:
        """Give the most by which a barrier is broken, which is NaN if that is not known."""
        return float(self._sides(np.array(measured, float))[~self._soft].max(initial=0.0))

    def describe(self) -> Any:
        """Give plain data that identifies them, which is nothing for the usual kind."""
        usual = all(each == MeasuredConstraint() for each in self.kinds)
        return None if usual else [[float(field) for field in astuple(each)] for each in self.kinds]
