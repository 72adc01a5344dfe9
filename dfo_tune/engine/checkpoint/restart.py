"""Going on from a checkpoint's results, where its run cannot be replayed."""

import math
from collections.abc import Sequence
from itertools import takewhile

import numpy as np
from scipy.spatial.distance import cdist

from dfo_tune.engine.checkpoint.records import in_unit_cube
from dfo_tune.engine.estimates import fresh_estimate
from dfo_tune.engine.history import Record
from dfo_tune.engine.session import Session
from dfo_tune.methods.base import Candidate, Query, Recommendation, RunHistory
from dfo_tune.problem.problem import Problem

_LATEST = 1000  # Records that are smoothed, which takes their number squared.


class RestartedSession(Session):
    """Gives the answer that the records had, until its own method has been told a result."""

    _inherited: tuple[int, Recommendation | None] = -1, None

    def inherit(self, answer: Recommendation | None) -> None:
        self._inherited = self.history.n_results, answer

    def _recommendation(self) -> Recommendation | None:
        n_results, answer = self._inherited
        if self.history.n_results == n_results:
            return answer
        return super()._recommendation()


def answer_of(problem: Problem, records: Sequence[Record]) -> Recommendation | None:
    """Give the best point of some records, whose outcomes are as a method sees them.

    Under noise the least value is only the luckiest. A run that had reached its final evaluations
    keeps its answer. In another, each record is judged by the mean of those nearest to it.
    """
    history = RunHistory(problem)
    for _, point, sample, outcome, level in records:
        history.close(Query(history.at(level).candidate(point), sample), outcome)
    if (leader := history.incumbent()) is None:
        return None
    if problem.n_samples is not None:
        return Recommendation(leader.point)
    fresh: dict[Candidate, list[float]] = {}
    for record in reversed(list(takewhile(lambda each: each.sample < 0, reversed(records)))):
        if record.outcome.loss < math.inf:
            fresh.setdefault(history.candidate(record.point), []).append(record.outcome.loss)
    if fresh:
        estimates = {each: fresh_estimate(each, fresh[each], history, problem) for each in fresh}
        finalist, *others = fresh  # The start is among the others, and wins if clearly better.
        winner = next((c for c in others if estimates[c].high < estimates[finalist].low), finalist)
        value, stderr, low, high = estimates[winner]
        return Recommendation(winner.point, value, stderr, (low, high))
    level = min((each.level for each in records if each.outcome.loss < math.inf), default=0)
    sound = [
        (query.candidate.point, outcome.loss)
        for query, outcome in history.at(level).results
        if outcome.loss < math.inf and query.candidate.violation <= leader.violation
    ][-_LATEST:]
    if not sound:
        return Recommendation(leader.point)
    points, losses = zip(*sound, strict=True)
    scaled = in_unit_cube(points)
    nearest = cdist(scaled, scaled).argsort(axis=1, kind="stable")[:, : math.isqrt(len(sound))]
    return Recommendation(points[np.array(losses)[nearest].mean(axis=1).argmin()])
