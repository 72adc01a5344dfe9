"""A method stepped by whole batches, for callers whose evaluations are cheaper together."""

import math
from collections.abc import Iterable

from numpy.random import Generator

from dfo_tune.methods.ledger import Ledger, Outcome, Query
from dfo_tune.methods.protocol import Method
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
        self._strategy, self._ledger = method.start(problem, rng), Ledger(problem)

    def ask(self) -> list[Query]:
        """Give the same batch until it is answered. It is empty once the method has ended."""
        ledger = self._ledger
        while len(ledger.pending) < self._size and (query := self._strategy.propose(ledger)):
            ledger.open(query)
        return list(ledger.pending)

    def tell(self, losses: Iterable[float], constraints: Array | None = None) -> None:
        """Answer the batch, with a row of measured constraints for each loss if there are any."""
        for i, (query, loss) in enumerate(zip(list(self._ledger.pending), losses, strict=True)):
            plain = Outcome(float(loss))
            outcome = plain if constraints is None else Outcome.of([loss], constraints[i].tolist())
            self._ledger.close(query, outcome)
        if self._forgets:
            self._ledger = Ledger(self._problem)

    def answer(self) -> Array:
        """Give the best point so far."""
        best = self._strategy.recommend(self._ledger) or self._ledger.favourite()
        return self._problem.x0 if best is None else best.point
