"""A method stepped by whole batches, for callers whose evaluations are cheaper together."""

import math
from collections.abc import Iterable

from numpy.random import Generator

from dfo_tune.methods.base import Method, Outcome, Query, RunHistory
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array


class Batches:
    """Runs a method on a problem with no cheap constraints, and leaves the budget to the caller.

    A batch holds at most `size` queries. For a memoryless method it is a whole request, and is
    forgotten afterwards, so that memory does not grow with the run.
    """

    def __init__(self, problem: Problem, method: Method, rng: Generator, size: float) -> None:
        self._problem, self._forgets = problem, method.memoryless
        self._size = math.inf if method.memoryless else size
        self._strategy, self._history = method.start(problem, rng), RunHistory(problem)

    def ask(self) -> list[Query]:
        """Give the same batch until it is answered. It is empty once the method has ended."""
        history = self._history
        while len(history.pending) < self._size and (query := self._strategy.propose(history)):
            history.open(query)
        return list(history.pending)

    def tell(self, losses: Iterable[float], constraints: Array | None = None) -> None:
        """Answer the batch, with a row of measured constraints for each loss if there are any."""
        for i, (query, loss) in enumerate(zip(list(self._history.pending), losses, strict=True)):
            plain = Outcome(float(loss))
            outcome = plain if constraints is None else Outcome.of([loss], constraints[i].tolist())
            self._history.close(query, outcome)
        if self._forgets:
            self._history = RunHistory(self._problem)

    def answer(self) -> Array:
        """Give the best point so far."""
        best = self._strategy.recommend(self._history) or self._history.incumbent()
        return self._problem.x0 if best is None else best.point
