"""Losses at a safe size, so that no method need fear overflow or underflow."""

import math

import numpy as np

from dfo_tune.types import Array

LARGEST = 1e60  # The cap on a scaled loss. Models multiply a few such losses without overflow.


def power_of_two(sizes: Array) -> Array:
    """Give a unit near each size, by which a division loses no digits."""
    return np.ldexp(0.5, np.frexp(sizes)[1])


def scaled(values: Array, units: Array | float) -> Array:
    """Divide values by their units, and cap them."""
    with np.errstate(over="ignore"):
        return (values / units).clip(-LARGEST, LARGEST)


class LossScale:
    """Scales losses by a `unit`, which by default is near the lowest of the first that it sees.

    A failure stays infinite.
    """

    def __init__(self, unit: float = 0.0) -> None:
        self.unit = unit

    def __call__(self, losses: Array) -> Array:
        if not self.unit:
            lowest = losses[losses != 0].min(initial=math.inf)
            self.unit = float(power_of_two(lowest)) if lowest < math.inf else 1.0
        if np.abs(losses).max(initial=0) < LARGEST * self.unit:  # The usual case, and far quicker.
            return losses / self.unit
        return np.where(losses < math.inf, scaled(losses, self.unit), losses)


class RelativeScale:
    """Measures losses one at a time from the first, in units of the first difference.

    Bandits use it, since their confidence bounds should not change when a constant is added.
    """

    def __init__(self) -> None:
        self.origin, self.unit = math.nan, 0.0

    def __call__(self, loss: float) -> float:
        self.origin = loss if math.isnan(self.origin) else self.origin
        self.unit = self.unit or abs(loss - self.origin)
        return min(max((loss - self.origin) / (self.unit or 1.0), -LARGEST), LARGEST)
