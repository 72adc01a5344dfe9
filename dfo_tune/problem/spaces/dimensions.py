"""The ranges with which users describe a search space."""

import math
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

from dfo_tune.checks import is_number


@dataclass(frozen=True)
class Float:
    """Real numbers from `low` to `high`, both included.

    Parameters
    ----------
    low, high : float
        The ends of the range.
    log : bool, default=False
        Search on a logarithmic scale, as suits rates and penalties.

    Examples
    --------
    >>> Float(1e-4, 1.0, log=True)
    Float(low=0.0001, high=1.0, log=True)
    """

    low: float
    high: float
    log: bool = False

    def __post_init__(self) -> None:
        _check_range(self)
        if self.low == self.high:
            raise ValueError(f"{self} is empty. To fix the parameter, give the list [{self.low}].")


@dataclass(frozen=True)
class Int:
    """Whole numbers from `low` to `high`, both included.

    Parameters
    ----------
    low, high : int
        The ends of the range.
    log : bool, default=False
        Search on a logarithmic scale, as suits sizes and counts.
    """

    low: int
    high: int
    log: bool = False

    def __post_init__(self) -> None:
        _check_range(self)
        if self.low != int(self.low) or self.high != int(self.high):
            raise ValueError(f"{self} needs whole numbers as its ends. Use Float for real ones.")


@dataclass(frozen=True)
class Choice:
    """One of the given values. Numbers are searched in their order, anything else as categories.

    Parameters
    ----------
    values : sequence or mapping
        The values. A mapping gives, for each value, the parameters that exist only when
        it is chosen.

    Examples
    --------
    >>> kernel = Choice({"linear": {}, "rbf": {"gamma": Float(1e-4, 1.0, log=True)}})
    """

    values: Iterable[Any] | Mapping[Any, Mapping[str, Any]]

    def __post_init__(self) -> None:
        values = self.values
        if isinstance(values, str | bytes) or not isinstance(values, Iterable):
            raise TypeError(f"Choice needs a list of values, such as [{values!r}].")
        if isinstance(values, Set):  # A set's order changes from one process to the next.
            values = sorted(values, key=repr)
        values = dict(values) if isinstance(values, Mapping) else tuple(values)
        if not values:
            raise ValueError("The list of values is empty. Give at least one.")
        object.__setattr__(self, "values", values)


def _check_range(dimension: Float | Int) -> None:
    low, high = dimension.low, dimension.high
    if not all(is_number(end) and math.isfinite(end) for end in (low, high)):
        raise ValueError(f"{dimension} needs finite numbers as its ends.")
    if low > high:
        raise ValueError(f"{dimension} is reversed. Give the lower end first: ({high}, {low}).")
    if dimension.log and low <= 0:
        raise ValueError(
            f"{dimension} is a log range through zero. Start it above zero, or use log=False."
        )
