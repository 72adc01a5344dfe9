"""A global search, its local refinement, and then restarts of two kinds (survey section 8.2)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle

from numpy.random import Generator

from dfo_tune.methods.base import (
    Candidate,
    Method,
    MethodInfo,
    Problem,
    Query,
    RunHistory,
    Strategy,
)
from dfo_tune.methods.bayesian.bayes import Bayes
from dfo_tune.methods.constrained.sqp_trust_region import SQPTrustRegion
from dfo_tune.methods.global_search.rbf_surrogate import RBFSurrogate
from dfo_tune.methods.model_based.trust_region import TrustRegion
from dfo_tune.methods.parts.subrun import Subrun
from dfo_tune.methods.portfolios.local_portfolio import LocalPortfolio
from dfo_tune.methods.randomized.cma_es import CMAES

# Spans are in units of n + 1 evaluations.
_EXPLORATION, _REFINEMENT = 10, 60  # The first global search, and the local one after it.
_RESTARTS = [(CMAES(step=0.2), 60), (RBFSurrogate(), 30)]  # One sees past ripples, the other jumps.
_DESCENT, _POLISH = 15, 30  # From a restart's best point; and from a new best of all.
_SHORT, _SURROGATE_SHARE = 40, 0.7  # Below this budget, `Bayes` begins, with this share of it.
_GROWTH = 1.2  # Of the restarts' spans, from each to the next.
_IDLE_SUBRUNS = 20  # In a row, that find no new point, before the search ends.


@dataclass(kw_only=True)
class GlobalPortfolio(Method):
    """Search the bounds with a surrogate, refine the best point locally, and then restart.

    `RBFSurrogate` begins, or on a short budget `Bayes`, and `LocalPortfolio` refines. Restarts
    alternate between `CMAES` and `RBFSurrogate`, and each is refined in turn.

    References
    ----------
    The combination is this library's own. Each member cites its paper. Survey section 8.2.
    """

    info = MethodInfo("global-portfolio", "global_search", needs_bounds=True, max_variables=100)

    def default_budget(self, problem: Problem) -> int:
        return 100 * (problem.n + 1)

    def start(self, problem: Problem, rng: Generator) -> Strategy:
        return _Phases(problem, rng)


class _Phases(Strategy):
    def __init__(self, problem: Problem, rng: Generator) -> None:
        self._problem, self._rng = problem, rng
        self._unit = (problem.n + 1) * (problem.n_samples or 1)
        self._subruns: Iterator[Subrun] | None = None
        self._subrun: Subrun | None = None

    def propose(self, history: RunHistory) -> Query | None:
        self._subruns = self._subruns or self._plan(history)
        for _ in range(_IDLE_SUBRUNS):
            self._subrun = self._subrun or next(self._subruns)
            if (query := self._subrun.propose(history)) or not self._subrun.over():
                return query
            self._subrun = None
        return None

    def _plan(self, history: RunHistory) -> Iterator[Subrun]:
        problem = self._problem
        ruled = bool(problem.constraints.only(lambda rule: rule.quantified))
        local = SQPTrustRegion if ruled else LocalPortfolio

        def spare() -> float:
            """Give the span that is left before the last polish."""
            return history.remaining / self._unit - _DESCENT

        if (budget := (problem.budget or math.inf) / self._unit) < _SHORT:
            yield self._begin(Bayes(), None, _SURROGATE_SHARE * budget)
        else:
            yield self._begin(RBFSurrogate(), None, _EXPLORATION)
        yield self._begin(local(), history.leader(), _REFINEMENT)
        growth = 1.0
        for method, span in cycle(_RESTARTS):
            best, allowance = history.leader(), min(growth * span, spare())
            yield (restart := self._begin(method, None, allowance if allowance > 1 else span))
            if spare() > 0:
                descent = (SQPTrustRegion if ruled else TrustRegion)(step=0.02, tolerance=1e-4)
                yield self._begin(descent, restart.best(), _DESCENT)
            if history.leader() is not best or spare() <= 0:
                yield self._begin(local(step=0.01), history.leader(), _POLISH)
            growth *= _GROWTH

    def _begin(self, method: Method, start: Candidate | None, span: float) -> Subrun:
        return Subrun(method, self._problem, start, span * self._unit, self._rng.spawn(1)[0])
