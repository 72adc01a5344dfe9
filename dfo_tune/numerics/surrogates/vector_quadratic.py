"""A quadratic for each component of a vector, held without a Hessian for each."""

from typing import NamedTuple, Self

import numpy as np

from dfo_tune.types import Array


class VectorQuadratic(NamedTuple):
    """The vector value + jacobian @ s + weights @ (directions @ s)^2 / 2 of a step s.

    Interpolation gives this form, with a direction for each point. Its size is therefore that of
    the vectors which it fits.
    """

    value: Array
    jacobian: Array
    weights: Array
    directions: Array

    @classmethod
    def linear(cls, value: Array, jacobian: Array) -> Self:
        return cls(value, jacobian, jacobian[:, :0], jacobian[:0])

    @classmethod
    def of(cls, value: Array, jacobian: Array, hessians: Array) -> Self:
        """Take a Hessian for each component, as bends along the axes and the sums of two."""
        axes = np.eye(jacobian.shape[1])
        rows, columns = np.triu_indices(len(axes), 1)
        own = 2 * hessians.diagonal(axis1=1, axis2=2) - hessians.sum(axis=2)
        weights = np.hstack([own, hessians[:, rows, columns]])
        return cls(value, jacobian, weights, np.vstack([axes, axes[rows] + axes[columns]]))

    @property
    def curved(self) -> bool:
        return len(self.directions) > 0

    def __call__(self, s: Array) -> Array:
        bends = self.weights.dot(np.square(self.directions.dot(s)))
        return self.value + self.jacobian.dot(s) + bends / 2

    def slopes(self, s: Array) -> Array:
        """Give the Jacobian at a step."""
        if not (self.curved and s.any()):
            return self.jacobian
        return self.jacobian + self.weights.dot(self.directions * self.directions.dot(s)[:, None])

    def bend(self, multipliers: Array) -> Array:
        """Give the Hessian of a weighted sum of the components."""
        return (self.directions.T * multipliers.dot(self.weights)).dot(self.directions)
