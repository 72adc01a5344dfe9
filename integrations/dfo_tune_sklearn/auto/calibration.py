"""Temperature scaling of probabilities (Guo et al. 2017). A forest's are far too timid."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from dfo_tune.types import Array

_FLOORS = (1e-7, 2e-3)  # Added first. The second suits models that count votes, and give zeros.
_POWERS = 0.1, 5.0
_SHRINKAGE = 1.0  # Towards no change, as a penalty on the total log loss. It matters on few errors.
_MOST_CELLS = 20_000  # One number needs no more.


class Calibration(NamedTuple):
    floor: float = 0.0
    power: float = 1.0  # The inverse of the temperature.
    factors: Array | None = None  # On the classes, for a model whose base rates may be wrong.

    def __call__(self, chances: Array) -> Array:
        if (self.floor, self.power) == (0, 1) and self.factors is None:
            return chances
        powers = (np.asarray(chances, float) + self.floor) ** self.power
        powers *= 1 if self.factors is None else self.factors
        return powers / powers.sum(axis=1, keepdims=True)


def calibrate(chances: Array, y: Any, weights: Array | None, biased: bool = False) -> Calibration:
    """Give the calibration with the least log loss, where `y` holds the classes' columns."""
    rows = slice(None, None, 1 if biased else chances.size // _MOST_CELLS + 1)
    by_class, y = np.array(chances[rows].T, float, order="C"), y[rows]
    weights = np.ones(len(y)) if weights is None else weights[rows] / weights[rows].mean()
    floors = _FLOORS if (by_class == 0).any() else _FLOORS[:1]
    fits = {floor: _fit(np.log(by_class + floor), y, weights, biased) for floor in floors}
    floor = min(fits, key=lambda each: fits[each].fun)
    power, *factors = np.exp(fits[floor].x)
    return Calibration(floor, float(power), np.array(factors) if biased else None)


def _fit(logits: Array, y: Any, weights: Array, biased: bool) -> Any:
    """Minimize over the logarithms of the power and any factors. A class is a row of `logits`."""
    own, counts = weights @ logits[y, np.arange(len(y))], np.bincount(y, weights, len(logits))

    def penalized_loss(point: Array) -> tuple[float, Array]:
        power, biases = math.exp(point[0]), point[1:] if biased else np.zeros(len(logits))
        odds = np.exp(power * logits + biases[:, None])
        totals = odds.sum(axis=0)
        odds *= weights / totals
        loss = weights @ np.log(totals) - power * own - counts @ biases
        slopes = np.r_[power * (np.vdot(odds, logits) - own), odds.sum(axis=1) - counts]
        return loss + _SHRINKAGE * point @ point, slopes[: len(point)] + 2 * _SHRINKAGE * point

    bounds = [np.log(_POWERS)] + [(-20, 20)] * len(logits) * biased
    return minimize(penalized_loss, np.zeros(len(bounds)), jac=True, bounds=bounds, tol=1e-6)
