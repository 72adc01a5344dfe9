"""Going on from a checkpoint's results, where its run cannot be replayed."""

import math
from collections.abc import Sequence
from itertools import takewhile

import numpy as np
from scipy.spatial.distance import cdist

from dfo_tune.engine.checkpoint.records import in_unit_cube
from dfo_tune.engine.history import Record
from dfo_tune.engine.session import Session
from dfo_tune.methods.base import Candidate, Query, Recommendation, RunHistory
from dfo_tune.numerics.statistics.means import mean_and_stderr
from dfo_tune.problem.problem import Problem

_LATEST = 1000  # Records that are smoothed, which takes their number squared.
_CLEARLY = 2.0  # Standard errors by which a start must beat the finalist.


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
        finalist, *others = (Recommendation(c.point, *mean_and_stderr(fresh[c])) for c in fresh)
        better = (each for each in others if each.value + _CLEARLY * each.stderr < finalist.value)
        return next(better, finalist)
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
