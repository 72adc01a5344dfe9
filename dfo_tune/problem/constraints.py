"""Algebraic constraints: cheap rules on `x`, which no evaluated point may break."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from dfo_tune.problem.box import Box
from dfo_tune.problem.space import Space
from dfo_tune.types import Array

EQUALITY_TOLERANCE = 1e-8  # Inequalities hold exactly; an equality cannot in floating point.
# A projection aims this far inside the inequalities, and further if rounding leaves it outside.
_MARGINS = (1e-11, 1e-8, 1e-5)


class _Rule(NamedTuple):
    """The constraint low <= function(x) <= high."""

    function: Callable[[Any], Any]
    low: Any
    high: Any


class Constraints:
    """Constraints in SciPy's forms, as conditions on the points of a space."""

    def __init__(self, given: Any, space: Space) -> None:
        if given is None:
            given = []
        listed = given if isinstance(given, list | tuple) else [given]
        self._space = space
        self._rules = [_read_rule(constraint, space) for constraint in listed]
        if not space.continuous and any(np.any(r.low == r.high) for r in self._rules):
            raise ValueError(
                "Equality constraints need a space of real parameters only. "
                "Compute one parameter from the others inside the objective instead."
            )

    def __len__(self) -> int:
        return len(self._rules)

    def describe(self) -> Any:
        """Give the limits of each constraint; its function has no description."""
        return [[np.ravel(rule.low).tolist(), np.ravel(rule.high).tolist()] for rule in self._rules]

    def hold_at(self, point: Array) -> bool:
        """Say whether a point is feasible. A constraint that gives NaN does not hold."""
        if not self._rules:
            return True
        slacks, residuals = self._evaluate(point)
        return bool((slacks >= 0).all() and (np.abs(residuals) <= EQUALITY_TOLERANCE).all())

    def project(self, point: Array) -> Array:
        """Give the nearest feasible point, or where none is found, the nearest within bounds."""
        clipped = self._space.clip(point)
        if self.hold_at(clipped) or not self._space.continuous:
            return clipped
        for margin in _MARGINS:
            nearest = self._solve_projection(point, clipped, margin)
            if self.hold_at(nearest):
                return nearest
        return clipped

    def _solve_projection(self, point: Array, start: Array, margin: float) -> Array:
        conditions = [
            {"type": "ineq", "fun": lambda z: self._evaluate(z)[0] - margin},
            {"type": "eq", "fun": lambda z: self._evaluate(z)[1]},
        ]
        present = [len(part) > 0 for part in self._evaluate(start)]
        solution = optimize.minimize(
            lambda z: ((z - point) @ (z - point) / 2, z - point),
            start,
            jac=True,
            method="SLSQP",
            bounds=optimize.Bounds(self._space.lower, self._space.upper),
            constraints=[c for c, used in zip(conditions, present, strict=True) if used],
            options={"ftol": 1e-13, "maxiter": 50},
        )
        return self._space.clip(solution.x) if np.isfinite(solution.x).all() else start

    def _evaluate(self, point: Array) -> tuple[Array, Array]:
        """Give the slacks of the inequalities and the residuals of the equalities."""
        slacks, residuals = [], []
        for function, *limits in self._rules:
            value = np.asarray(function(self._space.decode(point)), float).ravel()
            value, low, high = np.broadcast_arrays(value, *limits)
            equal = low == high
            above, below = ~equal & (low > -np.inf), ~equal & (high < np.inf)
            slacks += [value[above] - low[above], high[below] - value[below]]
            residuals.append(value[equal] - low[equal])
        return np.concatenate(slacks), np.concatenate(residuals)


def _read_rule(constraint: Any, space: Space) -> _Rule:
    if isinstance(constraint, Mapping):
        kind = str(constraint.get("type")).lower()
        if kind not in ("eq", "ineq") or not callable(constraint.get("fun")):
            raise ValueError(
                f"A constraint dict needs 'type' ('eq' or 'ineq') and a function as 'fun', "
                f"got {constraint!r}."
            )
        function, args = constraint["fun"], constraint.get("args", ())
        return _Rule(lambda x: function(x, *args), 0.0, 0.0 if kind == "eq" else np.inf)
    if isinstance(constraint, optimize.LinearConstraint):
        if not isinstance(space, Box):
            raise ValueError(
                "A LinearConstraint needs an array x. For named parameters, give a "
                "NonlinearConstraint whose function takes their dict."
            )
        n = len(space.decode(np.zeros(space.n)))
        if constraint.A.shape[1] != n:
            raise ValueError(
                f"A LinearConstraint has {constraint.A.shape[1]} columns for {n} variables."
            )
        function = constraint.A.dot
    elif isinstance(constraint, optimize.NonlinearConstraint):
        function = constraint.fun
    else:
        raise TypeError(
            "A constraint must be a LinearConstraint, a NonlinearConstraint or a dict with "
            f"'type' and 'fun', got {constraint!r}."
        )
    low, high = np.asarray(constraint.lb, float), np.asarray(constraint.ub, float)
    if not np.all(low <= high):
        raise ValueError(f"A constraint's limits ({low}, {high}) are reversed. Swap them.")
    return _Rule(function, low, high)
