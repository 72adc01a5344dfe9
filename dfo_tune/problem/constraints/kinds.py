"""What users can say of a constraint beyond SciPy's forms (survey section 7)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfo_tune.checks import is_number

TOLERANCE = 1e-6  # Of an equality that a search must find by evaluations.
_LARGE = 1e6  # Past this size, a constraint's rounding error nears an absolute tolerance.


def tolerance_units(size: Any, terms: Any) -> Any:
    """Give the factor of an equality's tolerance: less if it is small, more for large terms."""
    return np.maximum(np.where(size > 0, np.minimum(size, 1), 1), terms / _LARGE)


@dataclass(frozen=True, eq=False)
class Relaxable:
    """A cheap constraint that the function may see broken, though the answer must meet it.

    Parameters
    ----------
    constraint : LinearConstraint, NonlinearConstraint or dict
        Any part of it that has `keep_feasible` is still never broken.
    """

    constraint: Any


@dataclass(frozen=True)
class MeasuredConstraint:
    """A limit on a number that the function returns beside its value.

    With these in `constraints`, the function returns a pair: its value, and a list with an entry
    for each of them. `n_constraints=k` is short for k with the defaults.

    Parameters
    ----------
    lb, ub : float, default=-inf, 0
        The least and the most that are allowed. Equal limits make an equality, which holds within
        1e-6. That is a share of a limit below 1, and grows with a limit above 1e6.
    relaxable : bool, default=True
        Whether the function's value means anything where this is broken. If not, such a call counts
        as failed.
    quantified : bool, default=True
        If false, the entry is True where the constraint holds, and else False, which counts as a
        failed call. The limits play no part.

    Examples
    --------
    >>> from dfo_tune import minimize
    >>> cost_and_area = lambda x: (x[0] + 4 * x[1], [x[0] * x[1]])
    >>> minimize(cost_and_area, [3, 3], constraints=MeasuredConstraint(4, 4)).x.round(4)
    array([4., 1.])
    """

    lb: float = -math.inf
    ub: float = 0.0
    relaxable: bool = True
    quantified: bool = True

    @property
    def tolerance(self) -> float:
        """How far a number may be past the limits."""
        size = abs(self.lb)
        return float(TOLERANCE * tolerance_units(size, size)) if self.lb == self.ub else 0.0

    def holds(self, value: float) -> bool:
        """Say whether a number that the function returned meets it."""
        slack = self.tolerance
        return bool(self.lb - slack <= value <= self.ub + slack if self.quantified else value >= 1)

    def __post_init__(self) -> None:
        if not (is_number(self.lb) and is_number(self.ub)):
            raise TypeError(f"A measured constraint's limits must be two numbers, got {self}.")
        if self.lb > self.ub or self.lb == math.inf or self.ub == -math.inf:
            raise ValueError(
                f"No number lies between lb={self.lb} and ub={self.ub}. For a lower limit alone, "
                "give ub=math.inf."
            )
        if self.lb == self.ub and self.quantified and not self.relaxable:
            raise ValueError("No search can keep to a measured equality. Leave it relaxable.")
