"""Telling a method that has converged from one that has run out of digits on its way down."""

import math

import numpy as np

from dfo_tune.methods.base import Query, RunHistory
from dfo_tune.methods.parts.scaling import LARGEST
from dfo_tune.problem.problem import Problem

_FAR = 1e6  # In units of a variable's scale. Rounding begins to swallow a method's last steps.


class DivergenceCheck:
    """Looks once beyond a far answer, when a method says that it is stationary."""

    def __init__(self, problem: Problem, history: RunHistory) -> None:
        self._problem, self._history, self._answer = problem, history, history.best

    def propose(self) -> Query | None:
        problem, answer = self._problem, self._answer
        if answer is None or problem.noisy or problem.structure.nested:
            return None
        travel = answer.point - problem.x0
        if not (far := np.abs(travel) > _FAR).any():
            return None
        beyond = self._history.candidate(problem.project(answer.point + far * travel))
        return None if beyond.asked(0) else Query(beyond, 0)

    @property
    def failed(self) -> bool:
        """Whether the loss is lower there, or has fallen past any size that it could mean."""
        values = [outcome.value for _, outcome in self._history.results]
        first = next(filter(math.isfinite, values), 0.0)
        plunged = -math.inf in values or self._history.best_loss < -LARGEST * max(abs(first), 1)
        return plunged or self._history.best is not self._answer
