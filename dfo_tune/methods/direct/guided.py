"""Direct search with a quadratic model of the points that it has evaluated (survey section 2.3)."""

import math
from abc import abstractmethod

import numpy as np

from dfo_tune.methods.base import Steps
from dfo_tune.methods.direct.pattern import Pattern
from dfo_tune.methods.model_based.region import open_model
from dfo_tune.methods.parts.descent import Point
from dfo_tune.numerics.surrogates.local_model import LocalModel
from dfo_tune.numerics.surrogates.models import LeastNormModel
from dfo_tune.types import Array

_REACH = 2.0  # The least radius of the search, in poll steps.


class GuidedPattern(Pattern):
    """A pattern whose search is the model's step, and whose polls keep the model's points fresh.

    The model only saves evaluations. Where it is wrong, the poll still makes the search converge.
    """

    _model: LocalModel
    _radius = 0.0
    _spoilt = False

    @property
    @abstractmethod
    def spacing(self) -> float:
        """The size of the mesh."""

    def begin(self) -> Steps[None]:
        self._model = yield from open_model(LeastNormModel, self.centre.x, self.step, self.space)
        self.centre, self._spoilt = Point(self._model.x.copy(), self._model.loss), False

    def search(self) -> Steps[Point | None]:
        if self._spoilt:
            yield from self.begin()
        step = self._model.step(max(self._radius, _REACH * self.step))
        if not step.gain > 0:
            return None
        found = yield from self.attempt([self.on_mesh(step.x, self.spacing)])
        self._radius = 2 * step.length if found else 0.0
        return found

    def observe(self, points: list[Array], losses: Array) -> None:
        try:
            for x, loss in zip(points, losses, strict=True):
                if not self._spoilt and loss not in (self._model.loss, math.inf):
                    self._model.learn(x, loss, self.step)
        except np.linalg.LinAlgError:
            self._spoilt = True

    def by_promise(self, directions: Array) -> Array:
        """Sort directions by the model's value a step away, lowest first."""
        return directions[self._model.predict(self.centre.x + self.step * directions).argsort()]
