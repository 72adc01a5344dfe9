"""A bandit whose arms are searches, one in each of a list of spaces.

Each arm's share of the budget falls exponentially with its distance from the best. Within an arm,
a candidate that leads on the samples it has gets another at once, as in SMAC's intensification
(Hutter, Hoos and Leyton-Brown 2011), so that many good candidates end up with all of them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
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
from dfo_tune.methods.base.deadline import Deadline
from dfo_tune.methods.bayesian.bayes import Bayes
from dfo_tune.methods.bayesian.timed_search import TimedSearch
from dfo_tune.problem.spaces.parameters import ParameterSpace

_SHARPNESS = 2.5  # An arm as far behind as the median one gets exp(-this) of the best one's share.
_LEAST_SHARE = 0.015
_OPTIMISM = 1.5  # An arm's distance counts half when it has tried this many candidates.
# An arm that has tried so many candidates for each parameter has little to gain, and gets so much.
_ENOUGH, _AFTER_ENOUGH = 6, 0.1
_FIRST_ANSWER = 4.0  # The factor on the share of an arm that has no complete candidate yet.
_TRIAL_SHARE, _SINGLE_TRIAL_SHARE = 0.55, 0.9  # Of the time that a lone search gives a trial.
_LEAST_PART = 0.2  # An evaluation that is cut short to this part of its time is still of use.
# As shares of a time limit:
_DEAREST_ARM = 0.4  # An arm is put off if one candidate may take more,
_DEAREST_LOOK = 0.07  # or if its first evaluation may.
_MOST_RESERVED = 0.22  # For refitting the arms' answers.
_SELECTION = 0.015  # For choosing among them.
_REFITS_PER_ARM = 1.2


@dataclass
class AlternativesBandit(Method):
    """Share a budget between the `alternatives` of a problem, each searched by `Bayes`."""

    info = MethodInfo("alternatives-bandit", "bandit", noise=True, categorical=True)

    def start(self, problem: Problem, rng: Generator) -> Strategy:
        return _Race(problem, rng)


class _Arm:
    """One search, with a history in its own coordinates."""

    def __init__(self, whole: Problem, number: int, rng: Generator) -> None:
        own = whole.alternatives[number]
        self.problem = replace(own, budget=whole.budget, seconds=whole.seconds, refit=whole.refit)
        self.history = RunHistory(self.problem)
        self._search = Bayes().start(self.problem, rng)
        if whole.timed:
            share = _TRIAL_SHARE if whole.folded else _SINGLE_TRIAL_SHARE
            self._search = TimedSearch(self.problem, rng, own.n + 1, share)
        assert isinstance(whole.space, ParameterSpace)
        self._origin = whole.space.nearest({}, number)
        self._columns = [column for column, _ in whole.space.columns(number).values()]
        self._open: list[Candidate] = []  # Those that may still get more samples.
        self.share, self.least_seconds = 1.0, own.prior.seconds  # Of its first evaluation.

    def own(self, query: Query) -> Query:
        point = query.candidate.point[self._columns] if self._columns else self.problem.x0
        return Query(self.history.candidate(point), query.sample)

    def submit(self, query: Query, history: RunHistory) -> Query:
        """Open a query here, and give it in the whole space."""
        if not query.candidate.n_asked:
            self._open.append(query.candidate)
        self.history.open(query)
        if history.deadline and self.history.deadline:
            history.deadline.first_allowance = self.history.deadline.first_allowance
        point = self._origin.copy()
        point[self._columns] = query.candidate.point[: len(self._columns)]
        return Query(history.candidate(point), query.sample)

    def propose(self) -> Query | None:
        return self.intensify() or self._search.propose(self.history)

    def intensify(self, least_samples: int = 1) -> Query | None:
        """Give one more sample to the candidate that is furthest ahead of the arm's best."""
        history, deadline = self.history, self.history.deadline
        self._open = [each for each in self._open if history.missing(each) and not each.failed]
        leads = {
            each: -_gap(each, history.best or history.leader())
            for each in self._open
            if len(each.losses) >= least_samples
            and len(history.missing(each)) <= history.remaining
            and (deadline is None or deadline.can_finish(each, history))
        }
        best = max(leads, key=leads.__getitem__, default=None)
        return Query(best, history.missing(best)[0]) if best and leads[best] >= 0 else None

    def leader(self) -> Candidate | None:
        leader = self.history.leader()
        return leader if leader and leader.n_successes else None

    def served(self) -> float:
        """Give the seconds that it has had, or without a clock the evaluations, over its share."""
        history = self.history
        spent: float = history.n_results + len(history.pending)
        if history.deadline is not None:
            running = sum(history.seconds(query.candidate) for query in history.pending)
            spent = history.total_seconds + running
        return spent / self.share / (1 if history.best else _FIRST_ANSWER)


class _Race(Strategy):
    keeps_deadline = True
    ending = "No alternative has a candidate left that the budget can pay for."

    def __init__(self, problem: Problem, rng: Generator) -> None:
        assert isinstance(problem.space, ParameterSpace)
        self._space, streams = problem.space, rng.spawn(len(problem.alternatives))
        self._arms = [_Arm(problem, number, stream) for number, stream in enumerate(streams)]
        self._seen = 0
        # An arm whose points have cheaper versions has its evaluations cut short to suit the time.
        # The first such arm is tried even so. Further ones would only repeat it.
        for arm in [arm for arm in self._arms if arm.problem.prior.rescale][:1]:
            arm.least_seconds *= _LEAST_PART

    def propose(self, history: RunHistory) -> Query | None:
        self._follow(history)
        for arm in self._arms:  # A candidate that has led twice is finished without a break.
            if query := arm.intensify(least_samples=2):
                return arm.submit(query, history)
        for arm in self._by_priority(history):
            if query := arm.propose():
                return arm.submit(query, history)
        return None

    def _follow(self, history: RunHistory) -> None:
        """Pass new results to their arms, with what is left of the budget."""
        for query, outcome in history.since(self._seen):
            arm = self._arms[int(self._space.alternative(query.candidate.point))]
            arm.history.close(arm.own(query), outcome)
        self._seen = history.n_results
        self._set_shares(history)
        deadline = history.deadline and self._less_refits(history.deadline)
        for arm in self._arms:
            arm.history.remaining, arm.history.deadline = history.remaining, deadline

    def _less_refits(self, deadline: Deadline) -> Deadline:
        """Keep time for the answers' refits. That of an arm with a small share is seldom needed."""
        answers = [
            math.sqrt(arm.share) * arm.history.seconds(arm.history.best)
            for arm in self._arms
            if arm.history.best
        ]
        refits = _REFITS_PER_ARM * deadline.refit * sum(answers) / deadline.n_workers
        reserved = min(refits / deadline.total, _MOST_RESERVED) + _SELECTION
        return replace(deadline, left=deadline.left - reserved * deadline.total)

    def _set_shares(self, history: RunHistory) -> None:
        leaders = {arm: leader for arm in self._arms if (leader := arm.leader())}
        if leaders:
            gaps = np.array([_gap(leader, history.leader()) for leader in leaders.values()])
            gaps -= gaps.min()
            for arm, distance in zip(leaders, gaps / (np.median(gaps) or 1), strict=True):
                trust = 1 - _OPTIMISM / (len(arm.history.scored) + _OPTIMISM)
                spent = len(arm.history.scored) > _ENOUGH * arm.problem.n
                arm.share = math.exp(-_SHARPNESS * trust * distance) + _LEAST_SHARE
                arm.share *= _AFTER_ENOUGH if spent else 1

    def _by_priority(self, history: RunHistory) -> Iterator[_Arm]:
        """Give the arm that will yield a first answer, the untried ones, and the least served.

        An untried arm that is dear comes last, when the others have nothing to propose.
        """
        sound = [arm for arm in self._arms if arm.leader()]
        untried = [arm for arm in self._arms if not (arm.history.results or arm.history.pending)]
        if history.best is None:
            yield from sound[:1]
        yield from (arm for arm in untried if not (sound or history.pending) or _is_cheap(arm))
        yield from sorted(sound, key=_Arm.served)
        yield from filter(_is_affordable, untried)


def _is_affordable(arm: _Arm) -> bool:
    if (deadline := arm.history.deadline) is None:
        return arm.history.remaining >= (arm.problem.n_samples or 1)
    return arm.least_seconds <= deadline.affordable


def _is_cheap(arm: _Arm) -> bool:
    if (deadline := arm.history.deadline) is None:
        return _is_affordable(arm)
    share = min(_DEAREST_ARM / deadline.evaluations(0), _DEAREST_LOOK)
    return _is_affordable(arm) and arm.least_seconds <= share * deadline.total


def _gap(candidate: Candidate, reference: Candidate | None) -> float:
    """Give the mean by which a candidate's losses exceed another's, on the samples they share."""
    if reference is None or not reference.n_successes:
        return 0.0
    pairs = ((loss, reference.losses.get(k, math.inf)) for k, loss in candidate.losses.items())
    gaps = [ours - theirs for ours, theirs in pairs if max(ours, theirs) < math.inf]
    return sum(gaps) / len(gaps) if gaps else candidate.mean - reference.mean
