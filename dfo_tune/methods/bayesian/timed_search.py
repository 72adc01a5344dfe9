"""Bayesian optimization against the clock, where samples are folds.

The acquisition is expected improvement per second (Snoek, Larochelle and Adams 2012), and the cost
counts for less as time runs out (Lee et al. 2020).
"""

import math
from collections.abc import Iterable
from itertools import islice

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Candidate, Problem, Query, Recommendation, RunHistory
from dfo_tune.methods.base.deadline import Deadline
from dfo_tune.methods.base.endings import TIME_USED
from dfo_tune.methods.bayesian.acquisition import Acquisition
from dfo_tune.methods.bayesian.posteriors import Posteriors
from dfo_tune.methods.bayesian.search import BayesSearch
from dfo_tune.numerics.statistics.cost_model import CostModel
from dfo_tune.threads import ONE_BLAS_THREAD
from dfo_tune.types import Array

# As shares of the time limit:
_BASELINE = 0.1  # The start gets all its samples first, if they cost no more than this.
_PORTFOLIO = 0.3  # Until then, a portfolio is followed in its order.
_DESIGN = 0.25  # A design of random points ends by then.
_ENDGAME = 0.15  # A cheap incumbent is finished this long before it must be, lest it disappoint.
_TRIAL = 0.4  # What a candidate that can be made cheaper may cost, with all samples and the refit.

_FIRST_FIT = 2  # Results. The model must name an incumbent long before a design is through.
FEWEST_TRIED = 3  # Of a portfolio, however late it is.
_MOST_EFFORT = 3.0  # The factor by which a trial may be made dearer, to use its time.
_MARGIN = 1.1  # On the time that is kept to finish the incumbent.
_CUT_SHORT = 2.0  # An evaluation that was ended early is taken to need this many times as long.
FIRST_COST = 1.4  # A first sample's time over a later one's, since it must see where to stop.
_FINAL_COST_WEIGHT = 0.5  # The exponent on the cost falls from 1 to this.
_DEAREST_GUESS = 0.7  # Of what is affordable, for a random point at its likely worst.
_CONTRACTIONS = (1.0, 0.5, 0.25)  # A point that may cost too much is moved towards the start.
_SECONDS_PER_CHOICE = 0.04  # A choice takes a few milliseconds, so quick samples come in batches.


class TimedSearch(BayesSearch):
    """Begins with cheap points, and tries none that it could not finish and refit in time.

    Parameters
    ----------
    share : float
        A factor on the time of its trials, if others share the time.
    """

    keeps_deadline = True

    def __init__(self, problem: Problem, rng: Generator, n_initial: int, share: float = 1) -> None:
        super().__init__(problem, rng, n_initial, min(n_initial, _FIRST_FIT))
        self._costs = CostModel(self._features(problem.x0).shape[1], problem.prior.log_cost)
        self._n_costed, self._share = 0, share
        n_random = 0 if problem.prior.trend else n_initial
        self._design = list(islice(self._supply, len(problem.starts), n_random + 1))
        self._start_seconds, self._start_leads = 0.0, False
        self._batch: list[Candidate] = []

    def propose(self, history: RunHistory) -> Query | None:
        if (deadline := history.deadline) is None:  # A cheaper fidelity, or time is ample.
            return super().propose(history)
        self._learn_costs(history)
        if self._batch and self._unfinished(self._batch[-1], history):
            return self._query(self._batch.pop(), history)
        deadline.first_allowance = math.inf if history.results else self._trial_seconds(deadline)
        with ONE_BLAS_THREAD:
            candidate = self._next_candidate(history, deadline)
        if candidate is None:
            if len(history.scored) < self._problem.space.size:
                self.ending = TIME_USED
            return None
        seconds = self._seconds(candidate, history)
        self._batch = [candidate] * int(min(_SECONDS_PER_CHOICE / seconds, deadline.n_samples))
        return self._query(candidate, history)

    def recommend(self, history: RunHistory) -> Recommendation | None:
        """Give the start while it leads. It is then the answer, even without all its samples."""
        start = history.candidate(self._problem.x0)
        if self._start_leads and history.best is None and start.n_successes and not start.failed:
            return Recommendation(start.point)
        return super().recommend(history)

    def _next_candidate(self, history: RunHistory, deadline: Deadline) -> Candidate | None:
        start = history.candidate(self._problem.x0)
        if not history.results:  # Until a cost is known, other workers help with the start.
            return start if start.n_asked < deadline.n_samples else None
        cheap = deadline.to_finish(start, history) <= _BASELINE * deadline.total
        if cheap and history.missing(start) and self._viable(start, history):
            return start
        modelled = len(history.results) >= _FIRST_FIT
        posteriors = self.surrogate.posteriors(history, list(history.pending)) if modelled else None
        ranked = posteriors.rows if posteriors else [start]
        self._start_leads = next(iter(ranked)) is start and not start.level
        return self._among(ranked, posteriors, history)

    def _among(
        self, ranked: Iterable[Candidate], posteriors: Posteriors | None, history: RunHistory
    ) -> Candidate | None:
        """Give a trial or the incumbent, where some candidates are known, the best first."""
        start, deadline = history.candidate(self._problem.x0), history.deadline
        assert deadline is not None
        # The start needs no more samples to be an answer, so nothing that it betters is finished.
        answers = not (start.failed or start.level)
        viable = (c for c in ranked if self._viable(c, history) or (c is start and answers))
        incumbent, spare = next(viable, None), deadline.left
        if incumbent is not None:
            if not self._viable(incumbent, history):
                spare, incumbent = spare - deadline.refit * history.seconds(start), None
            else:
                spare -= (needed := _MARGIN * deadline.to_finish(incumbent, history))
                if not self._unfinished(incumbent, history):
                    incumbent = None
                elif needed <= _ENDGAME * deadline.total >= spare:
                    return incumbent
        exhausted = len(history.scored) >= self._problem.space.size
        choice = self._trial(posteriors, spare, history) or incumbent
        return choice or (self._leftover(history) if exhausted else None)

    def _trial(
        self, posteriors: Posteriors | None, spare: float, history: RunHistory
    ) -> Candidate | None:
        """Give the candidate to try next, if it needs no more than the spare seconds."""
        deadline = history.deadline
        assert deadline is not None
        choice = self._next_start(history) or self._initial(history, deadline)
        if choice is None and posteriors is not None:
            choice = self._choose(history, posteriors)
        if choice is None or self._seconds(choice, history) > spare:
            return None
        deadline.first_allowance = min(self._trial_seconds(deadline), spare)
        return choice

    def _initial(self, history: RunHistory, deadline: Deadline) -> Candidate | None:
        """Give the portfolio's next affordable point, and after those the design's cheapest."""
        if not any(each.n_successes for each in history.scored):
            return self._explore(history)
        early = deadline.left > (1 - _PORTFOLIO) * deadline.total
        self._portfolio = [point for point in self._portfolio if not history.knows(point)]
        while self._portfolio and (early or len(history.scored) <= FEWEST_TRIED):
            point, seconds = self._within_trial(self._portfolio.pop(0), deadline)
            if (
                not (candidate := history.candidate(point)).n_asked
                and seconds <= deadline.affordable
            ):
                return candidate
        if self._portfolio:  # The rest must compete with the model's own ideas.
            points = [self._within_trial(point, deadline)[0] for point in self._portfolio]
            self._optimizer.suggest(np.array(points))
        start = self._problem.x0
        while self._design and deadline.left > (1 - _DESIGN) * deadline.total:
            _, bounds = self._costs.predict(self._features(np.array(self._design)))
            point = self._design.pop(int(bounds.argmin()))
            for share in _CONTRACTIONS:
                candidate = history.candidate(start + share * (point - start))
                _, (bound,) = self._costs.predict(self._features(candidate.point))
                if not candidate.n_asked and bound <= _DEAREST_GUESS * deadline.affordable:
                    return candidate
        return None

    def _within_trial(self, point: Array, deadline: Deadline) -> tuple[Array, float]:
        """Give a version of a point that suits a trial's time, if it has one, and its seconds."""
        seconds = float(self._costs.predict(self._features(point))[0][0])
        wanted = self._usual_seconds(deadline)
        if (rescale := self._problem.prior.rescale) is None or wanted <= 0:
            return point, seconds
        point, factor = rescale(point, min(wanted / seconds, _MOST_EFFORT))
        return point, factor * seconds

    def _trial_seconds(self, deadline: Deadline) -> float:
        """Give the time for a new candidate's first evaluation."""
        if self._problem.prior.rescale is None:
            return deadline.affordable
        usual = self._share * _TRIAL * deadline.total / deadline.evaluations(0)
        return min(usual, deadline.affordable)

    def _usual_seconds(self, deadline: Deadline) -> float:
        """Give the cost at which to try points that have cheaper and dearer versions."""
        longest = self._trial_seconds(deadline) / FIRST_COST
        return longest / _CUT_SHORT if self._problem.folded else longest

    def _longest_seconds(self, deadline: Deadline) -> float:
        """Give what a point of the model's choice may cost at its likely worst."""
        longest = self._trial_seconds(deadline)
        if self._problem.prior.rescale is None:
            return longest
        return min(longest, _CUT_SHORT * self._usual_seconds(deadline))

    def _is_endgame(self, history: RunHistory) -> bool:
        deadline = history.deadline
        late = deadline is not None and deadline.left <= _ENDGAME * deadline.total
        return late or super()._is_endgame(history)

    def _known_costs(self, known: list[Candidate], history: RunHistory) -> Array:
        costs = super()._known_costs(known, history)
        if history.deadline is None:
            return costs
        seconds = [self._seconds(each, history) for each in known]
        return costs + _cost_weight(history.deadline) * np.log(seconds)

    def _per_cost(self, acquisition: Acquisition, history: RunHistory) -> Acquisition:
        if (deadline := history.deadline) is None:
            return acquisition
        longest = self._longest_seconds(deadline)

        def per_second(features: Array) -> Array:
            seconds, bounds = self._costs.predict(features)
            scores = acquisition(features) - _cost_weight(deadline) * np.log(seconds)
            return np.where(bounds <= longest, scores, -math.inf)

        return per_second

    def _viable(self, candidate: Candidate, history: RunHistory) -> bool:
        deadline = history.deadline
        complete = len(candidate.losses) == self._problem.n_samples
        in_time = deadline is None or complete or deadline.can_finish(candidate, history)
        return in_time and super()._viable(candidate, history)

    def _next_sample(self, candidate: Candidate, history: RunHistory) -> int:
        """While results are few, only a shared sample compares one new candidate with another."""
        if history.deadline is None:
            return super()._next_sample(candidate, history)
        early = (
            history.best is None or len(history.scored) <= len(self._problem.prior.portfolio) + 1
        )
        return 0 if early and not candidate.n_asked else super()._next_sample(candidate, history)

    def _learn_costs(self, history: RunHistory) -> None:
        for candidate in history.scored[self._n_costed :]:
            if candidate.n_successes:
                seconds = history.seconds(candidate) * shortfall(candidate)
                self._costs.add(self._features(candidate.point)[0], seconds)
        self._n_costed = len(history.scored)
        self._start_seconds = history.seconds(history.candidate(self._problem.x0))

    def _seconds(self, candidate: Candidate, history: RunHistory) -> float:
        if candidate.losses:
            return history.seconds(candidate)
        if not any(each.n_successes for each in history.scored):
            return history.seconds(candidate) if history.scored else math.inf
        seconds = float(self._costs.predict(self._features(candidate.point))[0][0])
        if history.deadline is None or self._problem.prior.rescale is None:
            return seconds
        return max(min(seconds, self._trial_seconds(history.deadline)), seconds / _CUT_SHORT)

    def _features(self, points: Array) -> Array:
        return self._problem.space.features(np.atleast_2d(points))[0]


def shortfall(candidate: Candidate) -> float:
    """Give the time that a candidate's evaluations needed, over that which they had."""
    return _CUT_SHORT if candidate.cut_short else 1.0


def _cost_weight(deadline: Deadline) -> float:
    return _FINAL_COST_WEIGHT + (1 - _FINAL_COST_WEIGHT) * max(deadline.left / deadline.total, 0)
