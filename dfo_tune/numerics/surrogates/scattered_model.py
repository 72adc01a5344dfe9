"""Quadratics for several functions, on points that constraints may have kept from being poised.

Each fit is the least change to the last, as in Powell (2004), but is a regression with a prior: far
points count little, and what the points leave open stays as it was. The same prior tells where the
model is blind.
"""

from typing import NamedTuple

import numpy as np

from dfo_tune.numerics.singular_values import svd
from dfo_tune.numerics.surrogates.local_model import LONGEST_AXIS, stretch
from dfo_tune.types import Array

_POINTS = 6  # The most for each variable.
_LOOSE_SLOPES = 1e6  # A change of the gradient costs this many times less than one of the Hessian.
_SLACK = 1e-6  # How loosely a point at one radius is fitted. It grows as the next term's square.
_RIDGE, _NEAREST = 1e-13, 1e-8  # Points may all but coincide, with each other or with the centre.
_LARGEST = 1e100  # Its square is still a number.
_WILD = 1e3  # A value is cut at this many spreads from the others, or it would swamp them.


class Taylor(NamedTuple):
    """Some functions' values, gradients and Hessians at a point."""

    values: Array
    slopes: Array
    hessians: Array

    def __call__(self, steps: Array) -> Array:
        """Evaluate at one step, or at each row."""
        if steps.ndim == 1:
            return self.values + (self.slopes + self.hessians.dot(steps) / 2).dot(steps)
        bends = ((steps @ self.hessians) * steps).sum(axis=2).T
        return self.values + steps.dot(self.slopes.T) + bends / 2

    def slopes_at(self, step: Array) -> Array:
        return self.slopes + self.hessians.dot(step)

    def over(self, units: Array) -> "Taylor":
        """Divide each function by a number."""
        return Taylor(self.values / units, (self.slopes.T / units).T, (self.hessians.T / units).T)

    def along(self, axes: Array) -> "Taylor":
        """Give the same functions of u, where the step is axes @ u."""
        return Taylor(self.values, self.slopes.dot(axes), axes.T @ self.hessians @ axes)


class ScatteredModel:
    """The functions around a centre, which is one of the points.

    Attributes
    ----------
    taylor : Taylor
        The model, along the `axes` of the region's ellipsoid.
    """

    def __init__(self, x: Array, values: Array, *, curved: bool) -> None:
        n, k = len(x), len(values)
        self.x, self.axes, self._inverse_axes = x, np.eye(n), np.eye(n)
        self.taylor = Taylor(values, np.zeros((k, n)), np.zeros((k, n, n)))
        self.points, self._table = np.zeros((0, n)), np.zeros((0, k))  # All but the centre.
        self._curved = curved
        self._capacity = min(n * (n + 3) // 2 + 1, _POINTS * n) if curved else n

    def locate(self, points: Array) -> Array:
        return (points - self.x).dot(self._inverse_axes.T)

    def learn(self, x: Array, values: Array, radius: float, *, centre: bool) -> None:
        """Take in a point, and perhaps move there. Raise LinAlgError if the fit overflows."""
        if centre:
            old, s = self.taylor, self.locate(x)
            self.taylor = Taylor(values, old.slopes_at(s), old.hessians)
            self.x, x, values = x, self.x, old.values
        elif len(self._table) > len(x):
            reach = _WILD * np.abs(self._table - self.taylor.values).max(axis=0)
            tame = self.taylor.values + (values - self.taylor.values).clip(-reach, reach)
            values = np.where(reach > 0, tame, values)
        self.points, self._table = np.vstack([self.points, x]), np.vstack([self._table, values])
        if len(self.points) > self._capacity:
            kept = np.arange(len(self.points)) != self._distances()[:-1].argmax()
            self.points, self._table = self.points[kept], self._table[kept]
        with np.errstate(over="ignore", invalid="ignore"):
            self._refit(radius)

    def _refit(self, radius: float) -> None:
        offsets = self.locate(self.points)
        misfits = self._table - self.taylor(offsets)
        weights = self._solve(d := offsets / radius, misfits)
        values, slopes, hessians = self.taylor
        if self._curved:
            hessians = hessians + (weights.T[:, None] * d.T) @ d / radius**2
        slopes = slopes + _LOOSE_SLOPES * weights.T.dot(d) / radius
        if not max(np.abs(slopes).max(), np.abs(hessians).max()) < _LARGEST:
            raise np.linalg.LinAlgError("The model has overflowed.")
        self.taylor = Taylor(values, slopes, hessians)

    def doubts(self, radius: float) -> Array:
        """Give the gradient's covariance, in units of an unknown curvature across a radius."""
        identity, d = np.eye(len(self.x)), self.locate(self.points) / radius
        if not len(d):
            return _LOOSE_SLOPES * identity
        return np.linalg.inv(identity / _LOOSE_SLOPES + d.T.dot(self._solve(d, d, slopes=False)))

    def reshape(self, hessian: Array) -> None:
        """Stretch the axes part of the way towards a Hessian's level sets, keeping the volume."""
        if not hessian.any():
            return
        stretched = self.axes @ stretch(*np.linalg.eigh(hessian))
        directions, lengths, _ = svd(stretched)
        lengths = lengths.clip(1 / LONGEST_AXIS, LONGEST_AXIS)
        self.taylor = self.taylor.along(self._inverse_axes @ (directions * lengths))
        self.axes, self._inverse_axes = directions * lengths, (directions / lengths).T

    def rescale(self, units: Array) -> None:
        """Give the axes some lengths, before any point has been learnt."""
        self.axes, self._inverse_axes = np.diag(units), np.diag(1 / units)

    def _distances(self) -> Array:
        return np.square(self.locate(self.points)).sum(axis=1)

    def _solve(self, d: Array, sides: Array, *, slopes: bool = True) -> Array:
        products = d.dot(d.T)
        squares = products.diagonal()
        system = np.square(products) / 2 if self._curved else np.diag(squares**2 * _SLACK)
        system += _LOOSE_SLOPES * products * slopes
        system.flat[:: len(d) + 1] += _SLACK * squares**3 + _RIDGE * (system.diagonal() + _NEAREST)
        return np.linalg.solve(system, sides)
