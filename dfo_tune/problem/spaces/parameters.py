"""The space of named parameters: real, whole, categorical and conditional."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dfo_tune.checks import is_number, unknown_name
from dfo_tune.problem.description import describe
from dfo_tune.problem.spaces.axes import Axis, ContinuousAxis, FloatAxis, IntAxis, ListAxis
from dfo_tune.problem.spaces.cube import INACTIVE, Cube
from dfo_tune.problem.spaces.dimensions import Choice, Float, Int
from dfo_tune.problem.spaces.distributions import distribution_axis, is_distribution
from dfo_tune.types import Array, Indices, Mask


@dataclass
class _Parameter:
    """A node in the tree of conditions."""

    name: str | None  # None for the choice among a list of spaces.
    axis: Axis
    column: int | None  # None if there is one value only.
    branches: list[list["_Parameter"]] = field(default_factory=list)  # One for each value.

    def position(self, point: Array) -> float:
        return INACTIVE if self.column is None else float(point[self.column])

    def branch(self, position: float) -> list["_Parameter"]:
        if not self.branches:
            return []
        assert isinstance(self.axis, ListAxis)
        return self.branches[int(self.axis.level(position))]


class ParameterSpace(Cube):
    """Dicts of parameters, from one dict of ranges or a list of alternative ones.

    Points lie in the unit cube, with a coordinate for each parameter that can vary.
    """

    def __init__(self, ranges: Mapping[str, Any] | Sequence[Mapping[str, Any]]) -> None:
        alternatives = [ranges] if isinstance(ranges, Mapping) else ranges
        if not isinstance(alternatives, Sequence) or not alternatives:
            raise ValueError(f"The space must be a dict of ranges or a list of them: {ranges!r}.")
        self._axes: list[Axis] = []
        self._conditions: list[tuple[int, float] | None] = []  # A column and its required value.
        self._root = self._add(None, Choice(dict(enumerate(alternatives))), None, frozenset())
        if not self._axes:  # Methods need a coordinate, even if it has one value.
            self._axes, self._conditions = [self._root.axis], [None]
        super().__init__(self._axes)
        self.size, self.n_alternatives = _count([self._root]), len(alternatives)

    def _add(
        self,
        name: str | None,
        given: Any,
        condition: tuple[int, float] | None,
        taken: frozenset[str],
    ) -> _Parameter:
        """Give a parameter its column, then do the same for those that depend on it."""
        try:
            axis = _make_axis(given)
        except (TypeError, ValueError) as error:
            raise type(error)(f"Parameter {name!r}: {error}") from None
        parameter = _Parameter(name, axis, len(self._axes) if axis.levels > 1 else None)
        if parameter.column is not None:
            self._axes.append(axis)
            self._conditions.append(condition)
        if isinstance(given, Choice) and isinstance(given.values, Mapping):
            assert isinstance(axis, ListAxis)
            for level, ranges in enumerate(given.values.values()):
                _check_names(ranges, taken)
                if parameter.column is not None:
                    condition = (parameter.column, axis.centre(level))
                branch: list[_Parameter] = []
                for key in sorted(ranges):  # The order in which they are written has no effect.
                    used = taken | set(ranges) | _names(branch)
                    branch.append(self._add(key, ranges[key], condition, used))
                parameter.branches.append(branch)
        return parameter

    def decode(self, point: Array) -> dict[str, Any]:
        params = {}
        queue = [self._root]
        for parameter in queue:
            position = parameter.position(point)
            if parameter.name is not None:
                params[parameter.name] = parameter.axis.decode(position)
            queue.extend(parameter.branch(position))
        return params

    def encode(self, x: Any) -> Array:
        if not isinstance(x, Mapping):
            raise TypeError(f"A start in a space of named parameters must be a dict, got {x!r}.")
        names = _names([self._root])
        for name in x.keys() - names:
            raise unknown_name("parameter", name, sorted(names))
        points = [self.nearest(x, i) for i in range(len(self._root.branches))]
        inside = dict(x)
        for name, axis in self.axes():  # A distribution keeps just clear of its ends.
            if isinstance(axis, ContinuousAxis) and is_number(value := x.get(name)):
                ends = {axis.low: 0.0, axis.high: 1.0}
                inside[name] = axis.decode(ends[value]) if value in ends else inside[name]
        wrong, point = min(
            ((mismatches(inside, self.decode(point)), point) for point in points),
            key=lambda pair: len(pair[0]),
        )
        if wrong:
            raise ValueError(
                f"The start {dict(x)} is not in the space: {wrong[0]!r} is missing, inactive or "
                "outside its range. Change it, or widen the space."
            )
        return point

    def nearest(self, params: Mapping[str, Any], alternative: int = 0) -> Array:
        """Give the point of one alternative that is nearest to `params`.

        A parameter that is missing, or has nothing near it, takes the middle of its range.
        """
        point = np.full(self.n, INACTIVE)
        queue = [self._root]
        for parameter in queue:
            position = None
            if parameter.name is None:
                position = parameter.axis.locate(alternative)
            elif parameter.name in params:
                position = parameter.axis.locate(params[parameter.name])
            if parameter.column is not None and position is not None:
                point[parameter.column] = position
            queue.extend(parameter.branch(parameter.position(point)))
        return self.snap(point)

    def _active(self, snapped: Array) -> Mask:
        active = np.ones(snapped.shape, bool)
        for column, condition in enumerate(self._conditions):  # Parents come first.
            if condition is not None:
                parent, required = condition
                active[:, column] = active[:, parent] & (snapped[:, parent] == required)
        return active

    def axes(self) -> Iterator[tuple[str, Axis]]:
        queue = [self._root]
        for parameter in queue:
            if parameter.name is not None:
                yield parameter.name, parameter.axis
            queue.extend(child for branch in parameter.branches for child in branch)

    def columns(self, alternative: int = 0) -> dict[str, tuple[int, Axis]]:
        """Give the column and the axis of each unconditional parameter that can vary."""
        branch = self._root.branches[alternative]
        return {str(p.name): (p.column, p.axis) for p in branch if p.column is not None}

    def alternative(self, points: Array) -> Indices:
        """Give the number of the space, in a list of them, that each point lies in."""
        assert isinstance(self._root.axis, ListAxis)
        return self._root.axis.level(points[..., self._root.column or 0])

    def grid(self) -> Iterator[Array]:
        def fill(point: Array, parameters: list[_Parameter]) -> Iterator[Array]:
            if not parameters:
                yield self.snap(point)
                return
            first, *rest = parameters
            assert isinstance(first.axis, IntAxis | ListAxis)
            for level in range(int(first.axis.levels)):
                position = first.axis.centre(level)
                if first.column is not None:
                    point[first.column] = position
                yield from fill(point, first.branch(position) + rest)

        return fill(np.full(self.n, INACTIVE), [self._root])

    def describe(self) -> Any:
        def describe_branch(branch: list[_Parameter]) -> Any:
            return {
                p.name: {**p.axis.describe(), "then": [describe_branch(b) for b in p.branches]}
                for p in branch
            }

        return [describe_branch(branch) for branch in self._root.branches]


def _make_axis(given: Any) -> Axis:
    if isinstance(given, Float):
        return FloatAxis(given)
    if isinstance(given, Int):
        return IntAxis(given)
    if is_distribution(given):
        return distribution_axis(given)
    if isinstance(given, range) and len(given) > 1 and given.step == 1:
        return IntAxis(Int(given[0], given[-1]))
    if not isinstance(given, Choice):
        if isinstance(given, str | bytes | Mapping) or not hasattr(given, "__iter__"):
            raise TypeError(
                f"{given!r} is not a range. Give Float, Int, Choice, a SciPy distribution or a "
                f"list; the list [{given!r}] fixes the parameter."
            )
        given = Choice(given)
    values = list(given.values)
    if isinstance(given.values, Mapping) or not all(map(is_number, values)):
        return ListAxis(values, ordered=False)
    return ListAxis(sorted(values), ordered=True)


def _check_names(ranges: Any, taken: frozenset[str]) -> None:
    if not isinstance(ranges, Mapping) or not all(isinstance(name, str) for name in ranges):
        raise TypeError(f"Expected a dict from parameter names to ranges, got {ranges!r}.")
    for name in taken.intersection(ranges):
        raise ValueError(
            f"Parameter {name!r} is given twice, and both could apply at once. Keep one of them."
        )


def _names(parameters: list[_Parameter]) -> frozenset[str]:
    own = frozenset(p.name for p in parameters if p.name is not None)
    return own.union(*(_names(branch) for p in parameters for branch in p.branches))


def _count(parameters: list[_Parameter]) -> float:
    return math.prod(
        sum(map(_count, p.branches)) if p.branches else float(p.axis.levels) for p in parameters
    )


def mismatches(given: Mapping[str, Any], found: Mapping[str, Any]) -> list[str]:
    """Give the names whose values differ, or that only one of two settings has."""

    def same(a: Any, b: Any) -> bool:
        if is_number(a) and is_number(b):
            return math.isclose(a, b, rel_tol=1e-12)
        return describe(a) == describe(b)

    return [
        name
        for name in sorted({*given, *found})
        if name not in given or name not in found or not same(given[name], found[name])
    ]
