"""A result's parameters in the forms that Optuna can store."""

import math
from collections.abc import Sequence
from itertools import chain, count
from numbers import Integral
from typing import Any

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from dfo_tune.checks import is_number
from dfo_tune.problem.description import describe
from dfo_tune.problem.spaces.axes import Axis, ContinuousAxis, IntAxis, ListAxis

_LONGEST_LIST = 32  # More numbers than this are better drawn along an axis.


class ParameterColumn:
    """One distribution for a parameter's values, and for its axes in all the branches."""

    distribution: BaseDistribution

    def __init__(self, seen: Sequence[Any], axes: Sequence[Axis]) -> None:
        self._labels: dict[str, Any] = {}  # Of categories, by what tells them apart.
        listed = [value for axis in axes if isinstance(axis, ListAxis) for value in axis.values]
        ranges = [axis for axis in axes if isinstance(axis, ContinuousAxis | IntAxis)]
        values = [*listed, *(end for axis in ranges for end in (axis.low, axis.high)), *seen]
        short_list = not ranges and 0 < len(listed) <= _LONGEST_LIST
        if short_list or not all(is_number(value) and math.isfinite(value) for value in values):
            self._label([*listed, *seen])
            self.distribution = CategoricalDistribution(list(self._labels.values()))
            return
        log = bool(ranges) and all(axis.log for axis in ranges) and min(values) > 0
        if all(isinstance(value, Integral) for value in values):
            low, high = int(min(values)), int(max(values))
            step = math.gcd(*(int(value) - low for value in values)) if listed and not ranges else 1
            self.distribution = IntDistribution(low, high, log=log, step=step or 1)
        else:
            self.distribution = FloatDistribution(min(values), max(values), log=log)

    def stored(self, value: Any) -> Any:
        return self._labels[_identity(value)] if self._labels else storable(value)

    def _label(self, values: Sequence[Any]) -> None:
        """Make text of a value that Optuna would take for an earlier one, as 1.0 for 1."""
        taken = set()
        for identity, value in {_identity(value): value for value in values}.items():
            own = storable(value)
            labels = chain([own, str(own)], (f"{own} ({n})" for n in count(2)))
            label = next(each for each in labels if each not in taken)
            taken.add(label)
            self._labels[identity] = label


def storable(value: Any) -> Any:
    """Give a value that Optuna can store, which for an object such as an estimator is text."""
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return " ".join(repr(value).split())


def _identity(value: Any) -> str:
    return repr((storable(value), describe(value)))  # A repr alone may be abridged.
