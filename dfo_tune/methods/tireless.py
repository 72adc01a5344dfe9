"""A strategy that always has a query, for callers whose workers cannot be told to wait."""

from dataclasses import replace

from numpy.random import Generator

from dfo_tune.methods.global_search.bayes import Bayes
from dfo_tune.methods.global_search.bayes_search import BayesSearch
from dfo_tune.methods.ledger import Ledger, Query
from dfo_tune.methods.protocol import Method, Strategy
from dfo_tune.problem.explorer import explore
from dfo_tune.problem.problem import Problem

_STAND_IN_DESIGN = 4  # The method's own results do the rest of a first design's work.


class Tireless(Strategy):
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

    def propose(self, ledger: Ledger) -> Query:
        query = self._strategy.propose(ledger)
        if query is None and self._strategy.over:
            query = self._restart(ledger)
        return query or self.bayes.propose(ledger) or self._repeat(ledger)

    def _restart(self, ledger: Ledger) -> Query | None:
        if (start := next(self._starts, None)) is None:
            return None
        self._strategy = self._method.start(replace(self._problem, starts=(start,)), self._rng)
        return self._strategy.propose(ledger)

    def _repeat(self, ledger: Ledger) -> Query:
        """Give a query again, since every one that is worth asking has been asked."""
        candidate = ledger.leader() or ledger.candidate(self._problem.x0)
        n_samples = self._problem.n_samples
        return Query(candidate, len(ledger.results) % n_samples if n_samples else candidate.n_asked)
