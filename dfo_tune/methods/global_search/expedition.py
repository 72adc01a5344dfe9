"""A global search, its local refinement, and then restarts of two kinds (survey section 8.2)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle

from numpy.random import Generator

from dfo_tune.methods.constrained.sqp_trust_region import SQPTrustRegion
from dfo_tune.methods.global_search.bayes import Bayes
from dfo_tune.methods.global_search.legs import Leg
from dfo_tune.methods.global_search.rbf_surrogate import RBFSurrogate
from dfo_tune.methods.hybrid.relay import Relay
from dfo_tune.methods.ledger import Candidate, Ledger, Query
from dfo_tune.methods.model_based.trust_region import TrustRegion
from dfo_tune.methods.protocol import Method, MethodInfo, Strategy
from dfo_tune.methods.randomized.cma_es import CMAES
from dfo_tune.problem.problem import Problem

# Spans are in units of n + 1 evaluations.
_SURVEY, _REFINEMENT = 10, 60  # The first global search, and the local one after it.
_RESTARTS = [(CMAES(step=0.2), 60), (RBFSurrogate(), 30)]  # One sees past ripples, the other jumps.
_DESCENT, _POLISH = 15, 30  # From a restart's best point; and from a new best of all.
_SHORT, _SURROGATE_SHARE = 40, 0.7  # Below this budget, `Bayes` surveys, with this share of it.
_GROWTH = 1.2  # Of the restarts' spans, from each to the next.
_IDLE_LEGS = 20  # In a row, that find no new point, before the search ends.


@dataclass(kw_only=True)
class Expedition(Method):
    """Survey the bounds with a surrogate, refine the best point locally, and then restart.

    The survey is by `RBFSurrogate`, or on a short budget by `Bayes`, and the refinement by `Relay`.
    Restarts alternate between `CMAES` and `RBFSurrogate`, and each is refined in turn.
    """

    info = MethodInfo("expedition", "global_search", needs_bounds=True, max_variables=100)

    def default_budget(self, problem: Problem) -> int:
        return 100 * (problem.n + 1)

    def start(self, problem: Problem, rng: Generator) -> Strategy:
        return _Route(problem, rng)


class _Route(Strategy):
    def __init__(self, problem: Problem, rng: Generator) -> None:
        self._problem, self._rng = problem, rng
        self._unit = (problem.n + 1) * (problem.n_samples or 1)
        self._legs: Iterator[Leg] | None = None
        self._leg: Leg | None = None

    def propose(self, ledger: Ledger) -> Query | None:
        self._legs = self._legs or self._plan(ledger)
        for _ in range(_IDLE_LEGS):
            self._leg = self._leg or next(self._legs)
            if (query := self._leg.propose(ledger)) or not self._leg.over():
                return query
            self._leg = None
        return None

    def _plan(self, ledger: Ledger) -> Iterator[Leg]:
        problem = self._problem
        ruled = bool(problem.constraints.only(lambda rule: rule.quantified))
        local = SQPTrustRegion if ruled else Relay

        def spare() -> float:
            """Give the span that is left before the last polish."""
            return ledger.remaining / self._unit - _DESCENT

        if (budget := (problem.budget or math.inf) / self._unit) < _SHORT:
            yield self._begin(Bayes(), None, _SURROGATE_SHARE * budget)
        else:
            yield self._begin(RBFSurrogate(), None, _SURVEY)
        yield self._begin(local(), ledger.leader(), _REFINEMENT)
        growth = 1.0
        for method, span in cycle(_RESTARTS):
            best, allowance = ledger.leader(), min(growth * span, spare())
            yield (restart := self._begin(method, None, allowance if allowance > 1 else span))
            if spare() > 0:
                descent = (SQPTrustRegion if ruled else TrustRegion)(step=0.02, tolerance=1e-4)
                yield self._begin(descent, restart.best(), _DESCENT)
            if ledger.leader() is not best or spare() <= 0:
                yield self._begin(local(step=0.01), ledger.leader(), _POLISH)
            growth *= _GROWTH

    def _begin(self, method: Method, start: Candidate | None, span: float) -> Leg:
        return Leg(method, self._problem, start, span * self._unit, self._rng.spawn(1)[0])
