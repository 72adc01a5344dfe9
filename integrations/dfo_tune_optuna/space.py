"""The search space that a study's finished trials reveal."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, distribution_to_json
from optuna.trial import FrozenTrial, TrialState

from dfo_tune.problem.axes import FloatAxis, IntAxis, ListAxis
from dfo_tune.problem.cube import INACTIVE, Cube
from dfo_tune.problem.dimensions import Float
from dfo_tune.types import Array, Mask
from dfo_tune_optuna.conditions import Test, explain
from dfo_tune_optuna.ranges import make_range


class StudySpace(Cube):
    """A coordinate for each parameter. `x` is a dict of positions within ranges.

    Parameters
    ----------
    distributions : mapping
        The parameters in the order in which they first appeared. None stands for a range that
        varies, where the coordinate is the position within each trial's own range.
    trials : sequence of FrozenTrial
        The evidence for the conditions under which parameters are asked for.
    """

    def __init__(
        self, distributions: Mapping[str, BaseDistribution | None], trials: Sequence[FrozenTrial]
    ) -> None:
        self.distributions = dict(sorted(distributions.items()))
        self._columns = {name: column for column, name in enumerate(self.distributions)}
        self.ranges = {name: make_range(d) for name, d in distributions.items() if d is not None}
        axes = [
            self.ranges[name].axis if name in self.ranges else FloatAxis(Float(0, 1))
            for name in self._columns
        ]
        super().__init__(axes or [ListAxis([None], ordered=True)])  # Methods need a coordinate.
        self.size = math.prod(float(axis.levels) for axis in axes)  # At most, under conditions.
        self._conditions: dict[int, list[Test]] = {}  # Parents come first.
        self._learn_conditions([self._columns[name] for name in distributions], trials)

    def locate(self, trial: FrozenTrial) -> Array | None:
        """Give a trial's positions, with NaN for those it lacks; None if it is out of range."""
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

    def foresees(self, trial: FrozenTrial) -> bool:
        """Say whether a finished trial agrees with the conditions, and calls for no new one."""
        if (positions := self.locate(trial)) is None:
            return True
        for name, column in self._columns.items():
            tests, present = self._conditions.get(column), name in trial.params
            expected = all(test.passes(positions[None])[0] for test in tests or ())
            telling = present or trial.state == TrialState.COMPLETE
            if telling and present != expected and tests != []:  # Where none fit, none will.
                return False
        return True

    def decode(self, point: Array) -> dict[str, float]:
        (active,) = self._active(point[None])
        return {name: float(point[i]) for name, i in self._columns.items() if active[i]}

    def encode(self, x: Any) -> Array:
        return self.snap(np.array([x.get(name, INACTIVE) for name in self._columns or [""]]))

    def describe(self) -> Any:
        ranges = {name: d and distribution_to_json(d) for name, d in self.distributions.items()}
        return [ranges, sorted(item for item in self._conditions.items() if item[1])]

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
