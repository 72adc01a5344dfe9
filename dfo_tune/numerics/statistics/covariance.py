"""The covariance of a search distribution, whole or diagonal.

Both give a symmetric square root, so whitened steps of different generations can be added up.
"""

from abc import ABC, abstractmethod

import numpy as np

from dfo_tune.types import Array

_FLATTEST = 1e-16  # The least variance, as a share of the greatest, that rounding can resolve.


class Covariance(ABC):
    """A matrix C that starts as the identity. Vectors are rows.

    Attributes
    ----------
    deviations : ndarray
        The standard deviations along its principal axes.
    freedom : float
        The number of entries that it has to learn.
    """

    deviations: Array
    freedom: float

    @abstractmethod
    def colour(self, z: Array) -> Array:
        """Multiply by the square root of C."""

    @abstractmethod
    def whiten(self, y: Array) -> Array:
        """Divide by the square root of C."""

    @abstractmethod
    def update(self, kept: float, steps: Array, weights: Array) -> None:
        """Make C a share of itself, plus a weighted sum of the steps' outer products."""


class FullCovariance(Covariance):
    def __init__(self, n: int) -> None:
        self.deviations, self.freedom = np.ones(n), n * (n + 1) / 2
        self._matrix, self._axes = np.eye(n), np.eye(n)
        self._drift = 0.0  # Since the last decomposition.

    def colour(self, z: Array) -> Array:
        return (z @ self._axes * self.deviations) @ self._axes.T

    def whiten(self, y: Array) -> Array:
        return (y @ self._axes / self.deviations) @ self._axes.T

    def update(self, kept: float, steps: Array, weights: Array) -> None:
        self._matrix = kept * self._matrix + (steps.T * weights) @ steps
        self._drift += weights.clip(0).sum()
        if self._drift * len(self._matrix) >= 0.5:  # So a step costs n ** 2 on average, not n ** 3.
            variances, self._axes = np.linalg.eigh(self._matrix)
            self.deviations, self._drift = _roots(variances), 0.0


class DiagonalCovariance(Covariance):
    def __init__(self, n: int) -> None:
        self.deviations, self.freedom = np.ones(n), n

    def colour(self, z: Array) -> Array:
        return z * self.deviations

    def whiten(self, y: Array) -> Array:
        return y / self.deviations

    def update(self, kept: float, steps: Array, weights: Array) -> None:
        squares = np.einsum("k,ki,ki->i", weights, steps, steps)
        self.deviations = _roots(kept * self.deviations**2 + squares)


def _roots(variances: Array) -> Array:
    return np.sqrt(np.maximum(variances, _FLATTEST * variances.max()))
