"""The trust-region loop, for any model (survey section 2.2.4, algorithm 3).

As in Powell's solvers there are two lengths. The radius follows the success of each step. The
resolution is its floor, and falls only when a model with well-placed points has failed.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dfo_tune.methods.base import Steps, evaluate
from dfo_tune.methods.parts.local import negligible
from dfo_tune.numerics.geometry.stencils import quadratic_stencil
from dfo_tune.numerics.surrogates.local_model import LocalModel, Model, Step
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array

POOR, GOOD = 0.1, 0.7  # Shares of the expected decrease; these and the factors are Powell's.
_SHRINK, _GROW, REFINE = 0.5, 2.0, 0.1
SHORT = 0.2  # A step below this share of the resolution would tell the model too little.
_RETREATS = (0.6, 0.3)  # Neither lands on another point of a stencil.
_STRAY = 3.0  # In radii. A point further away may be why the model is wrong.


def evaluate_or_retreat(centre: Array, points: Array) -> Steps[tuple[Array, Array]]:
    """Evaluate points, and move those that fail towards a centre. Give the places and losses.

    A model has to make up a failure's loss, which is right at a wall but not for a stray failure.
    """
    losses = yield from evaluate(points)
    for share in _RETREATS:
        if losses.max() < math.inf:
            break
        failed = losses == math.inf
        points = np.where(failed[:, None], centre + share * (points - centre), points)
        losses[failed] = yield from evaluate(points[failed])
    return points, losses


def open_model(kind: type[LocalModel], x: Array, step: float, space: Space) -> Steps[LocalModel]:
    """Evaluate a stencil around x as one batch, and fit a model to it."""
    points = quadratic_stencil(x, step, kind.first_points(len(x)), space.lower, space.upper)
    return kind(*(yield from evaluate_or_retreat(x, points)), step, space.limits)


class Observation(NamedTuple):
    """A point with its loss, and the vector behind that if there is one."""

    x: Array
    loss: float
    vector: Array | None = None


class ModelRegion:
    """A model, and the ball in which it is trusted."""

    def __init__(self, model: Model, radius: float) -> None:
        self.model, self.radius, self.resolution = model, radius, radius

    @classmethod
    def descend(
        cls,
        opening: Callable[[Array, float], Steps[Model]],
        x: Array,
        step: float,
        tolerance: float,
    ) -> Steps[None]:
        """Iterate until converged, opening a new model if rounding spoils the last one."""
        while not negligible(step, x, tolerance):
            region = cls((yield from opening(x, step)), step)
            with suppress(np.linalg.LinAlgError):
                while not negligible(region.resolution, region.model.x, tolerance):
                    yield from region.iterate()
            x, step = region.model.x, _SHRINK * region.radius

    def iterate(self) -> Steps[None]:
        """Try the model's step. If it is poor, bring in a stray point, or else look closer."""
        finest = self.radius <= self.resolution
        ratio = yield from self.try_step()
        if ratio > POOR:
            return
        if (stray := self.stray()) is not None:
            reach = max(REFINE * self.radius, self.resolution)
            x, loss, vector = yield from self._probe(self.model.substitute(stray, reach))
            self.model.learn(x, loss, self.radius, stray, vector)
        elif ratio <= 0 and finest:
            self.refine()

    def try_step(self) -> Steps[float]:
        """Take the model's step, unless it is too short to be worth an evaluation."""
        step = self.model.step(self.radius)
        if self._worthwhile(step):
            return (yield from self.take(step))
        self._resize(REFINE * self.radius)
        return 0.0

    def take(self, step: Step, replaces: int | None = None) -> Steps[float]:
        """Evaluate a step and adjust the radius. Give the decrease over the one expected."""
        x, loss, vector = yield from self._probe(step.x)
        decrease = self.model.loss - loss
        ratio = decrease / step.gain if step.gain > 0 else float(decrease > 0)
        if ratio <= POOR:
            self._resize(_SHRINK * step.length)
        else:
            self._resize(max(_SHRINK * self.radius, (_GROW if ratio > GOOD else 1) * step.length))
        self.model.learn(x, loss, self.radius, replaces, vector)
        return ratio

    def stray(self) -> int | None:
        """Give the index of the farthest point, if it is too far."""
        index, distance = self.model.farthest()
        return index if distance > _STRAY * self.radius else None

    def refine(self) -> None:
        """Lower the resolution."""
        self.radius, self.resolution = _SHRINK * self.resolution, REFINE * self.resolution

    def _worthwhile(self, step: Step) -> bool:
        return step.gain > 0 and step.length >= SHORT * self.resolution

    def _probe(self, x: Array) -> Steps[Observation]:
        points, losses = yield from evaluate_or_retreat(self.model.x, x[None])
        return Observation(points[0], losses.item())

    def _resize(self, radius: float) -> None:
        self.radius = radius if radius > 1.5 * self.resolution else self.resolution


class SmoothRegion(ModelRegion):
    """A region that watches its model for signs of kinks or noise.

    Attributes
    ----------
    smooth_axes : ndarray
        Those of the smallest ellipsoid that showed no roughness.
    """

    model: LocalModel

    def __init__(self, model: LocalModel, radius: float) -> None:
        super().__init__(model, radius)
        self.smooth_axes = radius * model.axes

    def descend_while_smooth(self, tolerance: float, rough: float) -> Steps[bool]:
        """Iterate until the curvature is `rough` times its least. Say if it converged instead."""
        least = math.inf
        with suppress(np.linalg.LinAlgError):
            while not negligible(resolution := self.resolution, self.model.x, tolerance):
                while self.resolution == resolution:
                    yield from self.iterate()
                if (curvature := self.model.curvature()) > rough * least:
                    return False
                least = min(least, curvature or math.inf)
                self.smooth_axes = resolution * self.model.axes
            return True
        return False
