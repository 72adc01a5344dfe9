"""Fresh samples of a run's finalist, and of its start for as long as that may be the better."""

import math
from itertools import count

import numpy as np
from scipy.special import stdtr

from dfo_tune.engine.estimates import tails_around
from dfo_tune.methods.base import Candidate, Query, RunHistory
from dfo_tune.methods.parts.scaling import LARGEST
from dfo_tune.problem.problem import Problem

_FEWEST = 3  # Fresh samples of the finalist before the start gets any.
_BETTER = 0.01  # The level at which the finalist is surely better, and gets the other samples.
_WORSE = 0.02  # The level at which it gives way. The search that chose it is evidence too.


def fresh_query(candidate: Candidate, history: RunHistory) -> Query:
    """Give a query on a sample that no method has used, since they count upwards."""
    samples = count(-1 - history.n_results - len(history.pending), -1)
    return Query(candidate, next(each for each in samples if not candidate.asked(each)))


class StartComparison:
    """Tests the finalist against the start, in pairs where seeds are shared."""

    def __init__(self, problem: Problem, finalist: Candidate) -> None:
        self._problem, self._finalist = problem, finalist
        self._start: Candidate | None = None
        self._tail = 0.0
        self._own: list[int] = []
        self._shared: list[int] = []  # Those of its own that the start has had too.
        self._settled = not problem.starts or problem.outputs.objectives > 1

    def propose(self, history: RunHistory) -> Query:
        if not self._settled and len(self._own) >= _FEWEST:
            if self._start is None:
                tails = tails_around(self._finalist, history, self._problem)
                self._tail = tails.spread if tails else 0.0
            self._start = start = history.candidate(self._problem.x0)
            unfit = start.violation or (start.losses and not start.n_successes)
            feasible = not unfit and self._problem.constraints.hold_at(start.point)
            self._settled = start is self._finalist or not feasible or self._level() < _BETTER
            if not self._settled and len(self._shared) < len(self._own):
                self._shared.append(sample := self._own[len(self._shared)])
                if not start.asked(sample):
                    return Query(start, sample)
        query = fresh_query(self._finalist, history)
        self._own.append(query.sample)
        return query

    def winner(self) -> tuple[Candidate, list[int]]:
        start = self._start
        if not start or start.violation or self._finalist.violation:
            return self._finalist, self._own
        if self._shared and self._level() > 1 - _WORSE:
            return start, self._shared
        return self._finalist, self._own

    def _level(self) -> float:
        """Give the p-value for a finalist that is no better. Near 1, it is clearly worse."""
        assert self._start is not None
        ours, theirs = self._finalist.losses, self._start.losses
        told = [each for each in self._own if each in ours]
        own = np.array([ours[each] for each in told if ours[each] < math.inf])
        others = np.array([loss for loss in theirs.values() if loss < math.inf])
        if len(told) >= _FEWEST and not len(own) and len(others):
            return 1.0
        if len(own) < _FEWEST or not len(others):
            return 0.5
        unit = max(np.abs(own).max(), np.abs(others).max()) or 1.0  # Squares might overflow.
        tail = min(self._tail / unit, LARGEST) ** 2
        pairs = np.array([(ours[each], theirs.get(each, math.inf)) for each in told]) / unit
        pairs = pairs[(pairs < math.inf).all(axis=1)]
        if self._problem.noise == "seeded" and len(pairs) >= _FEWEST:
            gaps = pairs[:, 0] - pairs[:, 1]
            return _student(gaps.mean(), max(gaps.var(ddof=1), tail) / len(gaps), len(gaps) - 1)
        own, others = own / unit, others / unit
        # A few samples may all have missed a rare cost, so the largest variance counts for both.
        variances = [each.var(ddof=1) for each in (own, others) if len(each) > 1]
        variance = max(*variances, tail) * (1 / len(own) + 1 / len(others))
        return _student(own.mean() - others.mean(), variance, len(own) + len(others) - 2)


def _student(gap: float, variance: float, freedom: int) -> float:
    if not variance:
        return (1 + float(np.sign(gap))) / 2
    return float(stdtr(freedom, gap / math.sqrt(variance)))
