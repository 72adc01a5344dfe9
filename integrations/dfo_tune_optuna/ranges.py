"""Optuna's distributions as axes, which map values to positions in [0, 1] and back."""

from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial

from dfo_tune.checks import is_number
from dfo_tune.problem.spaces.axes import Axis, FloatAxis, IntAxis, ListAxis
from dfo_tune.problem.spaces.dimensions import Float, Int

Numeric = FloatDistribution | IntDistribution


class Range:
    """The values of one distribution, laid out along an axis."""

    axis: Axis

    def value(self, position: float) -> Any:
        raise NotImplementedError

    def position(self, value: Any) -> float | None:
        """Give None for a value outside the range."""
        raise NotImplementedError

    def nearest(self, value: Any) -> float | None:
        """Do as `position`, but take a number that the range lacks for the nearest that it has."""
        raise NotImplementedError

    def has(self, value: Any) -> bool:
        """Say whether a value is exactly one of the range's."""
        return (position := self.position(value)) is not None and bool(
            self.value(position) == value
        )


class _Categories(Range):
    """Choices, which lie in their order if all are numbers."""

    axis: ListAxis

    def __init__(self, distribution: CategoricalDistribution) -> None:
        self._distribution = distribution
        choices: Any = distribution.choices
        ordered = all(map(is_number, choices))
        indices = sorted(range(len(choices)), key=choices.__getitem__ if ordered else None)
        self.axis = ListAxis(indices, ordered=ordered)
        self._positions = {index: self.axis.centre(level) for level, index in enumerate(indices)}

    def value(self, position: float) -> Any:
        return self._distribution.choices[self.axis.decode(position)]

    def position(self, value: Any) -> float | None:
        try:
            return self._positions[int(self._distribution.to_internal_repr(value))]
        except ValueError:
            return None

    def nearest(self, value: Any) -> float | None:
        if is_number(value) and self.axis.ordered:
            value = min(self._distribution.choices, key=lambda each: abs(each - value))
        return self.position(value)


class _Numbers(Range):
    """Real or whole numbers. Where they come in steps, the axis counts the steps."""

    def __init__(self, distribution: Numeric) -> None:
        self._low, self._high, log = distribution.low, distribution.high, distribution.log
        self._step = None if log else distribution.step
        if self._step is not None:
            self.axis = IntAxis(Int(0, round((self._high - self._low) / self._step)))
        elif isinstance(distribution, IntDistribution):
            self.axis = IntAxis(Int(distribution.low, distribution.high, log))
        else:
            self.axis = FloatAxis(Float(self._low, self._high, log))

    def value(self, position: float) -> Any:
        value = self.axis.decode(position)
        return value if self._step is None else min(self._low + value * self._step, self._high)

    def position(self, value: Any) -> float | None:
        if not (is_number(value) and self._low <= value <= self._high):
            return None
        return self.axis.locate(value if self._step is None else (value - self._low) / self._step)

    def nearest(self, value: Any) -> float | None:
        return self.position(min(max(value, self._low), self._high)) if is_number(value) else None


def make_range(distribution: BaseDistribution) -> Range:
    if isinstance(distribution, CategoricalDistribution):
        return _Categories(distribution)
    if isinstance(distribution, Numeric):
        return _Numbers(distribution)
    raise TypeError(
        f"DFOSampler does not know the distribution {distribution!r}. Use FloatDistribution, "
        "IntDistribution or CategoricalDistribution."
    )


def has_value(trial: FrozenTrial, name: str, value: Any) -> bool:
    """Say whether a trial has a parameter at a value, as a storage would record that value."""
    if (distribution := trial.distributions.get(name)) is None:
        return False
    try:
        own, other = (
            distribution.to_external_repr(distribution.to_internal_repr(each))
            for each in (trial.params[name], value)
        )
    except ValueError:  # The distribution has no place for such a value.
        return False
    return own is other or bool(own == other)
