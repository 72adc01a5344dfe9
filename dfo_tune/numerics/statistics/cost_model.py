"""The seconds that an evaluation will take: a Bayesian linear model of their logarithm."""

import math
from collections.abc import Callable

import numpy as np

from dfo_tune.types import Array

_LEVEL_SPREAD = 100.0  # The first measurement sets the level.
_NOISE = 0.35
_SLOPE_SPREAD, _KNOWN_SLOPE_SPREAD = 1.2, 0.6  # Over a variable's range, without and with a prior.


class CostModel:
    """Learns how far each feature moves the cost from a prior's."""

    def __init__(self, n_features: int, prior: Callable[[Array], Array] | None) -> None:
        self._prior = prior or (lambda features: np.zeros(len(features)))
        slope = _KNOWN_SLOPE_SPREAD if prior else _SLOPE_SPREAD
        self._covariance = np.diag([_LEVEL_SPREAD**2] + [slope**2] * n_features)
        self._weights = np.zeros(n_features + 1)

    def add(self, features: Array, seconds: float) -> None:
        """Take one point's measurement, by a step of recursive least squares."""
        row = np.append(1.0, features - 0.5)
        error = math.log(seconds) - self._prior(features[None])[0] - row @ self._weights
        direction = self._covariance @ row
        gain = direction / (row @ direction + _NOISE**2)
        self._weights += gain * error
        self._covariance -= np.outer(gain, direction)

    def predict(self, features: Array) -> tuple[Array, Array]:
        """Give each row's likely seconds, and those at one standard deviation above."""
        rows = np.column_stack([np.ones(len(features)), features - 0.5])
        mean = self._prior(features) + rows @ self._weights
        variance = np.einsum("ij,ij->i", rows @ self._covariance, rows).clip(0)
        return np.exp(mean), np.exp(mean + np.sqrt(variance))
