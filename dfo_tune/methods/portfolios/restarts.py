"""A strategy that always has a query, for callers whose workers cannot be told to wait."""

from dataclasses import replace

from numpy.random import Generator

from dfo_tune.methods.base import Method, Problem, Query, RunHistory, Strategy
from dfo_tune.methods.bayesian.bayes import Bayes
from dfo_tune.methods.bayesian.search import BayesSearch
from dfo_tune.problem.space_filling import explore

_STAND_IN_DESIGN = 4  # The method's own results do the rest of a first design's work.


class WithRestarts(Strategy):
    """Runs a method on a bounded problem, from a new start whenever it ends.

    While the method waits for running queries, `bayes` proposes from the same results.

    Attributes
    ----------
    bayes : BayesSearch
        That search, which is the method's own if the method is `bayes`.
    """

    def __init__(self, method: Method, problem: Problem, rng: Generator) -> None:
        self._method, self._problem = method, problem
        self._rng, for_starts, for_stand_in = rng.spawn(3)
        self._strategy = method.start(problem, self._rng)
        self._starts = explore(replace(problem, starts=()), for_starts)
        self.bayes = (
            self._strategy
            if isinstance(self._strategy, BayesSearch)
            else Bayes(n_initial=_STAND_IN_DESIGN).start(problem, for_stand_in)
        )

    def propose(self, history: RunHistory) -> Query:
        query = self._strategy.propose(history)
        if query is None and self._strategy.over:
            query = self._restart(history)
        return query or self.bayes.propose(history) or self._repeat(history)

    def _restart(self, history: RunHistory) -> Query | None:
        if (start := next(self._starts, None)) is None:
            return None
        self._strategy = self._method.start(replace(self._problem, starts=(start,)), self._rng)
        return self._strategy.propose(history)

    def _repeat(self, history: RunHistory) -> Query:
        """Give a query again, since every one that is worth asking has been asked."""
        candidate = history.leader() or history.candidate(self._problem.x0)
        n_samples = self._problem.n_samples
        return Query(
            candidate, len(history.results) % n_samples if n_samples else candidate.n_asked
        )
