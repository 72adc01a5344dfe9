"""Algebraic constraints: cheap rules on `x`, which cost no budget."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np

from dfo_tune.problem.constraints.implied import implied_equalities, points_needed
from dfo_tune.problem.constraints.kinds import tolerance_units
from dfo_tune.problem.constraints.projection import FeasibleSet, restore
from dfo_tune.problem.constraints.rules import Rule, read_rule
from dfo_tune.problem.spaces.box import Box
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array, Mask

EQUALITY_TOLERANCE = 1e-8  # Inequalities hold exactly; an equality cannot in floating point.
_DIFFERENCE = 2.0**-26  # The root of the rounding error.
_NEARBY = 0.1  # The share of a length over which a constraint's change is measured.
_CLOSE = 0.01  # The share within which inequalities are compared.
_RESTARTS = 20  # Of a search for the first feasible point.


def listed(given: Any) -> list[Any]:
    """Read a `constraints` argument as a list."""
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


class Constraints(FeasibleSet):
    """Constraints in SciPy's forms, as rows of a function on the points of a space.

    A projection moves the real variables, and holds the discrete ones.
    """

    tolerance = EQUALITY_TOLERANCE

    def __init__(self, given: Any, space: Space) -> None:
        self.space = space
        self._last: tuple[Array, Array] | None = None  # A point, and the slopes there.
        self._rules = [read_rule(constraint, space) for constraint in listed(given)]
        if not space.real.any() and any(np.any(r.low == r.high) for r in self._rules):
            raise ValueError(
                "An equality constraint needs a real parameter that can move to meet it. "
                "Compute one parameter from the others inside the objective instead."
            )

    def __len__(self) -> int:
        return len(self._rules)

    def describe(self) -> Any:
        """Give the limits of each constraint; its function has no description."""
        return [[np.ravel(rule.low).tolist(), np.ravel(rule.high).tolist()] for rule in self._rules]

    def __add__(self, other: Self) -> Self:
        return self._of(self._rules + other._rules)

    def only(self, wanted: Callable[[Rule], bool]) -> Self:
        """Give some of the constraints."""
        return self._of(list(filter(wanted, self._rules)))

    def on(self, space: Space, factors: Array) -> Self:
        """Give the same constraints on a space whose coordinates are divided by some factors."""
        return self._of([rule.in_units(factors) for rule in self._rules], space)

    def _of(self, rules: list[Rule], space: Space | None = None) -> Self:
        new = type(self)((), space or self.space)
        new._rules = rules
        return new

    @cached_property
    def equal(self) -> Mask:  # type: ignore[override]
        """Marks the rows that should be zero. It is known once `values` has been called."""
        return np.concatenate([np.zeros(0, bool), *(rule.sides.equal for rule in self._rules)])

    @cached_property
    def units(self) -> Array:
        """The factors of the rows' tolerances."""
        each = (np.full(len(rule.sides.equal), rule.units) for rule in self._rules)
        return np.concatenate([np.zeros(0), *each])

    def values(self, point: Array) -> Array:
        rows = [rule(self.space.decode(point)) for rule in self._rules]
        return rows[0] if len(rows) == 1 else np.concatenate([np.zeros(0), *rows])

    def slopes(self, point: Array) -> Array:
        """Give the rows' Jacobian, by differences within the bounds. Where they fail it is zero."""
        if self._last is None or (self._last[0] != point).any():
            blocks = [self._slopes_of(rule, point) for rule in self._rules]
            self._last = point.copy(), np.concatenate([np.zeros((0, len(point))), *blocks])
        return self._last[1]

    def _slopes_of(self, rule: Rule, point: Array) -> Array:
        if rule.matrix is not None:
            return rule.sides.signs[:, None] * rule.matrix[rule.sides.sources]
        block, real = np.zeros((len(rule.sides.sources), len(point))), self.space.real
        if not rule.quantified:
            return block
        widths = _DIFFERENCE * np.maximum(np.abs(point), 1)
        widths[point + widths > self.space.upper] *= -1
        xs = list(map(self.space.decode, (point, *point + np.diag(widths)[real])))
        with np.errstate(invalid="ignore", over="ignore"):
            block[:, real] = rule.rises(xs).T / widths[real]
        return np.where(np.isfinite(block), block, 0.0)

    def excess(self, values: Array) -> Array:
        return np.where(self.equal, np.abs(values) - self.tolerance * self.units, values)

    def violation(self, point: Array) -> float:
        """Give the most by which a row is broken. One that is NaN is broken without limit."""
        worst = float(self.excess(self.values(point)).max(initial=0.0))
        return math.inf if math.isnan(worst) else worst

    def hold_at(self, point: Array) -> bool:
        return not (self._rules and self.violation(point))

    def project(self, point: Array) -> Array:
        """Give a near feasible point, or where none is found, a less infeasible one."""
        clipped = self.space.clip(point)
        return restore(self, point) if self._rules and self.space.real.any() else clipped

    def first_feasible(self, point: Array) -> Array:
        """Project a start, and if that fails, points ever further from it."""
        if not self._rules:
            return self.space.clip(point)
        best, rng = self._project_start(point), np.random.default_rng(0)
        for width in np.geomspace(0.01, 10, _RESTARTS if self.space.real.any() else 0):
            if not (least := self.violation(best)):
                break
            other = self.project(self.space.clip(point + rng.normal(0, width, len(point))))
            best = other if self.violation(other) < least else best
        return best

    def _project_start(self, point: Array) -> Array:
        """Project, if need be with the start's sizes as units, and fit the tolerances there."""
        x, space = self.project(point), self.space
        if self.violation(x) and isinstance(space, Box):
            sizes = 2.0 ** np.frexp(point)[1]
            other = self.on(space.in_units(sizes), sizes).project(point / sizes) * sizes
            x = min(x, other, key=self.violation)
        self._mark_implied(x)
        for rule in self._rules:
            if rule.sides.equal.any() and not isinstance(rule.units, np.ndarray):
                near, terms = (self._size(rule, x, each) for each in (np.ones(len(x)), x))
                rule.units = tolerance_units(near, terms)
                vars(self).pop("units", None)
        return self.project(x)

    def _mark_implied(self, x: Array) -> None:
        """Make equalities of inequalities that cancel near x, and again where they then hold."""
        if np.count_nonzero(~(declared := self.equal)) < 2 or not self.space.real.any():
            return
        moves = np.random.default_rng(0).normal(0, _CLOSE, (points_needed(len(x)), len(x)))
        ends = np.cumsum([len(rule.sides.equal) for rule in self._rules])
        for crossed in False, True:
            points = self.space.clip(x + moves * np.maximum(np.abs(x), 1))
            table = np.where(declared, 0.0, [self.values(point) for point in points])
            self.equal = declared | implied_equalities(table, crossed=crossed)
            for rule, equal in zip(self._rules, np.split(self.equal, ends), strict=False):
                rule.sides.equal = equal
            if (self.equal == declared).all():
                return
            x = self.project(x)

    def _size(self, rule: Rule, x: Array, lengths: Array) -> Array:
        """Give how much each row changes when a variable moves by its length."""
        points = self.space.clip(x + _NEARBY * np.vstack([np.diag(lengths), -np.diag(lengths)]))
        rows = np.abs([rule(self.space.decode(point)) for point in points])
        return np.asarray(np.nan_to_num(rows, posinf=0).max(axis=0) / _NEARBY)
