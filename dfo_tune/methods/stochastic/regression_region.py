"""A trust region around a regression, whose size balances the noise against the misfit."""

import math
from itertools import count, islice

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Problem, Steps, sample
from dfo_tune.methods.parts.sampled_search import longest
from dfo_tune.methods.parts.sampling import IterateAverage, summarize, working
from dfo_tune.numerics.singular_values import svd
from dfo_tune.numerics.subproblems.quadratic import Quadratic, bounded_step, cubic_step, exact_step
from dfo_tune.numerics.surrogates.regression import Fit, without_walls
from dfo_tune.types import Array

# Lengths are in radii, and rates are for n + 1 new points.
_BALANCE = 0.7  # The misfit at the edge, in deviations of the noise.
_LONGEST_STEP, _REMOTE = 2.0, 30.0  # A point further away is dropped.
_INNERMOST = 0.6  # Design points at varied distances tell the misfit from the noise.
_DESIGN = 0.3  # Times n points beside each step, where samples are not shared.
_TILTED = 0.3  # The share of a sample's tilt that counts as noise when the radius is chosen.
_REJECTED = 2.0  # In deviations: a step that rises by more is not taken.
_RESIZE_RATE, _FASTEST_RESIZE = 0.3, 1.5
_RESHAPE_RATE, _FLATTEST, _THINNEST = 0.25, 1e-3, 1e-7
_WINDOW, _WINDOW_RANGE = 12, (200, 1500)  # The points kept, for each coefficient and in all.
_QUIETEST, _TRUEST = 1e-5, 0.05  # The least noise and misfit, as shares of each other.
_SMALLEST = 1e-100  # The least noise of all, whose square must not underflow.
# While the curvature is under 30 noises, earlier iterates keep up to 0.8 of their weight in the
# answer. Both were chosen on the development problems of the benchmarks "rugged" and "noise".
_AUDIBLE, _MEMORY = 30.0, 0.8


class RegressionRegion:
    """The ellipsoid x + axes @ u for |u| <= 1, with the results near it and a model of them.

    `iterate` raises LinAlgError if rounding has spoilt the model.
    """

    def __init__(self, problem: Problem, x: Array, axes: Array, rng: Generator) -> None:
        self.x, self.axes, self._problem, self._rng = x, axes, problem, rng
        self._n = n = len(x)
        self._shared = problem.noise == "seeded"
        self._window = int(np.clip(_WINDOW * math.comb(n + 2, 2), *_WINDOW_RANGE))
        self._rows = np.empty((0, n + 3))  # A point, its mean, its samples' number, and its batch.
        self._directions: list[Array] = []
        self._batches, self._size, self._doubtful = count(), 1.0, False
        self.samples, self.answer, self._average = count(1), x, IterateAverage(problem)
        self._accepted = math.inf  # The value of the last step that was taken, on its own samples.

    @property
    def radius(self) -> float:
        return float(np.linalg.norm(self.axes, axis=0).max())

    def remember(self, points: Array, values: Array, size: int = 1) -> None:
        labels = np.full((len(points), 2), [size, next(self._batches)])
        rows = np.column_stack([points, values, labels])
        self._rows = np.vstack([self._rows, rows[values < math.inf]])

    def open(self) -> Steps[None]:
        """Evaluate both ends of each axis, for a first idea of the losses' sizes."""
        points = self._problem.project(self.x + np.vstack([self.axes.T, -self.axes.T]))
        values = yield from self._evaluate(np.vstack([self.x, points]))
        if len(known := values[values < math.inf]):
            known = without_walls(self._locate(self._rows[:, :-3]), self._rows[:, -3])[
                -len(known) :
            ]
        level = float(np.median(known)) if len(known) else 0.0
        gaps = np.abs(known[known != level] - level)
        spread = float(np.median(gaps)) if len(gaps) else 1.0
        model = Quadratic(np.zeros(self._n), spread * np.eye(self._n))
        self._fit = Fit(model, level, spread / 3, spread / 3, spread / 3 * self._shared)

    def iterate(self) -> Steps[None]:
        """Evaluate the model's step and a few points around it, then move and reshape."""
        fit = self._refit()
        curvatures, vectors = np.linalg.eigh(fit.quadratic.hessian)
        s = self._step(vectors * np.maximum(curvatures, fit.bend_error) @ vectors.T)
        moves = np.vstack([s, s / 2 + self._design()])
        points = self._problem.project(self.x + moves @ self.axes.T)
        moves = self._locate(points)
        values = yield from self._evaluate(points)
        levels = values - fit.quadratic.values(moves)
        level, doubt = fit.level, fit.level_error
        if self._shared:  # Only this batch knows the level of its sample.
            level = min(np.median(levels[1:]), levels.min() + 10 * fit.noise)
            doubt = math.hypot(fit.noise, fit.tilt)
            if values[0] > self._accepted + _REJECTED * doubt:  # A bad sample, or a bad place?
                level = min(level, (yield from sample([self.x], self._latest)).mean())
        yield from self._mark_walls(points, moves, values, level)
        length = float(np.linalg.norm(s))
        # A gradient that is all error promises about half as much as this.
        promised, spurious = -fit.quadratic(s), fit.slope_error * length * math.sqrt(self._n)
        self._doubtful = promised < spurious
        if values[0] < level + _REJECTED * math.hypot(fit.noise / math.sqrt(self._size), doubt):
            self.x, self._fit, self._accepted = points[0], fit.moved(moves[0]), values[0]
        else:
            length /= 2
        self._reshape(curvatures, vectors, length, len(points) / (self._n + 1))
        noisy = np.abs(curvatures).mean() < _AUDIBLE * fit.noise
        memory = _MEMORY if self._doubtful else min((spurious / (promised or 1.0)) ** 2, _MEMORY)
        self.answer = self._average.blend(self.x, memory * noisy)  # One may be over a cliff.

    def _locate(self, points: Array) -> Array:
        return np.asarray(np.linalg.solve(self.axes, (points - self.x).T).T, float)

    def _evaluate(self, points: Array) -> Steps[Array]:
        size = int(min(self._size, self._problem.n_samples or math.inf))
        self._latest = list(islice(self.samples, size))
        losses = yield from sample(points, self._latest)
        works = working(losses, None)
        values = np.full(len(points), math.inf)
        values[works] = summarize(losses[works], None).values
        self.remember(points, values, size)
        return values

    def _mark_walls(self, points: Array, moves: Array, values: Array, level: float) -> Steps[None]:
        """Try failed points once more. Give those that fail again a loss that repels the model."""
        if (failed := values == math.inf).any() and level < math.inf:
            again = (yield from sample(points[failed], [next(self.samples)]))[:, 0] == math.inf
            rises = np.abs(self._fit.quadratic.values(moves[failed])) + _REJECTED * self._fit.noise
            made_up = np.column_stack([points[failed], level + rises, np.ones((len(rises), 2))])
            made_up[:, -1] = self._rows[-1, -1]
            self._rows = np.vstack([self._rows, made_up[again]])

    def _refit(self) -> Fit:
        """Keep the points that weigh most. If near ones must go, give new ones more samples."""
        offsets = self._locate(self._rows[:, :-3])
        near = np.square(offsets).sum(axis=1) < _REMOTE**2
        noise, misfit = self._fit.variances(offsets[near], self._rows[near, -2])
        order = (noise + misfit + self._fit.tilt**2 / self._rows[near, -2]).argsort(kind="stable")
        crowded = (misfit < 10 * (noise + self._fit.tilt**2))[order[self._window :]].sum()
        if self._doubtful:  # It doubles each time the window turns over.
            self._size *= 2 ** (crowded / self._window)
        kept = np.flatnonzero(near)[np.sort(order[: self._window])]
        if not len(kept):
            raise np.linalg.LinAlgError("No point is left near the region.")
        self._rows = self._rows[kept]
        values, sizes, batches = self._rows[:, -3:].T
        groups = np.unique(batches, return_inverse=True)[1] if self._shared else None
        fit = self._fit.refit(offsets[kept], values, sizes, groups)
        rounding = max(math.ulp(np.abs(values).min()), _SMALLEST)
        deviation = max(fit.noise, _QUIETEST * max(fit.misfit, fit.tilt), rounding)
        self._fit = fit._replace(noise=deviation, misfit=max(fit.misfit, _TRUEST * deviation))
        return self._fit

    def _step(self, hessian: Array) -> Array:
        """Minimize the model plus its misfit, with no curvature below its standard error."""
        model, space = Quadratic(self._fit.quadratic.gradient, hessian), self._problem.space
        length = min(float(np.linalg.norm(cubic_step(model, self._fit.misfit))), _LONGEST_STEP)
        room = space.lower - self.x, space.upper - self.x
        return bounded_step(exact_step, model, length, self.axes, *room) if length else 0 * self.x

    def _design(self) -> Array:
        """Draw offsets in orthogonal sets of directions. A shared sample gets a whole set."""
        n, rng = self._n, self._rng
        size = n if self._shared else max(round(_DESIGN * n), 1)
        if len(self._directions) < size:
            basis = np.linalg.qr(rng.standard_normal((n, n)))[0]
            self._directions += list(basis * rng.choice([-1, 1], (n, 1)))
        directions, self._directions = self._directions[:size], self._directions[size:]
        moves = directions * rng.uniform(_INNERMOST, 1, (size, 1))
        return np.vstack([moves, -moves]) if self._shared else moves

    def _reshape(self, curvatures: Array, vectors: Array, length: float, news: float) -> None:
        """Move towards the model's level sets, and a radius that suits the noise and the step."""
        fit = self._fit
        balanced = (
            _BALANCE
            * math.hypot(fit.noise, _TILTED * fit.tilt)
            / math.sqrt(self._size)
            / fit.misfit
        ) ** (1 / 3)
        factor = max(balanced, length) ** (_RESIZE_RATE * news)
        factor = min(max(factor, 1 / _FASTEST_RESIZE), _FASTEST_RESIZE)
        sizes = np.abs(curvatures)
        logs = -_RESHAPE_RATE * news * np.log(sizes + fit.bend_error + _FLATTEST * sizes.max())
        change = vectors * (factor * np.exp(logs - logs.mean()))
        directions, lengths, _ = svd(self.axes @ change)
        lengths = np.minimum(lengths, longest(math.inf, self.x, self._problem))
        axes = directions * np.maximum(lengths, _THINNEST * lengths.max())
        self.axes, self._fit = axes, fit.along(np.linalg.solve(self.axes, axes))
