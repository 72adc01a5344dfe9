"""A model of each component of a vector, all on one set of points (survey section 5.1)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfo_tune.methods.structured.outer_steps import Stepper, outer_step
from dfo_tune.numerics.surrogates.local_model import Step
from dfo_tune.numerics.surrogates.models import LeastNormModel
from dfo_tune.numerics.surrogates.vector_quadratic import VectorQuadratic
from dfo_tune.problem.structure.outer import Outer
from dfo_tune.types import Array


class ModelSpec(NamedTuple):
    """How to model an objective: its outer function, the models' degree, and the step's solver."""

    outer: Outer
    quadratic: bool
    stepper: Stepper = outer_step


class VectorModel(LeastNormModel):
    """Planes through n + 1 points, or the quadratics of least norm through more.

    Attributes
    ----------
    surrogate : VectorQuadratic
        The components around the best point, along the axes.
    floor : float
        No loss is lower.
    """

    def __init__(
        self,
        spec: ModelSpec,
        points: Array,
        losses: Array,
        vectors: Sequence[Array | None],
        radius: float,
        bounds: tuple[Array, Array] | None,
    ) -> None:
        self._spec, self.floor, best = spec, spec.outer.floor, vectors[int(losses.argmin())]
        assert best is not None
        self._vectors = {
            x.tobytes(): best if vector is None else vector
            for x, vector in zip(points, vectors, strict=True)
        }
        super().__init__(points, losses, radius, bounds)

    def most_points(self, n: int) -> int:
        return super().most_points(n) if self._spec.quadratic else n + 1

    def step(self, radius: float) -> Step:
        outer, _, stepper = self._spec
        with np.errstate(over="ignore", invalid="ignore"):
            s = stepper(outer, self.surrogate, self._reach(radius))
            gain = self.loss - outer(self.surrogate(s))
        return Step(self._place(s), gain, math.sqrt(s.dot(s)))

    def learn(
        self,
        x: Array,
        loss: float,
        radius: float,
        replaces: int | None = None,
        vector: Array | None = None,
    ) -> None:
        if vector is None:  # A failure counts as the opposite of the change that was expected.
            vector = 2 * self.surrogate.value - self.surrogate(self._locate(x) - self._centre)
        self._vectors[x.tobytes()] = vector
        super().learn(x, loss, radius, replaces)

    def _refit(self) -> None:
        self._vectors = {key: self._vectors[key] for key in map(np.ndarray.tobytes, self.points)}
        if len(self._vectors) < len(self.points):
            raise np.linalg.LinAlgError("Two points have met.")
        value = self._vectors[self.x.tobytes()]
        rises = np.array(list(self._vectors.values())) - value
        fit, points = self._system.fit(rises.T), self._system.points
        slopes, weights = map(np.ascontiguousarray, np.hsplit(fit[:, 1:], [self.n]))
        self.surrogate = VectorQuadratic.linear(value, slopes)
        if len(points) > self.n + 1:
            slopes = VectorQuadratic(value, slopes, weights, points).slopes(self._centre)
            self.surrogate = VectorQuadratic(value, slopes, weights, points - self._centre)

    def _principal_curvatures(self) -> tuple[Array, Array]:
        """Give the root of the summed squares of the Hessians. It is small where planes do."""
        _, _, weights, directions = self.surrogate
        weights = weights / (np.abs(weights).max(initial=0.0) or 1.0)
        overlaps = weights.T.dot(weights) * directions.dot(directions.T)
        squares, vectors = np.linalg.eigh(directions.T @ overlaps @ directions)
        return np.sqrt(np.abs(squares)), vectors
