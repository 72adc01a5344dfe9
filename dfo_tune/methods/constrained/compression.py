"""Measured constraints on a logarithmic scale, for those that grow like a pole or an exponential.

A quadratic cannot follow such a constraint, and its Newton steps barely lessen the violation. The
logarithm leaves the feasible set as it is, and is nearly linear.
"""

import math
from collections.abc import Sequence

import numpy as np

from dfo_tune.methods.base import Problem, Steps
from dfo_tune.methods.parts.responses import ResponseEvaluator
from dfo_tune.types import Array

Place = tuple[Array, Array]  # A point, and its response.

_UNSEEN = 1e-6  # Of the least value of a constraint that has never held: its assumed slack.


class CompressingEvaluator(ResponseEvaluator):
    """Gives plain responses until `compress` is called."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._points: list[Array] = []
        self._responses: list[Array] = []
        self._knees: Array | None = None

    def read(self, points: Array | Sequence[Array]) -> Steps[Array]:
        responses = yield from super().read(points)
        self._points.extend(points)
        self._responses.extend(responses)
        return self._compressed(responses)

    def best(self) -> Place:
        """Give the place of least violation, and among those of least loss."""
        places = zip(self._points, self._compressed(np.array(self._responses)), strict=True)
        return min(places, key=lambda place: self.rank(place[1]))

    def compress(self) -> None:
        """From now on, take logarithms past the most slack that each constraint has shown."""
        responses = np.array(self._responses)
        rows = responses[responses[:, 0] < math.inf, 1:]
        slack = -rows.min(axis=0)
        slack = np.where(self.equal, np.minimum(slack, rows.max(axis=0)), slack)
        self._knees = np.where(slack > 0, slack, _UNSEEN * np.abs(rows).min(axis=0))
        self._knees[self._knees == 0] = math.inf

    def _compressed(self, responses: Array) -> Array:
        if self._knees is None:
            return responses
        rows = responses[:, 1:]
        with np.errstate(invalid="ignore", divide="ignore"):
            bent = np.copysign(self._knees * (1 + np.log(np.abs(rows) / self._knees)), rows)
        return np.hstack([responses[:, :1], np.where(np.abs(rows) > self._knees, bent, rows)])
