"""The loop of directional direct search (survey section 2.1.2, algorithms 1 and 2)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Steps, evaluate
from dfo_tune.methods.parts.descent import Point, probe
from dfo_tune.methods.parts.local import negligible
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array

_SUFFICIENT = 1e-6  # Of the least change that the first poll saw, for a step of that length.


class Pattern(ABC):
    """One run: search, poll if that fails, and halve the step if both do.

    Attributes
    ----------
    opportunistic : bool
        Whether a poll ends at its first success. Either way, its points can all run at once.
    sufficient : bool
        Whether a success needs a decrease in proportion to the squared step.
    patience : int
        The successes in a row after which the step doubles.
    last_move : ndarray or None
        The move that the last iteration made.
    """

    opportunistic, sufficient = True, False

    def __init__(self, x: Array, step: float, space: Space, rng: Generator) -> None:
        self.centre, self.step = Point(x, math.inf), step
        self.space, self.rng, self.n = space, rng, len(x)
        self.patience = self.n + 1
        self.last_move: Array | None = None
        self._forcing = 0.0

    def descend(self, tolerance: float) -> Steps[None]:
        yield from self.begin()
        successes = 0
        while successes or not negligible(self.step, self.centre.x, tolerance):
            if found := (yield from self.search()) or (yield from self.poll()):
                self.centre, self.last_move = found, found.x - self.centre.x
                successes += 1
                if successes % self.patience == 0:
                    self.step *= 2
            else:
                self.step, self.last_move, successes = self.step / 2, None, 0

    def begin(self) -> Steps[None]:
        """Evaluate the start."""
        self.centre = yield from probe(self.centre.x)

    def search(self) -> Steps[Point | None]:
        """Try any few points that may save a poll."""
        yield from ()
        return None

    def poll(self) -> Steps[Point | None]:
        """Try a step in each direction."""
        return self.attempt(self.centre.x + self.step * each for each in self.directions())

    @abstractmethod
    def directions(self) -> Iterable[Array]:
        """Give the next poll's directions. An iterator must not draw random numbers as it goes."""

    def observe(self, points: list[Array], losses: Array) -> None:  # noqa: B027 (it is optional)
        """Take note of the points that an attempt evaluated."""

    def attempt(self, wanted: Iterable[Array]) -> Steps[Point | None]:
        """Evaluate points, each moved within the bounds, and give the best if it is a success."""
        points: list[Array] = []

        def clipped() -> Iterator[Array]:
            for point in wanted:
                points.append(self.space.clip(point))
                yield points[-1]

        enough = self.centre.loss - self._forcing * self.step**2
        losses = yield from evaluate(clipped(), enough if self.opportunistic else None)
        self.observe(points[: len(losses)], losses)
        if self.sufficient and not self._forcing:
            changes = np.abs(losses[(losses != self.centre.loss)] - self.centre.loss)
            if (least := changes.min(initial=math.inf)) < math.inf:
                self._forcing = _SUFFICIENT * least / self.step**2
        best = int(losses.argmin())
        return Point(points[best], losses.item(best)) if losses[best] < enough else None

    def on_mesh(self, x: Array, spacing: float) -> Array:
        """Round a point to the mesh through the centre."""
        return self.centre.x + spacing * np.round((x - self.centre.x) / spacing)
