"""Bayesian optimization against the clock, where samples are folds.

The acquisition is expected improvement per second (Snoek, Larochelle and Adams 2012), and the cost
counts for less as time runs out (Lee et al. 2020).
"""

import math
from itertools import islice

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.deadline import Deadline
from dfo_tune.methods.global_search.bayes_search import BayesSearch, one_thread
from dfo_tune.methods.global_search.merit import Merit
from dfo_tune.methods.ledger import Candidate, Ledger, Query
from dfo_tune.numerics.cost_model import CostModel
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array

# As shares of the time limit:
_BASELINE = 0.2  # The start gets all its samples first, if they cost no more than this.
_DESIGN = 0.45  # A design of random points ends by then.
_ENDGAME = 0.15  # The favourite is finished this long before it must be, in case it disappoints.

_FINAL_COST_WEIGHT = 0.4  # The exponent on the cost falls from 1 to this.
_CONTRACTIONS = (1.0, 0.5, 0.25)  # A point that may cost too much is moved towards the start.
_SECONDS_PER_CHOICE = 0.04  # A choice takes a few milliseconds, so quick samples come in batches.


class TimedSearch(BayesSearch):
    """Begins with cheap points, and tries none that it could not finish and refit in time."""

    keeps_deadline = True

    def __init__(self, problem: Problem, rng: Generator, n_initial: int) -> None:
        super().__init__(problem, rng, n_initial=2)
        self._costs = CostModel(self._features(problem.x0).shape[1], problem.prior.log_cost)
        self._n_costed = 0
        n_random = 0 if problem.prior.trend else n_initial
        self._design = list(islice(self._supply, len(problem.starts), n_random + 1))
        self._batch: list[Candidate] = []

    def propose(self, ledger: Ledger) -> Query | None:
        if (deadline := ledger.deadline) is None:  # It was resumed without a time limit.
            return super().propose(ledger)
        self._learn_costs(ledger)
        if self._batch and self._unfinished(self._batch[-1], ledger):
            return self._query(self._batch.pop(), ledger)
        with one_thread():
            candidate = self._next_candidate(ledger, deadline)
        if candidate is None:
            if len(ledger.scored) < self._problem.space.size:
                self.ending = "The time limit was reached."
            return None
        seconds = self._seconds(candidate, ledger)
        self._batch = [candidate] * int(min(_SECONDS_PER_CHOICE / seconds, deadline.n_samples))
        return self._query(candidate, ledger)

    def _next_candidate(self, ledger: Ledger, deadline: Deadline) -> Candidate | None:
        start = ledger.candidate(self._problem.x0)
        if not start.n_asked:
            return start
        if not ledger.results:  # Other workers are idle, and no cost is known yet.
            return start if start.n_asked < deadline.n_samples else None
        cheap = deadline.to_finish(start, ledger) <= _BASELINE * deadline.total
        if cheap and self._unfinished(start, ledger):
            return start
        modelled = len(ledger.results) >= self._n_initial
        beliefs = self._surrogate.beliefs(ledger, list(ledger.pending)) if modelled else None
        viable = (
            each for each in (beliefs.rows if beliefs else [start]) if self._viable(each, ledger)
        )
        favourite = next(viable, None)
        spare = deadline.left - deadline.to_finish(favourite, ledger) if favourite else math.inf
        unfinished = favourite if favourite and self._unfinished(favourite, ledger) else None
        if unfinished and spare <= _ENDGAME * deadline.total:
            return unfinished
        choice = self._next_start(ledger) or self._initial(ledger, deadline)
        if choice is None and beliefs is not None:
            choice = self._choose(ledger, beliefs)
        if choice is None or self._seconds(choice, ledger) > spare:
            return unfinished or self._leftover(ledger)
        return choice

    def _initial(self, ledger: Ledger, deadline: Deadline) -> Candidate | None:
        """Give the portfolio's next affordable point, and after those the design's cheapest."""
        succeeded = any(each.n_successes for each in ledger.scored)
        while self._portfolio:
            candidate = ledger.candidate(self._portfolio.pop(0))
            seconds, _ = self._costs.predict(self._features(candidate.point))
            if not candidate.n_asked and (not succeeded or deadline.fits_new(seconds)[0]):
                return candidate
        if not succeeded:
            return self._explore(ledger)
        start = self._problem.x0
        while self._design and deadline.left > (1 - _DESIGN) * deadline.total:
            _, bounds = self._costs.predict(self._features(np.array(self._design)))
            point = self._design.pop(int(bounds.argmin()))
            for share in _CONTRACTIONS:
                candidate = ledger.candidate(start + share * (point - start))
                _, bound = self._costs.predict(self._features(candidate.point))
                if not candidate.n_asked and deadline.fits_new(bound / _DESIGN)[0]:
                    return candidate
        return None

    def _is_endgame(self, ledger: Ledger) -> bool:
        deadline = ledger.deadline
        late = deadline is not None and deadline.left <= _ENDGAME * deadline.total
        return late or super()._is_endgame(ledger)

    def _known_costs(self, known: list[Candidate], ledger: Ledger) -> Array:
        costs = super()._known_costs(known, ledger)
        if ledger.deadline is None:
            return costs
        seconds = [self._seconds(each, ledger) for each in known]
        return costs + _cost_weight(ledger.deadline) * np.log(seconds)

    def _per_cost(self, merit: Merit, ledger: Ledger) -> Merit:
        if (deadline := ledger.deadline) is None:
            return merit

        def per_second(features: Array) -> Array:
            seconds, bounds = self._costs.predict(features)
            merits = merit(features) - _cost_weight(deadline) * np.log(seconds)
            return np.where(deadline.fits_new(bounds), merits, -math.inf)

        return per_second

    def _viable(self, candidate: Candidate, ledger: Ledger) -> bool:
        deadline = ledger.deadline
        complete = len(candidate.losses) == self._problem.n_samples
        in_time = deadline is None or complete or deadline.can_finish(candidate, ledger)
        return in_time and super()._viable(candidate, ledger)

    def _next_sample(self, candidate: Candidate, ledger: Ledger) -> int:
        """Until some candidate has every sample, only a shared one compares a new candidate."""
        if ledger.best is None and not candidate.n_asked:
            return 0
        return super()._next_sample(candidate, ledger)

    def _learn_costs(self, ledger: Ledger) -> None:
        for candidate in ledger.scored[self._n_costed :]:
            if candidate.n_successes:
                self._costs.add(self._features(candidate.point)[0], ledger.seconds(candidate))
        self._n_costed = len(ledger.scored)

    def _seconds(self, candidate: Candidate, ledger: Ledger) -> float:
        if candidate.losses:
            return ledger.seconds(candidate)
        if not any(each.n_successes for each in ledger.scored):
            return ledger.seconds(candidate) if ledger.scored else math.inf
        return float(self._costs.predict(self._features(candidate.point))[0][0])

    def _features(self, points: Array) -> Array:
        return self._problem.space.features(np.atleast_2d(points))[0]


def _cost_weight(deadline: Deadline) -> float:
    return _FINAL_COST_WEIGHT + (1 - _FINAL_COST_WEIGHT) * max(deadline.left / deadline.total, 0)
