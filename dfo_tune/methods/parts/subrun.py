"""One method's run among several that share a history, so that none repeats another's point."""

import math
from collections import deque
from dataclasses import replace

from numpy.random import Generator

from dfo_tune.methods.base import Candidate, Method, Problem, Query, RunHistory


class Subrun:
    """A run from a start, if it has one, for at most some evaluations."""

    def __init__(
        self,
        method: Method,
        problem: Problem,
        start: Candidate | None,
        allowance: float,
        rng: Generator,
    ) -> None:
        starts = problem.starts if start is None else (start.point,)
        budget = math.ceil(allowance) if allowance < math.inf else None
        self._strategy = method.start(
            replace(problem, starts=starts, budget=budget, clock=None), rng
        )
        self._left, self._best = allowance, start
        self._open: deque[Query] = deque()

    def propose(self, history: RunHistory) -> Query | None:
        query = self._strategy.propose(history) if self._left > 0 else None
        if query is not None:
            self._left -= 1
            self._open.append(query)
        elif self._strategy.over or not history.pending:  # It may wait for another's query.
            self._left = 0
        return query

    @property
    def converged(self) -> bool:
        return self._strategy.over

    def over(self) -> bool:
        """Say whether it has nothing more to ask or to wait for."""
        return self._left <= 0 and not self._waits()

    def best(self) -> Candidate | None:
        self._waits()
        return self._best

    def _waits(self) -> bool:
        while self._open and self._open[0].sample in self._open[0].candidate.losses:
            candidate = self._open.popleft().candidate
            self._best = min(self._best or candidate, candidate, key=Candidate.standing)
        return bool(self._open)
