"""The running mean of a noisy vector's models, and steps on it (survey sections 5.1 and 6.1).

The mean's gain follows Kesten (1958): it falls only when the steps turn back.
"""

import math
from itertools import count, islice

import numpy as np

from dfo_tune.methods.base import Measured, Problem, Steps, measure
from dfo_tune.methods.model_based.region import GOOD, POOR
from dfo_tune.methods.structured.outer_steps import outer_step
from dfo_tune.methods.structured.vector_stencil import VectorStencil
from dfo_tune.numerics.singular_values import svd
from dfo_tune.numerics.surrogates.vector_quadratic import VectorQuadratic
from dfo_tune.problem.structure.outer import Outer
from dfo_tune.types import Array

_FIRST_RADIUS = 10.0  # In widths of the stencil.
_TRIES, _SHRINK = 5, 1 / 3  # Steps on one model, and the share of a failed one that is tried next.
_SURE = 2.0  # Deviations of the loss, within which a change may be chance.
_BEND = 4.0  # Times the noise. An axis along which the vector bends less is too short to see well.
_RESIZE = (1 / 3, 2.0)  # The bounds of an axis's change in a round.
_LENGTHS = (1e-9, 1.0)  # And of its length.


class MeanModel:
    """A point, and the mean of recent models carried over to it.

    Attributes
    ----------
    exact : bool
        Whether the last repeats showed no noise.
    moved : float
        The length of the last step that was tried.
    """

    def __init__(self, problem: Problem, outer: Outer, x: Array, width: float) -> None:
        self._problem, self._outer, self._samples = problem, outer, count(1)
        self.x, self.exact, self.moved = x, False, math.inf
        self._axes, self._radius = width * np.eye(len(x)), _FIRST_RADIUS * width
        self._count, self._variance = 1.0, 0.0  # Of the models in the mean; of the loss.
        self._previous, self._last_step = x, np.zeros(len(x))
        self._value, self._slopes = np.zeros(1), np.zeros((1, len(x)))

    def iterate(self) -> Steps[None]:
        """Measure a stencil, add its model to the mean, step, and fit the stencil to the noise."""
        stencil = VectorStencil(self.x, self._axes, self._problem.space)
        centres, sides = yield from self._measure(stencil)
        if not len(centres):
            self.x, self._count = self._previous, 1.0
        if len(centres) < 2:
            return
        fresh = stencil.fit(centres.mean(axis=0), sides)
        noise = float(np.linalg.norm(centres.std(axis=0, ddof=1)))
        self.exact, self._previous, share = not noise, self.x, 1 / self._count
        model = fresh._replace(
            value=share * fresh.value + (1 - share) * self._value,
            jacobian=share * fresh.jacobian + (1 - share) * self._slopes.dot(stencil.axes),
            weights=share * fresh.weights,  # One round's curvature is too noisy to count in full.
        )
        losses = np.array([self._outer(each) for each in centres])
        variance = max(losses.var(ddof=1), np.square(losses - self._outer(fresh.value)).mean())
        self._variance = (self._variance + variance) / 2 if share < 1 else variance
        yield from self._step(model, stencil, losses.mean())
        self._carry(model, stencil.axes)
        failed = (sides.losses == math.inf).reshape(2, -1).any(axis=0)
        bends = np.where(failed, math.inf, np.linalg.norm(fresh.weights, axis=0))
        self._reshape(stencil.axes, bends, noise)

    def _fresh(self, number: int) -> list[int]:
        return list(islice(self._samples, number))

    def _measure(self, stencil: VectorStencil) -> Steps[tuple[Array, Measured]]:
        """Give the centre's good repeats, and the neighbours. Each pair shares a sample."""
        repeats = max(2, round(len(self.x) / 2))
        own, shared = self._fresh(repeats), self._fresh(len(self.x))
        points = [*[self.x] * repeats, *self._problem.project(stencil.points)]
        losses, vectors = yield from measure(points, own + 2 * shared)
        if len(failed := np.flatnonzero(losses == math.inf)):  # Bad luck, or a wall?
            again = yield from measure([points[i] for i in failed], self._fresh(len(failed)))
            for i, loss, vector in zip(failed, *again, strict=True):
                losses[i], vectors[i] = loss, vector
        centres = np.array([each for each in vectors[:repeats] if each is not None])
        return centres, Measured(losses[repeats:], vectors[repeats:])

    def _step(self, model: VectorQuadratic, stencil: VectorStencil, here: float) -> Steps[None]:
        """Take the model's step, unless the loss there is surely worse than it should be."""
        outer, doubt = self._outer, _SURE * math.sqrt(self._variance)
        unit = float(np.linalg.norm(stencil.axes, 2))
        for _ in range(_TRIES):
            s = outer_step(outer, model, stencil.reach(self._radius / unit))
            gain, self.moved = outer(model.value) - outer(model(s)), unit * math.sqrt(s.dot(s))
            if gain <= 0:
                break
            trial = self._problem.project(stencil.place(s))
            fall = here - (yield from measure([trial], self._fresh(1))).losses.item()
            if fall + doubt > POOR * gain:
                self.x = trial
                if fall + doubt > GOOD * gain:
                    self._radius = max(self._radius, 2 * self.moved)
                if fall > doubt:  # The old models are of a place that has been left behind.
                    self._count = max(1, self._count / 2 - 1)
                break
            self._radius = _SHRINK * self.moved
        self._radius = max(self._radius, unit / 2)

    def _carry(self, model: VectorQuadratic, axes: Array) -> None:
        """Keep the mean's value and slopes at the new point. A turn makes it weigh more."""
        inverse, step = np.linalg.inv(axes), self.x - self._previous
        s = inverse.dot(step)
        self._value, self._slopes = model(s), model.slopes(s).dot(inverse)
        self._count += s.dot(inverse.dot(self._last_step)) <= 0
        self._last_step = step

    def _reshape(self, axes: Array, bends: Array, noise: float) -> None:
        """Size each axis by its bend, and turn them so that their slopes are orthogonal."""
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            factors = np.fmin(np.sqrt(_BEND * noise / bends), _RESIZE[1]).clip(_RESIZE[0])
        directions, lengths, _ = svd(axes * factors)
        axes = directions * lengths.clip(*_LENGTHS)
        jacobian = self._slopes.dot(axes)
        self._axes = axes.dot(np.linalg.eigh(jacobian.T.dot(jacobian))[1])
