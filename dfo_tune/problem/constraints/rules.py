"""One algebraic constraint, read from any of the forms that users give."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import Any, Self

import numpy as np
from scipy import optimize, sparse

from dfo_tune.problem.constraints.kinds import Relaxable
from dfo_tune.problem.spaces.box import Box
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array, Mask


class Sides:
    """Turns low <= v <= high into *rows*, which should be at most zero, or zero if `equal`."""

    def __init__(self, low: Array, high: Array) -> None:
        same = low == high
        above, below = np.flatnonzero(~same & (low > -np.inf)), np.flatnonzero(high < np.inf)
        self.size, self.sources = len(low), np.concatenate([above, below])
        self.signs = np.repeat([-1.0, 1.0], [len(above), len(below)])
        self.equal: Mask = same[self.sources]
        self._limits = np.concatenate([low[above], high[below]])

    def __call__(self, values: Array) -> Array:
        return self.signs * (values[self.sources] - self._limits)


class Rule:
    """The constraint low <= function(x) <= high, or that a function says True.

    Attributes
    ----------
    matrix : ndarray or None
        A linear function's slopes along a point's coordinates.
    sides : Sides
        Known from the first call, which shows how many values there are.
    units : ndarray or float
        Each row's factor for the tolerance of an equality, known from the first feasible point.
    """

    sides: Sides
    units: Array | float = 1.0

    def __init__(self, function: Callable[[Any], Any], low: Any, high: Any) -> None:
        self._function, self.low, self.high = function, np.array(low, float), np.array(high, float)
        self.matrix: Array | None = None
        self.relaxable, self.quantified = False, self.low.size > 0
        if not np.all(self.low <= self.high):
            raise ValueError(f"A constraint's limits ({low}, {high}) are reversed. Swap them.")

    @property
    def linear(self) -> bool:
        return self.matrix is not None

    def in_units(self, factors: Array) -> Self:
        """Give the same rule for points whose coordinates have been divided by some factors."""
        if self.matrix is None:
            return self
        other = copy(self)
        other.matrix = self.matrix * factors
        return other

    def __call__(self, x: Any) -> Array:
        """Give the rows at x. For a yes or a no, they are -1 or 1."""
        values = np.asarray(returned := self._function(x)).ravel()
        if values.dtype.kind not in "biuf" or (values.dtype != bool and self.low.size == 0):
            wanted = "numbers" if self.low.size else "True or False; give limits in SciPy's forms"
            raise TypeError(f"A constraint must return {wanted}. It returned {returned!r:.80}.")
        if not hasattr(self, "sides"):
            self._measure(values)
        if len(values) != self.sides.size:
            if not np.isnan(values).all():
                raise ValueError(
                    f"A constraint returned {len(values)} values, but before it gave "
                    f"{self.sides.size}. Return that many from every call."
                )
            values = np.full(self.sides.size, np.nan)
        return self.sides(values if self.quantified else np.where(values == 1, -1.0, 1.0))

    def rises(self, xs: Sequence[Any]) -> Array:
        """Give the rows at each x but the first, less those at the first."""
        returned = [self._function(x) for x in xs]
        try:
            values = np.array(returned, float).reshape(len(xs), self.sides.size)
        except ValueError:  # A lone NaN stands for a whole vector, or else this names the cause.
            return (rows := np.array([self(x) for x in xs]))[1:] - rows[0]
        return self.sides.signs * (values[1:] - values[0])[:, self.sides.sources]

    def _measure(self, values: Array) -> None:
        self.quantified = values.dtype != bool
        limits = (self.low, self.high) if self.quantified else (-np.inf, 0.0)
        try:
            self.sides = Sides(*(np.broadcast_to(each, len(values)) for each in limits))
        except ValueError:
            raise ValueError(
                f"A constraint returned {len(values)} values, but has "
                f"{max(self.low.size, self.high.size)} limits. Give one for each, or one for all."
            ) from None


def read_rule(constraint: Any, space: Space) -> Rule:
    if isinstance(constraint, Relaxable):
        rule = read_rule(inner := constraint.constraint, space)
        rule.relaxable = not np.any(getattr(inner, "keep_feasible", False))
        return rule
    if isinstance(constraint, Mapping):
        kind = str(constraint.get("type")).lower()
        if kind not in ("eq", "ineq") or not callable(constraint.get("fun")):
            raise ValueError(
                f"A constraint dict needs 'type' ('eq' or 'ineq') and a function as 'fun', "
                f"got {constraint!r}."
            )
        function, args = constraint["fun"], constraint.get("args", ())
        return Rule(lambda x: function(x, *args), 0.0, 0.0 if kind == "eq" else np.inf)
    if isinstance(constraint, optimize.LinearConstraint | optimize.Bounds):
        return _linear_rule(constraint, space)
    if isinstance(constraint, optimize.NonlinearConstraint):
        return Rule(constraint.fun, constraint.lb, constraint.ub)
    if callable(constraint):
        return Rule(constraint, [], [])
    raise TypeError(
        "A constraint must be a LinearConstraint, a NonlinearConstraint, a dict with 'type' and "
        f"'fun', or a function that says True or False, got {constraint!r}."
    )


def _linear_rule(constraint: Any, space: Space) -> Rule:
    if not isinstance(space, Box):
        raise ValueError(
            f"A {type(constraint).__name__} needs an array x. For named parameters, give a "
            "NonlinearConstraint whose function takes their dict."
        )
    n = len(space.free)
    A: Any = np.eye(n) if isinstance(constraint, optimize.Bounds) else constraint.A
    if A.shape[1] != n:
        raise ValueError(f"A LinearConstraint has {A.shape[1]} columns for {n} variables.")
    A = A.toarray() if sparse.issparse(A) else np.asarray(A, float)
    rule = Rule(A.dot, constraint.lb, constraint.ub)
    rule.matrix = (A * space.units())[:, space.free]
    return rule
