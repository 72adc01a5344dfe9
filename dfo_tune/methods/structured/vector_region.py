"""The trust-region loop for an objective that is an outer function of a vector."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import partial

from numpy.random import Generator

from dfo_tune.methods.base import Problem, Steps, measure
from dfo_tune.methods.base.nesting import with_losses
from dfo_tune.methods.model_based.region import (
    GOOD,
    REFINE,
    SHORT,
    ModelRegion,
    Observation,
    evaluate_or_retreat,
)
from dfo_tune.methods.parts.local import Descending
from dfo_tune.methods.structured.stationarity import settle
from dfo_tune.methods.structured.vector_model import ModelSpec, VectorModel
from dfo_tune.numerics.geometry.stencils import quadratic_stencil
from dfo_tune.numerics.surrogates.local_model import Step
from dfo_tune.problem.spaces.convex import ConvexSpace
from dfo_tune.problem.spaces.space import Space
from dfo_tune.problem.structure.outer import Outer, Squares
from dfo_tune.types import Array

_FIRST_RADIUS = 5.0  # In first steps. Residuals are linear much further out than their loss is.
_LEAP, _LINEAR = 1e4, 0.99  # The first try's length in radii, and the share of its gain it needs.
_CRAWLING = 150  # Times n + 1 evaluations. In so narrow a valley, fresh Jacobians do better.
_DECISIVE = 0.5  # A step that promises this share of all there is to gain is never too short.


def measure_or_retreat(
    centre: Array, points: Array
) -> Steps[tuple[Array, Array, list[Array | None]]]:
    """Give what `evaluate_or_retreat` does, and the vectors."""
    seen: dict[bytes, Array | None] = {}

    def answer(batch: Array) -> Steps[Array]:
        losses, vectors = yield from measure(batch)
        seen.update(zip((x.tobytes() for x in batch), vectors, strict=True))
        return losses

    points, losses = yield from with_losses(evaluate_or_retreat(centre, points), answer)
    return points, losses, [seen[x.tobytes()] for x in points]


def open_vector_model(spec: ModelSpec, x: Array, step: float, space: Space) -> Steps[VectorModel]:
    """Evaluate x and a neighbour on each axis as one batch, and fit planes to them."""
    points = quadratic_stencil(x, step, len(x) + 1, space.lower, space.upper)
    return VectorModel(spec, *(yield from measure_or_retreat(x, points)), step, space.limits)


class MeasuringRegion(ModelRegion):
    """A region whose model learns from vectors."""

    def _probe(self, x: Array) -> Steps[Observation]:
        points, losses, vectors = yield from measure_or_retreat(self.model.x, x[None])
        return Observation(points[0], losses.item(), vectors[0])


class VectorRegion(MeasuringRegion):
    """A region that makes the most of models which are often exact."""

    model: VectorModel

    def __init__(self, model: VectorModel, radius: float) -> None:
        super().__init__(model, radius)
        self.radius *= _FIRST_RADIUS
        self._leapt = False

    def iterate(self) -> Steps[None]:
        if self.model.loss <= self.model.floor:
            self.radius = self.resolution = 0.0
        elif self._leapt:
            yield from super().iterate()
        else:
            self._leapt = True
            yield from self._leap()

    def take(self, step: Step, replaces: int | None = None) -> Steps[float]:
        ratio = yield from super().take(step, replaces)
        if ratio > GOOD and step.length < SHORT * self.resolution:
            self.resolution *= REFINE
        return ratio

    def _worthwhile(self, step: Step) -> bool:
        decisive = step.gain > _DECISIVE * (self.model.loss - self.model.floor)
        return decisive or super()._worthwhile(step)

    def _leap(self) -> Steps[None]:
        """Try the first model's minimum however far it is, in case the vector is linear."""
        step = self.model.step(_LEAP * self.radius)
        if step.length > self.radius and step.gain > 0:
            (loss,), (vector,) = yield from measure([step.x])
            if self.model.loss - loss > _LINEAR * step.gain:
                self.radius = step.length
                self.model.learn(step.x, loss, self.radius, vector=vector)


@dataclass(kw_only=True)
class VectorMethod(Descending):
    """A trust-region method that models each component of a vector."""

    learns_scales = True

    @abstractmethod
    def spec(self, outer: Outer) -> ModelSpec:
        """Say how to model an objective with this outer function."""

    def _steps(
        self, x: Array, step: float, units: Array, problem: Problem, rng: Generator
    ) -> Steps[None]:
        assert problem.structure.outer is not None
        spec = self.spec(problem.structure.outer)
        opening = partial(open_vector_model, spec, space=problem.space)
        return VectorRegion.descend(opening, x, step, self.tolerance)

    def _patience(self, problem: Problem) -> float:
        smooth = isinstance(problem.structure.outer, Squares) and problem.space.continuous
        free = not (problem.constraints or isinstance(problem.space, ConvexSpace))
        return _CRAWLING * (problem.n + 1) if smooth and free else math.inf

    def _confirm(self, problem: Problem, x: Array) -> Steps[None]:
        if isinstance(outer := problem.structure.outer, Squares) and problem.space.continuous:
            yield from settle(problem, outer, x, self.tolerance)
