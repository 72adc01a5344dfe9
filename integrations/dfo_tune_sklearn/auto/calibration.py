"""Temperature scaling of probabilities (Guo et al. 2017). A forest's are far too timid."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from dfo_tune.types import Array
from dfo_tune_sklearn.predictions import log_loss

_FLOORS = (1e-7, 2e-3)  # Added first. The second suits models that count votes, and give zeros.
_LEAST_POWER, _MOST_POWER = 0.4, 5.0
_SHRINKAGE = 2.0  # Towards no change, as a penalty on the total log loss. It matters on few errors.
_NEWTON_STEPS = 5
_MOST_CELLS = 20_000  # One number needs no more.


class Calibration(NamedTuple):
    floor: float = 0.0
    power: float = 1.0  # The inverse of the temperature.

    def __call__(self, chances: Array) -> Array:
        if self == (0.0, 1.0):
            return chances
        powers = (np.asarray(chances, float) + self.floor) ** self.power
        return powers / powers.sum(axis=1, keepdims=True)


def calibrate(chances: Array, y: Any, weights: Array | None) -> Calibration:
    """Give the calibration with the least log loss, where `y` holds the classes' columns."""
    rows = slice(None, None, chances.size // _MOST_CELLS + 1)
    chances, y = np.asarray(chances[rows], float), y[rows]
    weights = np.ones(len(y)) if weights is None else weights[rows] / (weights[rows].mean() or 1)
    if not weights.any():
        return Calibration()
    floors = _FLOORS if (chances == 0).any() else _FLOORS[:1]
    options = [Calibration(floor, _power(np.log(chances + floor), y, weights)) for floor in floors]
    return min(options, key=lambda each: log_loss(y, each(chances), weights))


def _power(logits: Array, y: Any, weights: Array) -> float:
    """Minimize the penalized log loss, which is convex in the power."""
    power, own = 1.0, logits[np.arange(len(y)), y]
    for _ in range(_NEWTON_STEPS):
        chances = softmax(power * logits, axis=1)
        mean = np.einsum("ij,ij->i", chances, logits)
        variance = np.einsum("ij,ij,ij->i", chances, logits, logits) - mean**2
        slope = weights @ (mean - own) + _SHRINKAGE * math.log(power)
        power -= slope / (weights @ variance + _SHRINKAGE / power)
        power = min(max(power, _LEAST_POWER), _MOST_POWER)
    return float(power)
