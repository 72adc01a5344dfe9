"""A search against the clock among points that have dearer and better versions.

A booster has them at lower learning rates. Cheap versions are *screened*, and none gets all its
samples, so that none can win by luck. The rest of the time goes to a *finalist*: the dearest
version of a leading point that can be afforded. The constants were chosen on the development
tables of the benchmark `timed-search`.
"""

import math
from collections.abc import Iterable
from itertools import islice

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Candidate, Problem, Query, RunHistory
from dfo_tune.methods.base.deadline import Deadline
from dfo_tune.methods.bayesian.posteriors import Posteriors
from dfo_tune.methods.bayesian.timed_search import (
    FEWEST_TRIED,
    FIRST_COST,
    TimedSearch,
    shortfall,
)

_FINALISTS = 0.55  # The greatest share of the time limit that is kept for them.
_TRIAL_SHARE = 0.6  # Of the time that a trial would get if no finalist were to follow it.
# A trial should take this share of the start's time on a sample, or of the limit if that is more.
_OF_START, _OF_LIMIT = 0.5, 0.008
_MARGIN = 1.1  # On the times that the leader is expected to need.
_LEAST_EFFORT, _MOST_EFFORT = 0.3, 10.0  # A finalist's time over its original's.
_LEAST_GAIN = 1.3  # The least effort, if the original has all its samples and could win itself.
_CONTENDERS = 5  # The model chooses the finalist among the versions of so many leaders.
_TRIALS_PER_SAMPLE = 10  # After each so many candidates, the leader needs one more sample.


class Screening(TimedSearch):
    """Screens, and then evaluates finalists. It needs the prior's `rescale`."""

    def __init__(self, problem: Problem, rng: Generator, n_initial: int) -> None:
        super().__init__(problem, rng, n_initial, _TRIAL_SHARE)
        assert problem.prior.rescale is not None
        self._rescale = problem.prior.rescale
        self._finalists: dict[Candidate, Candidate] = {}  # By their originals.
        self._leader: Candidate | None = None

    def propose(self, history: RunHistory) -> Query | None:
        for finalist in self._finalists.values():
            if history.missing(finalist) and not finalist.failed:
                return self._query(finalist, history)
        query, deadline = super().propose(history), history.deadline
        # Several starts come from a cheaper fidelity. If the best needs one turn, it may take all.
        promoted = len(self._problem.starts) > 1 and not history.results and self._screens(history)
        if promoted and deadline and deadline.n_samples <= deadline.n_workers:
            deadline.first_allowance = math.inf
        return query

    def _screens(self, history: RunHistory) -> bool:
        """Say whether a finalist is to follow. None does at a cheaper fidelity, or on few fits."""
        if history.deadline is None or history.candidate(self._problem.x0).level:
            return False
        return history.remaining > 2 * history.deadline.n_samples

    def _among(
        self, ranked: Iterable[Candidate], posteriors: Posteriors | None, history: RunHistory
    ) -> Candidate | None:
        promoted = {*self._finalists, *self._finalists.values()}
        rest = (each for each in ranked if each.losses and not each.failed and each not in promoted)
        leaders = list(islice(rest, _CONTENDERS))
        self._leader = leader = next(iter(leaders), None)
        if leader is None or not self._screens(history) or (deadline := history.deadline) is None:
            return super()._among(ranked, posteriors, history)
        rival = history.best or history.candidate(self._problem.x0)  # It may need the refit.
        spare = deadline.left - deadline.refit * history.seconds(rival)
        fits = deadline.evaluations(0) + FIRST_COST - 1
        seconds = min(deadline.left / fits, spare / (fits - deadline.refit))
        effort = seconds / (shortfall(leader) * history.seconds(leader))
        usable = effort <= _MARGIN * self._rescale(leader.point, _MOST_EFFORT)[1]
        pressed = effort <= 1 and len(history.scored) > FEWEST_TRIED
        if not (pressed or (usable and deadline.left <= _FINALISTS * deadline.total)):
            behind = leader.n_asked * _TRIALS_PER_SAMPLE < len(history.scored)
            if behind and self._unfinished(leader, history):
                return leader
            if choice := self._trial(posteriors, spare, history):
                return choice
        self._endgame, deadline.first_allowance = True, spare / (fits - deadline.refit)
        return self._promote(leaders, seconds, posteriors, history)

    def _promote(
        self,
        leaders: list[Candidate],
        seconds: float,
        posteriors: Posteriors | None,
        history: RunHistory,
    ) -> Candidate | None:
        """Give the most promising of the leaders' versions that take some seconds on a sample."""
        versions = {}
        for leader in leaders:
            effort = seconds / history.seconds(leader)
            least = _LEAST_EFFORT if history.missing(leader) else _LEAST_GAIN
            if effort >= (_MOST_EFFORT / 2 if self._finalists else least):
                # A point that is only to run for longer must still differ, to be evaluated again.
                factor = min(max(effort / shortfall(leader), min(effort, 1.01)), _MOST_EFFORT)
                version = history.candidate(self._rescale(leader.point, factor)[0])
                if history.missing(version) and not version.failed:
                    versions[leader] = version
        if not versions:
            return None
        best = 0
        if posteriors is not None:
            points = np.array([version.point for version in versions.values()])
            best = int(posteriors.objectives[0].at(self._features(points))[0].argmin())
        original, finalist = list(versions.items())[best]
        self._finalists[original] = finalist
        return finalist

    def _usual_seconds(self, deadline: Deadline) -> float:
        wanted = max(_OF_START * self._start_seconds, _OF_LIMIT * deadline.total)
        return min(wanted, self._trial_seconds(deadline) / FIRST_COST)

    def _longest_seconds(self, deadline: Deadline) -> float:
        """Admit the leader's neighbours too, whose cheapest versions may be dearer than usual."""
        longest = super()._longest_seconds(deadline)
        if self._leader is None:
            return longest
        _, (bound,) = self._costs.predict(self._features(self._leader.point))
        return max(longest, min(_MARGIN * bound, 2 * self._trial_seconds(deadline)))

    def _unfinished(self, candidate: Candidate, history: RunHistory) -> bool:
        last = candidate.n_asked + 1 == self._problem.n_samples and self._screens(history)
        return not last and super()._unfinished(candidate, history)

    def _next_sample(self, candidate: Candidate, history: RunHistory) -> int:
        """Give a sample that the leader has, if there is one, since only that compares the two."""
        if self._leader is None:
            return super()._next_sample(candidate, history)
        lacking = history.missing(candidate)
        shared = [sample for sample in lacking if self._leader.asked(sample)]
        if not shared or len(history.scored) <= len(self._problem.prior.portfolio) + 1:
            return lacking[0]
        return min(shared, key=self._uses.__getitem__)
