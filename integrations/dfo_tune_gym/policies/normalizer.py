"""The running normalization of observations."""

import math
from typing import NamedTuple

import numpy as np

from dfo_tune.numerics.statistics.means import Moments
from dfo_tune.types import Array, Indices

_LIMIT = 10.0  # In standard deviations. An input that seldom changes would swamp the rest.
_CONSTANT = 1e-7  # A deviation below this share of the mean is rounding.


class Normalizer(NamedTuple):
    """Gives `clip((x - mean) * scale, -limit, limit)`, from `n` observations."""

    n: int
    mean: Array
    scale: Array

    @classmethod
    def identity(cls, size: int) -> "Normalizer":
        return cls(0, np.zeros(size), np.ones(size))

    @property
    def limit(self) -> float:
        return _LIMIT if self.n else math.inf

    def standardize(self, rows: Array) -> Array:
        return np.minimum(np.maximum((rows - self.mean) * self.scale, -self.limit), self.limit)

    def including(self, seen: Moments, exempt: Indices) -> "Normalizer":
        """Give the normalizer that has seen more. An input that has never varied is ignored."""
        n, mean, scatter = Moments(self.n, self.mean, self.n * _invert(self.scale) ** 2).merged(
            seen
        )
        deviation = np.sqrt(scatter / n)
        scale = _invert(np.where(deviation > _CONSTANT * np.abs(mean), deviation, 0))
        mean[exempt], scale[exempt] = 0, 1
        return Normalizer(n, mean, scale)


def _invert(x: Array) -> Array:
    return np.divide(1, x, out=np.zeros_like(x), where=x > 0)
