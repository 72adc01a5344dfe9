"""Interpolation by a kernel with a linear tail, and its Lagrange functions (survey section 2.2).

The function c + g.u + sum_j w_j k(u, y_j) through values f at points y_j solves

    [ 0  P' ] [ c, g ]   [ 0 ]
    [ P  K  ] [  w   ] = [ f ],    where P has rows (1, y_i), and K_ij = k(y_i, y_j).

With k(u, y) = (u.y)^2 / 2 it is the quadratic whose Hessian has the least Frobenius norm: a plane
through n + 1 points, and the only quadratic through (n + 1)(n + 2) / 2. With k = |u - y|^3 it is
the cubic radial basis function.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from dfo_tune.numerics.subproblems.quadratic import Quadratic
from dfo_tune.types import Array


class InterpolationKernel(ABC):
    """The function k(u, y)."""

    @abstractmethod
    def __call__(self, us: Array, points: Array) -> Array:
        """Give k for one u and each point, or a row of that for each of several."""

    @abstractmethod
    def diagonal(self, us: Array) -> Array:
        """Give K's diagonal entry for one point, or for each row."""

    @abstractmethod
    def size(self, offset: Array) -> float:
        """Give the order of magnitude of K's entries for points that lie this far apart."""

    @abstractmethod
    def expand(self, weights: Array, points: Array, u: Array) -> Quadratic:
        """Give the derivatives at u of a weighted sum over points."""


@dataclass
class QuadraticKernel(InterpolationKernel):
    """The kernel of quadratic models.

    With some `slack` the model is a weighted regression: the variance of a value grows as the
    sixth power of its distance past `radius`, as that of a quadratic's error does.
    """

    slack: float = 0.0
    radius: float = 1.0

    def __call__(self, us: Array, points: Array) -> Array:
        return np.square(us.dot(points.T)) / 2

    def diagonal(self, us: Array) -> Array:
        squares = np.square(us).sum(axis=-1)
        return squares**2 / 2 + self.slack * (squares + self.radius**2) ** 3 / self.radius**2

    def size(self, offset: Array) -> float:
        return offset.dot(offset) ** 2 / 2

    def expand(self, weights: Array, points: Array, u: Array) -> Quadratic:
        hessian = (points.T * weights).dot(points)
        return Quadratic(hessian.dot(u), hessian)


class CubicKernel(InterpolationKernel):
    """The cubic radial basis function (survey section 2.2.3)."""

    def __call__(self, us: Array, points: Array) -> Array:
        return cdist(np.atleast_2d(us), points).reshape(*us.shape[:-1], -1) ** 3

    def diagonal(self, us: Array) -> Array:
        return np.zeros(us.shape[:-1])

    def size(self, offset: Array) -> float:
        return offset.dot(offset) ** 1.5

    def expand(self, weights: Array, points: Array, u: Array) -> Quadratic:
        offsets = u - points
        distances = np.linalg.norm(offsets, axis=1)
        bends = np.divide(weights, distances, out=np.zeros_like(weights), where=distances > 0)
        hessian = (offsets.T * bends).dot(offsets) + weights.dot(distances) * np.eye(len(u))
        return Quadratic(3 * (weights * distances).dot(offsets), 3 * hessian)


class TrialPoint(NamedTuple):
    """A point that might join an interpolation set.

    Attributes
    ----------
    product : ndarray
        The system's inverse times the point's column. It ends with the Lagrange values there.
    novelty : float
        The factor by which adding the point would multiply the system's determinant.
    exchanges : ndarray
        The same factor for putting it in each old point's place. Near zero, the set would not
        be poised.
    """

    u: Array
    product: Array
    novelty: float
    exchanges: Array


class Interpolation:
    """The inverse of the system for some points, updated in O(size^2) as they change.

    Raises LinAlgError if the points are not poised.
    """

    def __init__(self, kernel: InterpolationKernel, points: Array) -> None:
        self.kernel, self.points = kernel, points
        self._tail = tail = points.shape[1] + 1
        system = np.zeros((tail + len(points),) * 2)
        system[tail:] = self._columns(points)
        system[:tail] = system[:, :tail].T
        np.fill_diagonal(system[tail:, tail:], kernel.diagonal(points))
        inverse = np.linalg.inv(system)
        self._inverse = (inverse + inverse.T) / 2

    def fit(self, values: Array) -> Array:
        """Give the coefficients (c, g, w) of the function through some values."""
        return values.dot(self._inverse[self._tail :])

    def lagrange(self, index: int) -> Array:
        """Give the coefficients of the function that is 1 at one point and 0 at the others."""
        return self._inverse[self._tail + index]

    def values(self, coefficients: Array, us: Array) -> Array:
        """Evaluate a function at one point, or at each row."""
        return self._columns(us).dot(coefficients)

    def expand(self, coefficients: Array, u: Array) -> Quadratic:
        """Give a function's derivatives at a point."""
        gradient, hessian = self.kernel.expand(coefficients[self._tail :], self.points, u)
        return Quadratic(gradient + coefficients[1 : self._tail], hessian)

    def examine(self, u: Array) -> TrialPoint:
        """Find what a point would do to the set."""
        column, tail = self._columns(u), self._tail
        product = self._inverse.dot(column)
        novelty = float(self.kernel.diagonal(u) - column.dot(product))
        exchanges = self._inverse.diagonal()[tail:] * novelty + np.square(product[tail:])
        return TrialPoint(u, product, novelty, exchanges)

    def add(self, new: TrialPoint) -> None:
        """Add a point, by bordering the inverse."""
        border = np.append(new.product, -1.0)
        inverse = np.outer(border, border / new.novelty)
        inverse[:-1, :-1] += self._inverse
        self._inverse, self.points = inverse, np.vstack([self.points, new.u])

    def replace(self, index: int, new: TrialPoint) -> None:
        """Put a point in another's place, by the rank-two update of Powell (2004)."""
        if not new.exchanges[index]:
            raise np.linalg.LinAlgError("The points would not be poised.")
        row = self._tail + index
        sides = np.array([-new.product, self._inverse[row]])
        sides[0, row] += 1
        alpha, beta, tau = sides.item(1, row), new.novelty, new.product.item(row)
        middle = np.array([[alpha, tau], [tau, -beta]]) / new.exchanges[index]
        self._inverse += sides.T.dot(middle.dot(sides))
        self.points[index] = new.u

    def _columns(self, us: Array) -> Array:
        ones = np.ones((*us.shape[:-1], 1))
        return np.concatenate([ones, us, self.kernel(us, self.points)], axis=-1)
