"""The trust-region loop for a loss and constraints that are modelled together.

The radius and the resolution are those of `model_based/region.py`. Steps are judged by an exact
penalty, whose weight is just enough to make the model's step a gain (Powell 1994).
"""

import math
from collections.abc import Iterator

import numpy as np

from dfo_tune.methods.base import Problem, Steps
from dfo_tune.methods.constrained.failure_boundary import FailureBoundary
from dfo_tune.methods.constrained.model_step import model_step
from dfo_tune.methods.model_based.region import GOOD, POOR, REFINE, SHORT
from dfo_tune.methods.parts.responses import ResponseEvaluator
from dfo_tune.numerics.singular_values import lstsq
from dfo_tune.numerics.subproblems.programs import null_space
from dfo_tune.numerics.surrogates.scattered_model import ScatteredModel, Taylor
from dfo_tune.types import Array

_BLIND = 2.0  # A slope's variance, in curvatures across the radius, that is worth an evaluation.
_WEIGHT, _DECAY = 1.5, 0.5  # The penalty's floors: times the loss's slope, and its last weight.
_OVERSHOOT, _WIDEST_MARGIN = 0.2, 0.05  # Steps aim inside by a share of the violation, or radius.
_LEAST_MARGIN, _ROUNDING = 1e-9, 1e-15  # Of the radius, and of x.
_PATIENCE, _AT_WALL = (
    3,
    0.9,
)  # Failures for each variable that only shorten the radius, and by what.
_RESHAPE_EVERY = 2  # New points for each variable.


class SQPRegion:
    """A model of responses, and the ellipsoid in which it is trusted."""

    curved = True

    def __init__(
        self,
        problem: Problem,
        evaluator: ResponseEvaluator,
        x: Array,
        response: Array,
        radius: float,
    ) -> None:
        self._problem, self._evaluator, self._boundary = problem, evaluator, FailureBoundary(x)
        self.model = ScatteredModel(x, response, curved=self.curved)
        self.radius = self.resolution = radius
        self._weight, self._scales = 0.0, np.ones(evaluator.m)
        self._age = self._repairs = self._failures = 0  # Since a reshaping; since a gain.
        self._idle = math.inf  # The length of a step that was not worth trying, on this very model.

    def open(self) -> Steps[None]:
        """Evaluate a neighbour along each free direction, as one batch."""
        x, sides = self.model.x, [self._sides(each, self.radius) for each in self._tangents()]
        if points := [max(pair, key=lambda end: np.abs(end - x).max().round(12)) for pair in sides]:
            for point, response in zip(
                points, (yield from self._evaluator.read(points)), strict=True
            ):
                self._learn(point, response, better=False)

    def iterate(self) -> Steps[None]:
        """Try the model's step. If it is poor, look where the model is blind, or else closer."""
        finest, n = self.radius <= self.resolution, len(self.model.x)
        ratio = yield from self._try_step()
        if ratio is None:  # There is no gain in sight. Only a model with no blind spot may say so.
            repairs = self._repairs
            while (yield from self._repair()) is False:
                pass
            repaired = self._repairs > repairs
        elif ratio > POOR or (ratio == -math.inf and self._failures <= _PATIENCE * n):
            return
        else:
            repaired = (yield from self._repair()) is not None
        if finest and not repaired and (ratio or 0) <= 0:
            self.radius, self.resolution = self.resolution / 2, REFINE * self.resolution
            self._repairs = self._failures = 0

    def _repair(self) -> Steps[bool | None]:
        """Evaluate a blind spot, if there is one, and say whether it is the new centre."""
        if self._repairs > 2 * len(self.model.x) or (x := self._blind_spot()) is None:
            return None
        (response,) = yield from self._evaluator.read([x])
        self._learn(x, response, better=(better := self._fall(response) > 0))
        self._repairs += 1
        return better

    def restricted(self, model: Taylor) -> Taylor:
        """Tighten the inequalities of a model on the unit ball, so that steps end inside them."""
        overshoot = min(_OVERSHOOT * self._violation(model.values), _WIDEST_MARGIN * self.radius)
        margin = overshoot + _LEAST_MARGIN * self.radius + _ROUNDING * np.abs(self.model.x).max()
        margins = np.append(0, margin * self._scales * ~self._evaluator.equal)
        return model._replace(values=model.values + margins)

    def accepts(self, response: Array) -> bool:
        """Say whether a point may become the centre, if its merit is lower."""
        return bool(response[0] < math.inf)

    def _try_step(self) -> Steps[float | None]:
        """Give the fall in merit over the one expected, unless the step is not worth trying."""
        model, axes = self.model, self.radius * self.model.axes
        if self._idle < SHORT * self.resolution:
            self._resize(REFINE * self.radius)
            return None
        local = self.restricted(model.taylor.along(self.radius * np.eye(len(axes))))
        wall = self._boundary.wall(model.x, axes)
        x = model_step(self._problem, model.x, axes, local, self._evaluator.equal, wall)
        expected, length = model.taylor(s := model.locate(x)), math.sqrt(s.dot(s))
        before, after = self._violation(model.taylor.values), self._violation(expected)
        price = (expected[0] - model.taylor.values[0]) / (before - after) if after < before else 0.0
        slope = float(np.linalg.norm(model.taylor.slopes[0]))
        self._weight = max(2 * price, _WEIGHT * slope, _DECAY * self._weight) or 1.0
        gain = self._merit(model.taylor.values) - self._merit(expected)
        restores = after < POOR * before and self._evaluator.excess(model.taylor.values).any()
        if not (gain > 0 and (length >= SHORT * self.resolution or restores)):
            self._idle = length
            self._resize(REFINE * self.radius)
            return None
        (response,) = yield from self._evaluator.read([x])
        ratio = self._fall(response) / gain
        if response[0] == math.inf:
            self.radius = _AT_WALL * (self.radius if wall else min(self.radius, length))
            ratio = -math.inf
        elif ratio <= POOR:
            self._resize(min(length, self.radius) / 2)
        else:
            least = self.radius if self._failures else self.radius / 2
            self._resize(max(least, (2 if ratio > GOOD else 1) * length))
        self._learn(x, response, better=ratio > 0)
        self._repairs *= ratio <= 0
        return ratio

    def _fall(self, response: Array) -> float:
        if not self.accepts(response):
            return 0.0
        return self._merit(self.model.taylor.values) - self._merit(response)

    def _merit(self, response: Array) -> float:
        return float(response[0] + self._weight * self._violation(response))

    def _violation(self, response: Array) -> float:
        """Give about the distance to the feasible set."""
        rows = np.where(self._evaluator.equal, response[1:], response[1:].clip(0)) / self._scales
        return math.hypot(*rows)

    def _resize(self, radius: float) -> None:
        self.radius = radius if radius > 1.5 * self.resolution else self.resolution

    def _learn(self, x: Array, response: Array, *, better: bool) -> None:
        model, failed = self.model, response[0] == math.inf
        self._boundary.add(x, failed=failed)
        self._idle = math.inf
        self._failures = 0 if better else self._failures + failed
        if failed or (x == model.x).all():
            return
        model.learn(x, response, self.radius, centre=better)
        self._age += 1
        if self._age >= _RESHAPE_EVERY * len(x):
            self._age = 0
            model.reshape(self._curvature())
        _, slopes, hessians = model.taylor
        sizes = np.linalg.norm(slopes[1:], axis=1)
        sizes += self.resolution * np.linalg.norm(hessians[1:], axis=(1, 2)) / 2
        self._scales = np.where(sizes > 0, sizes, self._scales)

    def _curvature(self) -> Array:
        """Give the Lagrangian's Hessian, with the multipliers that best fit the nearby rows."""
        values, slopes, hessians = self.model.taylor
        near = 1 + np.flatnonzero(
            self._evaluator.equal | (values[1:] > -self.radius * self._scales)
        )
        multipliers = lstsq(slopes[near].T, -slopes[0], 1e-6)
        return hessians[0] + np.tensordot(multipliers, hessians[near], 1)

    def _tangents(self) -> Array:
        """Give a row for each direction that the cheap equalities leave free."""
        rules, model = self._problem.constraints, self.model
        if not rules.equal.any():
            return np.eye(len(model.x))
        return null_space(rules.slopes(model.x)[rules.equal].dot(model.axes))

    def _sides(self, direction: Array, reach: float) -> Iterator[Array]:
        move = reach * self.model.axes.dot(direction)
        return (self._problem.project(self.model.x + each) for each in (move, -move))

    def _blind_spot(self) -> Array | None:
        """Find a feasible point, clear of failures, along which the model's slopes are in doubt."""
        model, tangents = self.model, self._tangents()
        reach, doubts = max(REFINE * self.radius, self.resolution), model.doubts(self.radius)
        sizes, vectors = np.linalg.eigh(tangents @ doubts @ tangents.T)
        for direction in vectors.T[sizes > _BLIND][::-1].dot(tangents):
            downhill = -1.0 if model.taylor.slopes[0].dot(direction) > 0 else 1.0
            for point in self._sides(downhill * direction, reach):
                u = model.locate(point) / reach
                gaps = np.linalg.norm(model.locate(self._boundary.bad) / reach - u, axis=1)
                if u.dot(doubts).dot(u) * gaps.min(initial=1) ** 2 > _BLIND:
                    return point
        return None
