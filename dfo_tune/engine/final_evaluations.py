"""The last evaluations of a run, which make its answer trustworthy whatever the method.

With a finite set of samples the answer must have been evaluated on all of them. With endless
samples it is evaluated on fresh ones, so that having been chosen does not bias its estimate, and it
is compared with the user's start. A few outliers of the search are repeated too, to learn whether
they are noise that the answer has as well.
"""

import math
from collections import deque

from dfo_tune.engine.estimates import fresh_estimate, suspects
from dfo_tune.engine.start_comparison import StartComparison, fresh_query
from dfo_tune.methods.base import Candidate, Query, Recommendation, RunHistory
from dfo_tune.methods.base.evaluations import ParetoPoint
from dfo_tune.methods.parts.sampling import FEWEST
from dfo_tune.numerics.pareto.dominance import spread_order
from dfo_tune.problem.problem import Problem

_REPEATED = 0.25  # The greatest share of the fresh samples that may go to outliers.


class FinalEvaluations:
    """Proposes the closing queries for a finalist, and before it for a front's members."""

    def __init__(
        self, problem: Problem, finalist: Candidate, front: list[ParetoPoint], *, runners_up: bool
    ) -> None:
        self.finalist = finalist
        self._comparison = StartComparison(problem, finalist)
        self._first = [front[i].candidate for i in spread_order(len(front))] + [finalist]
        self._problem, self._suspects = problem, deque[Candidate]()
        self._n_proposed = 0
        self._runners_up = runners_up
        self._queue: deque[Query] = deque()

    def propose(self, history: RunHistory) -> Query | None:
        if self._problem.n_samples is None:
            return self._fresh(history)
        if history.deadline is not None:  # Each result may show that there is no time for the rest.
            self._queue.clear()
        if not self._queue and (chosen := self._next_to_complete(history)):
            self._queue.extend(Query(chosen, sample) for sample in history.missing(chosen))
        return self._queue.popleft() if self._queue else self._last_chance(history)

    def _fresh(self, history: RunHistory) -> Query:
        if self._n_proposed == FEWEST:
            n_samples = FEWEST + int(history.remaining)
            found = suspects(self.finalist, history, self._problem, n_samples)
            self._suspects.extend(found[: math.ceil(_REPEATED * n_samples)])
        self._n_proposed += 1
        if self._suspects:
            return fresh_query(self._suspects.popleft(), history)
        return self._comparison.propose(history)

    def _last_chance(self, history: RunHistory) -> Query | None:
        """Give the finalist what samples there is time for, if no candidate can have them all."""
        deadline, missing = history.deadline, history.missing(self.finalist)
        if deadline is None or history.best is not None or not missing:
            return None
        in_time = not self.finalist.n_asked or deadline.can_extend(self.finalist, history)
        return Query(self.finalist, missing[0]) if in_time else None

    def _next_to_complete(self, history: RunHistory) -> Candidate | None:
        def worthwhile(candidate: Candidate) -> bool:
            hopeless = candidate.failed and history.best is not None
            late = history.deadline and not history.deadline.can_finish(candidate, history)
            return (
                not (hopeless or late) and 0 < len(history.missing(candidate)) <= history.remaining
            )

        if chosen := next(filter(worthwhile, self._first), None):
            return chosen
        # Against the clock, a start that leads is the answer, and the time is for its refit.
        stands = history.deadline and self.finalist is history.candidate(self._problem.x0)
        if not self._runners_up and (history.best or (stands and self.finalist.n_successes)):
            return None
        rest = list(filter(worthwhile, history.scored))
        if not rest and self._runners_up:  # Too few evaluations are left to complete another.
            rest = [each for each in history.scored if history.missing(each) and not each.failed]
        return min(rest, key=Candidate.standing, default=None)

    def answer(self) -> tuple[Candidate, list[int]]:
        """Give the finalist, or the start if that is clearly better, with its fresh samples."""
        return self._comparison.winner()

    def estimate(self, history: RunHistory) -> Recommendation | None:
        """Give the answer with its mean loss, or None before a fresh sample has succeeded."""
        winner, fresh = self.answer()
        if not (
            losses := [x for each in fresh if (x := winner.losses.get(each, math.inf)) < math.inf]
        ):
            return None
        value, stderr, low, high = fresh_estimate(winner, losses, history, self._problem)
        return Recommendation(winner.point, value, stderr, (low, high))
