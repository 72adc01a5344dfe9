"""Outer functions, which are cheap, and make one loss of the vector that an evaluation gives."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp

from dfo_tune.checks import read_number
from dfo_tune.types import Array

# SciPy's losses of z, a squared residual. Each comes with its derivative.
ROBUST: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "soft_l1": (lambda z: 2 * z / (np.sqrt(1 + z) + 1), lambda z: (1 + z) ** -0.5),
    "huber": (lambda z: np.where(z > 1, 2 * np.sqrt(z) - 1, z), lambda z: z.clip(1) ** -0.5),
    "cauchy": (np.log1p, lambda z: 1 / (1 + z)),
    "arctan": (np.arctan, lambda z: np.hypot(1, z) ** -2),
}


class Outer(ABC):
    """The h of an objective h(F(x)). No loss is below its `floor`."""

    floor = 0.0

    @abstractmethod
    def _value(self, vector: Array) -> float: ...

    def __call__(self, vector: Array) -> float:
        """Give the loss, which is infinite if it or any component is not finite."""
        if not np.isfinite(vector).all():
            return math.inf
        with np.errstate(over="ignore", invalid="ignore"):
            value = float(self._value(vector))
        return value if math.isfinite(value) else math.inf


@dataclass
class Squares(Outer):
    """Half the sum of squares, of which a `robust` loss discounts those beyond a scale."""

    robust: str | None = None
    scale: float = 1.0

    def _value(self, vector: Array) -> float:
        if self.robust is None:
            return vector.dot(vector) / 2
        return self.scale**2 * ROBUST[self.robust][0](np.square(vector / self.scale)).sum() / 2

    def weights(self, vector: Array) -> Array:
        """Give the weights of the sum of squares that touches the loss here, and lies above it."""
        if self.robust is None:
            return np.ones_like(vector)
        with np.errstate(over="ignore"):
            return ROBUST[self.robust][1](np.square(vector / self.scale))


class Polyhedral(Outer):
    """A sum of terms, each the greatest of some linear functions, its *pieces*."""

    @abstractmethod
    def pieces(self, vectors: Array) -> Array:
        """Replace the first axis, of components, by one of terms and one of pieces."""

    @abstractmethod
    def slopes(self, shares: Array) -> Array:
        """Give the gradient of a weighted sum of the pieces."""

    def _value(self, vector: Array) -> float:
        return self.pieces(vector).max(axis=1).sum()

    def smoothed(self, vector: Array, width: float) -> float:
        """Round each kink over some width, by the logarithm of a sum of exponentials."""
        return width * float(logsumexp(self.pieces(vector) / width, axis=1).sum())


@dataclass
class Absolute(Polyhedral):
    """The sum of the absolute values."""

    def pieces(self, vectors: Array) -> Array:
        return np.stack([vectors, -vectors], axis=1)

    def slopes(self, shares: Array) -> Array:
        return shares[:, 0] - shares[:, 1]


@dataclass
class Largest(Polyhedral):
    """The largest absolute value."""

    def pieces(self, vectors: Array) -> Array:
        return np.concatenate([vectors, -vectors])[None]

    def slopes(self, shares: Array) -> Array:
        return np.subtract(*shares.reshape(2, -1))


@dataclass
class Greatest(Polyhedral):
    """The greatest component."""

    floor = -math.inf

    def pieces(self, vectors: Array) -> Array:
        return vectors[None]

    def slopes(self, shares: Array) -> Array:
        return shares[0]


@dataclass
class Total(Outer):
    """The sum of the components."""

    floor = -math.inf

    def _value(self, vector: Array) -> float:
        return vector.sum()


@dataclass
class Given(Outer):
    """A user's function, of which only values are known."""

    floor = -math.inf

    function: Callable[[Array], Any]

    def _value(self, vector: Array) -> float:
        value = self.function(vector.copy())
        if (number := read_number(value)) is None:
            raise TypeError(f"The outer function must return one number, got {value!r:.80}.")
        return number
