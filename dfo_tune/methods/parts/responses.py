"""Evaluating an objective together with its measured constraints, each at a safe size."""

import math
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Problem, Steps, measure, sample
from dfo_tune.methods.parts.local import scatter
from dfo_tune.methods.parts.scaling import power_of_two, scaled
from dfo_tune.problem.constraints.kinds import TOLERANCE
from dfo_tune.types import Array, Mask

_SURE = 2.5  # Standard errors.
NO_EQUALITIES = "keeps to feasible points, so it takes no measured equalities"


class ResponseEvaluator:
    """Gives *responses*: a loss, and then rows that should be at most zero, or zero if `equal`.

    Each entry is divided by a power of two near its first size. A failure's are all infinite.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._pairs = problem, problem.n_equalities
        self.m = problem.outputs.constraints - self._pairs
        self._declared = np.arange(self.m) >= self.m - self._pairs
        self._slack = problem.measurements.slack[: self.m] if problem.measurements else 0.0
        self._units = np.zeros(1 + self.m)

    @property
    def equal(self) -> Mask:
        """Marks the equalities, to which evaluations may add some that are implied."""
        return self._declared | (self._slack > 0)

    def read(self, points: Array | Sequence[Array]) -> Steps[Array]:
        """Give a response for each point, as `evaluate` gives a loss."""
        return (yield from self.draw(points, range(self._problem.n_samples or 1))).mean(axis=1)

    def draw(self, points: Array | Sequence[Array], samples: Iterable[int]) -> Steps[Array]:
        """Give a response for each point and each sample."""
        samples = list(samples)
        if not self.m:
            return self._scaled((yield from sample(points, samples))[..., None])
        table = yield from self.each(np.repeat(points, len(samples), 0), samples * len(points))
        return table.reshape(len(points), len(samples), -1)

    def each(self, points: Array, samples: Sequence[int]) -> Steps[Array]:
        """Give a response for each point, on a sample of its own."""
        losses, vectors = yield from measure(points, samples)
        if not self.m:
            return self._scaled(losses[:, None])
        failure = np.full(1 + self.m + self._pairs, math.inf)
        table = np.array([failure if each is None else each for each in vectors])[:, : 1 + self.m]
        table[:, 1:] += TOLERANCE * self._declared
        return self._scaled(table)

    def caution(self, noise: Array, error: Array) -> Array:
        """Give margins that cover an estimate's error, and that of the final evaluations."""
        confirming = self._problem.reserve(self._problem.budget or math.inf)
        unseen = 0 if self._problem.n_samples else noise / math.sqrt(max(confirming, 1))
        return _SURE * np.hypot(error, unseen)

    def working_start(self, step: float, rng: Generator) -> Steps[tuple[Array, Array]]:
        """Give the start, or if it fails the first point near it that works, and its response."""
        x = self._problem.x0
        others = chain.from_iterable(scatter(self._problem, x, step, rng))
        while (response := (yield from self.read([x]))[0])[0] == math.inf:
            x = next(others)
        return x, response

    def excess(self, responses: Array) -> Array:
        """Give how far each row is broken, which is zero where it holds."""
        rows = responses[..., 1:]
        if (equal := self.equal).any() and self._units.any():
            slack = np.where(self._declared, TOLERANCE, self._slack) / self._units[1:]
            rows = np.where(equal, np.abs(rows) - slack, rows)
        return rows.clip(0)

    def rank(self, response: Array) -> tuple[float, float]:
        """Give a sort key: the violation, and then the loss."""
        loss = float(response[0])
        return float(self.excess(response).sum()) if loss < math.inf else math.inf, loss

    def _scaled(self, table: Array) -> Array:
        failed = (table == math.inf).any(axis=-1, keepdims=True)
        if failed.all():
            return np.full_like(table, math.inf)
        if not self._units.any():
            sizes = np.where(failed | np.isinf(table), 0, np.abs(table))
            sizes = sizes.reshape(-1, 1 + self.m).max(axis=0)
            self._units = power_of_two(sizes)
        return np.where(failed, math.inf, scaled(table, self._units))
