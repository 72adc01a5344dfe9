"""The search space that a study's finished trials reveal."""

import math
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from itertools import product
from typing import Any, Self

import numpy as np
from optuna.distributions import BaseDistribution, distribution_to_json
from optuna.trial import FrozenTrial, TrialState

from dfo_tune.problem.description import describe
from dfo_tune.problem.spaces.axes import FloatAxis, IntAxis, ListAxis
from dfo_tune.problem.spaces.cube import INACTIVE, Cube
from dfo_tune.problem.spaces.dimensions import Float
from dfo_tune.types import Array, Mask
from dfo_tune_optuna.conditions import Test, explain
from dfo_tune_optuna.ranges import has_value, make_range


class StudySpace(Cube):
    """A coordinate for each parameter. `x` is a dict of positions within ranges.

    Parameters
    ----------
    distributions : mapping
        The parameters in the order in which they first appeared. None stands for a range that
        varies, where the coordinate is the position within each trial's own range.
    trials : sequence of FrozenTrial
        The evidence for the conditions under which parameters are asked for.
    fixed : mapping
        The values of parameters that are no longer free. A trial with another lies outside.
    """

    def __init__(
        self,
        distributions: Mapping[str, BaseDistribution | None],
        trials: Sequence[FrozenTrial],
        fixed: Mapping[str, Any],
    ) -> None:
        self.distributions, self.fixed = dict(sorted(distributions.items())), dict(fixed)
        self._columns = {name: column for column, name in enumerate(self.distributions)}
        self.ranges = {name: make_range(d) for name, d in distributions.items() if d is not None}
        axes = [
            self.ranges[name].axis if name in self.ranges else FloatAxis(Float(0, 1))
            for name in self._columns
        ]
        super().__init__(axes or [ListAxis([None], ordered=True)])  # Methods need a coordinate.
        self.size = math.prod(float(axis.levels) for axis in axes)  # At most, under conditions.
        self._conditions: dict[int, list[Test]] = {}  # Parents come first.
        self._held: dict[int, float] = {}
        self._learn_conditions([self._columns[name] for name in distributions], trials)

    def locate(self, trial: FrozenTrial) -> Array | None:
        """Give a trial's positions, with NaN for those it lacks; None if it lies outside."""
        return self.project(trial) if agrees(trial, self.fixed) else None

    def project(self, trial: FrozenTrial) -> Array | None:
        """Do as `locate`, whatever values the trial had for the fixed parameters."""
        positions = np.full(self.n, math.nan)
        for name, value in trial.params.items():
            if name in self.ranges:
                position = self.ranges[name].position(value)
            elif name in self._columns and not trial.distributions[name].single():
                position = make_range(trial.distributions[name]).position(value)
            else:
                position = INACTIVE
            if position is None:
                return None
            if name in self._columns:
                positions[self._columns[name]] = position
        return positions

    def value(self, name: str, position: float, distribution: BaseDistribution) -> Any:
        """Give the value at a parameter's position in the range that the objective now has."""
        foreseen = self.distributions[name] == distribution
        return (self.ranges[name] if foreseen else make_range(distribution)).value(position)

    def stands_for(self, point: Array, trial: FrozenTrial) -> bool:
        """Say whether all the values that a trial has are those of a point."""
        positions = self.decode(point)
        for name in trial.params.keys() & self._columns.keys():
            if name not in positions:
                return False
            distribution = self.distributions[name] or trial.distributions[name]
            if distribution.single():
                continue
            if not has_value(trial, name, self.value(name, positions[name], distribution)):
                return False
        return agrees(trial, self.fixed)

    def foresees(self, trial: FrozenTrial) -> bool:
        """Say whether a finished trial fits the parameters and conditions, and adds none."""
        if (positions := self.locate(trial)) is None:
            return True
        unknown = trial.params.keys() - self._columns.keys() - self.fixed.keys()
        if not all(trial.distributions[name].single() for name in unknown):
            return False
        for name, column in self._columns.items():
            tests, present = self._conditions.get(column), name in trial.params
            expected = all(test.passes(positions[None])[0] for test in tests or ())
            telling = present or trial.state == TrialState.COMPLETE
            if telling and present != expected and tests != []:  # Where none fit, none will.
                return False
        return True

    def holding(self, values: Mapping[str, Any]) -> Self:
        """Give the same space, in which `snap` also moves some parameters to given values."""
        space = copy(self)
        positions = {name: self.ranges[name].position(value) for name, value in values.items()}
        space._held = {self._columns[name]: p for name, p in positions.items() if p is not None}
        return space

    def snap(self, points: Array) -> Array:
        if self._held:
            points = np.array(points)
            points[..., list(self._held)] = list(self._held.values())
        return super().snap(points)

    def offers(self, snapped: Array) -> bool:
        return not self._held or np.array_equal(self.snap(snapped), snapped)

    def decode(self, point: Array) -> dict[str, float]:
        (active,) = self._active(point[None])
        return {name: float(point[i]) for name, i in self._columns.items() if active[i]}

    def encode(self, x: Any) -> Array:
        return self.snap(np.array([x.get(name, INACTIVE) for name in self._columns or [""]]))

    def describe(self) -> Any:
        ranges = {name: d and _as_json(d) for name, d in self.distributions.items()}
        conditions = sorted(item for item in self._conditions.items() if item[1])
        fixed = sorted(describe(self.fixed).items())
        return [ranges, conditions, *fixed]

    def grid(self) -> Iterator[Array]:
        axes = [axis for axis in self._axes if isinstance(axis, IntAxis | ListAxis)]
        centres = [list(map(axis.centre, range(int(axis.levels)))) for axis in axes]
        return iter(self.snap(np.array(list(product(*centres)))))

    def _active(self, snapped: Array) -> Mask:
        active = np.ones(snapped.shape, bool)
        for column, tests in self._conditions.items():
            for test in tests:
                active[:, column] &= active[:, test.column] & test.passes(snapped)
        return active

    def _learn_conditions(self, order: list[int], trials: Sequence[FrozenTrial]) -> None:
        located = [(row, trial) for trial in trials if (row := self.locate(trial)) is not None]
        positions = np.array([row for row, _ in located]).reshape(len(located), self.n)
        # A trial that ended early may not have come to a parameter.
        whole = np.array([trial.state == TrialState.COMPLETE for _, trial in located], bool)
        for i, column in enumerate(order):
            present = ~np.isnan(positions[:, column])
            # Before its first appearance, the objective may not have had it at all.
            absent = whole & ~present & np.logical_or.accumulate(present)
            if absent.any():
                parents = [(parent, self._axes[parent]) for parent in order[:i]]
                self._conditions[column] = explain(positions[present], positions[absent], parents)


def agrees(trial: FrozenTrial, fixed: Mapping[str, Any]) -> bool:
    """Say whether a trial has no other value for any of some parameters."""
    return all(has_value(trial, name, fixed[name]) for name in fixed if name in trial.params)


def _as_json(distribution: BaseDistribution) -> str:
    try:
        return distribution_to_json(distribution)
    except TypeError:  # In memory, choices may be any objects. A name has only one list of them.
        return str(make_range(distribution).axis.levels)
