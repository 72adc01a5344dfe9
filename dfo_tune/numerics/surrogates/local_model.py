"""A model of the objective around its best point, and the upkeep of the points that it fits."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from dfo_tune.numerics.singular_values import svd
from dfo_tune.numerics.subproblems.quadratic import FeasibleSteps, Quadratic
from dfo_tune.numerics.surrogates.interpolation import (
    Interpolation,
    InterpolationKernel,
    TrialPoint,
)
from dfo_tune.types import Array

_WILD = 100.0  # A loss is cut at this many spreads above the others, or it would swamp them.
_DRIFT = 30.0  # Radii from the origin to the best point. Kernels lose digits as its fourth power.
_NOVELTY = 1e-8  # A point that adds less than this share of its own kernel adds only rounding.
_REMOTENESS = 4  # The power of its squared distance by which a point is likelier to be replaced.

_RESHAPE_EVERY = 2  # New points for each variable.
_RESHAPE_POWER = 0.25  # A half would make the ball a level set of the model, which is too rash.
_FLATTEST = 1e-3  # Curvatures below this share of the greatest are mostly error.
LONGEST_AXIS = 1e4  # And its inverse is the shortest, which keeps the axes invertible.


def stretch(curvatures: Array, vectors: Array) -> Array:
    """Give axes that go part of the way from a ball to a quadratic's level set of equal volume."""
    sizes = np.abs(curvatures)
    logs = -_RESHAPE_POWER * np.log(np.maximum(sizes / sizes.max(), _FLATTEST))
    return vectors * np.exp(logs - logs.mean())


class Step(NamedTuple):
    """A point to try, with the decrease that the model expects and its distance from the best."""

    x: Array
    gain: float
    length: float


class Model(ABC):
    """What a trust region needs of a model. It raises LinAlgError if rounding has spoilt it."""

    @property
    @abstractmethod
    def x(self) -> Array:
        """The best point."""

    @property
    @abstractmethod
    def loss(self) -> float:
        """The best point's loss."""

    @abstractmethod
    def step(self, radius: float) -> Step:
        """Minimize the model within some distance of the best point."""

    @abstractmethod
    def farthest(self) -> tuple[int, float]:
        """Give the index of the point furthest from the best, and its distance."""

    @abstractmethod
    def substitute(self, index: int, radius: float) -> Array:
        """Give a point within some distance that keeps the set well poised in another's place."""

    @abstractmethod
    def learn(
        self,
        x: Array,
        loss: float,
        radius: float,
        replaces: int | None = None,
        vector: Array | None = None,
    ) -> None:
        """Take in a point, in place of a given one or of the one that is least use."""


class LocalModel(Model):
    """An interpolating model that takes in one point at a time, in O(size^2).

    Distances are measured along `axes`, which stretch over time where the model is flat. A ball
    thus becomes an ellipsoid along a valley, and badly scaled variables do little harm.

    Parameters
    ----------
    points, losses : ndarray
        A poised set with at least one finite loss.
    radius : float
        The distance at which the next points are expected.
    bounds : pair of ndarray, optional

    Attributes
    ----------
    quadratic : Quadratic
        The model's derivatives at the best point, along the axes.
    """

    def __init__(
        self, points: Array, losses: Array, radius: float, bounds: tuple[Array, Array] | None = None
    ) -> None:
        self.points, self.best = points.copy(), int(losses.argmin())
        self.losses = np.minimum(losses, losses[losses < math.inf].max())
        self.n = n = points.shape[1]
        self.axes = self._inverse_axes = np.eye(n)
        self.quadratic = Quadratic(np.zeros(n), np.zeros((n, n)))
        self._bounds, self._age = bounds, 0
        self._capacity = self.most_points(n)
        self._rebuild(radius)
        self._refit()

    @staticmethod
    @abstractmethod
    def first_points(n: int) -> int:
        """Give the number of points to begin with."""

    @abstractmethod
    def most_points(self, n: int) -> int:
        """Give the number of points past which a new one replaces an old one."""

    @abstractmethod
    def _kernel(self, radius: float) -> InterpolationKernel: ...

    @abstractmethod
    def _refit(self) -> None:
        """Set `quadratic` from the points, or raise LinAlgError if rounding has spoilt the fit."""

    @property
    def x(self) -> Array:
        return self.points[self.best]

    @property
    def loss(self) -> float:
        return self.losses.item(self.best)

    def step(self, radius: float) -> Step:
        s = self._reach(radius).minimize(self.quadratic)
        return Step(self._place(s), -self.quadratic(s), math.sqrt(s.dot(s)))

    def step_to(self, x: Array) -> Step:
        """Describe a step that was chosen in some other way."""
        s = self._locate(x) - self._centre
        return Step(x, -self.quadratic(s), math.sqrt(s.dot(s)))

    def predict(self, points: Array) -> Array:
        """Give the rise from the best point that `quadratic` expects at each of some points."""
        return self.quadratic.values(self._locate(points) - self._centre)

    def curvature(self) -> float:
        """Give the norm of the model's Hessian in the variables' own units."""
        inverse = self._inverse_axes
        return float(np.linalg.norm(inverse.T @ self.quadratic.hessian @ inverse))

    def farthest(self) -> tuple[int, float]:
        squares = np.square(self._system.points - self._centre).sum(axis=1)
        index = int(squares.argmax())
        return index, math.sqrt(squares[index])

    def lagrange(self, index: int, points: Array) -> Array:
        """Evaluate at some points the function that is 1 at one of ours and 0 at the others."""
        return self._system.values(self._system.lagrange(index), self._locate(points))

    def substitute(self, index: int, radius: float) -> Array:
        """Give a point of the ball where another's Lagrange function is large (section 2.2.1).

        It is sought along four lines, which does as well as a global search.
        """
        g, H = self._system.expand(self._system.lagrange(index), self._centre)
        d = self._system.points[index] - self._centre
        rays = np.array([g, d, H.dot(g), H.dot(d)])
        lengths = np.sqrt(np.square(rays).sum(axis=1, keepdims=True))
        moves = rays * (radius / np.where(lengths > 0, lengths, 1.0))
        points = self._place(np.concatenate([moves, -moves]))
        return points[np.abs(self.lagrange(index, points)).argmax()]

    def learn(
        self,
        x: Array,
        loss: float,
        radius: float,
        replaces: int | None = None,
        vector: Array | None = None,
    ) -> None:
        self._age += 1
        if self._age >= _RESHAPE_EVERY * self.n:
            self._reshape()
            self._rebuild(radius)
        elif self._centre.dot(self._centre) > (_DRIFT * radius) ** 2:
            self._rebuild(radius)
        new, better = self._system.examine(self._locate(x)), loss < self.loss
        offset = new.u - self._centre
        loss = loss if better else self._tame(loss, offset)
        if replaces is None and self._has_room(new, offset):
            index = len(self.losses)
            self._system.add(new)
            self.points, self.losses = np.vstack([self.points, x]), np.append(self.losses, loss)
        else:
            index = self._least_use(new, better, radius) if replaces is None else replaces
            self._system.replace(index, new)
            self.points[index], self.losses[index] = x, loss
        if better:
            g, H = self.quadratic
            self.best, self.quadratic = index, Quadratic(g + H.dot(offset), H)
        try:
            self._refit()
        except np.linalg.LinAlgError:
            self.quadratic = Quadratic(np.zeros(self.n), np.zeros((self.n, self.n)))
            self._rebuild(radius)
            self._refit()

    @property
    def _centre(self) -> Array:
        return self._system.points[self.best]

    def _tame(self, loss: float, offset: Array) -> float:
        """Cut a loss far above the others. Count a failure as a rise of the expected size."""
        if loss == math.inf:
            return self.loss + abs(self.quadratic(offset))
        worst = float(self.losses.max())
        return min(loss, worst + _WILD * (worst - self.loss)) if worst > self.loss else loss

    def _has_room(self, new: TrialPoint, offset: Array) -> bool:
        if len(self.losses) >= self._capacity:
            return False
        return new.novelty > _NOVELTY * self._system.kernel.size(offset)

    def _least_use(self, new: TrialPoint, better: bool, radius: float) -> int:
        """Choose a remote point whose loss leaves the set well poised (Powell 2006)."""
        squares = np.square(self._system.points - (new.u if better else self._centre)).sum(axis=1)
        scores = np.abs(new.exchanges) * np.maximum(squares / radius**2, 1.0) ** _REMOTENESS
        if not better:
            scores[self.best] = -1.0
        return int(scores.argmax())

    def _reshape(self) -> None:
        """Stretch the axes part of the way towards the model's level sets, keeping the volume."""
        self._age = 0
        curvatures, vectors = self._principal_curvatures()
        if not curvatures.any():
            return
        directions, lengths = self._semi_axes(self.axes @ stretch(curvatures, vectors))
        lengths = np.clip(lengths, 1 / LONGEST_AXIS, LONGEST_AXIS)
        change = self._inverse_axes @ (directions * lengths)
        self.axes, self._inverse_axes = directions * lengths, (directions / lengths).T
        self.quadratic = self.quadratic.along(change)

    def _principal_curvatures(self) -> tuple[Array, Array]:
        """Give the curvatures that shape the region, and a column for the direction of each."""
        return np.linalg.eigh(self.quadratic.hessian)

    def _semi_axes(self, axes: Array) -> tuple[Array, Array]:
        """Give the directions and the lengths of the ellipsoid that some axes span."""
        return svd(axes)[:2]

    def _rebuild(self, radius: float) -> None:
        """Invert the system afresh around the best point, which clears the rounding of updates."""
        self._origin = self.x.copy()
        self._system = Interpolation(self._kernel(radius), self._locate(self.points))

    def _locate(self, points: Array) -> Array:
        return (points - self._origin).dot(self._inverse_axes.T)

    def _place(self, moves: Array) -> Array:
        points = self.x + moves.dot(self.axes.T)
        return points if self._bounds is None else points.clip(*self._bounds)

    def _reach(self, radius: float) -> FeasibleSteps:
        if self._bounds is None:
            return FeasibleSteps(radius, self.axes)
        return FeasibleSteps(
            radius, self.axes, (self._bounds[0] - self.x, self._bounds[1] - self.x)
        )
