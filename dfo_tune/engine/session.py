"""A session: one method, stepped by `ask` and `tell` within a budget.

It reads no clock or file and has no worker, so the same calls in the same order always give the
same queries. Checkpoints rest on that.
"""

import math
from collections import deque
from collections.abc import Iterable
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from dfo_tune.engine.convergence.verification import Verified
from dfo_tune.engine.final_evaluations import FinalEvaluations
from dfo_tune.engine.history import Record
from dfo_tune.engine.limits import Limits, ProgressMonitor
from dfo_tune.methods.base import (
    Candidate,
    Method,
    Outcome,
    Query,
    Recommendation,
    RunHistory,
    Strategy,
)
from dfo_tune.methods.base.deadline import Deadline
from dfo_tune.methods.base.endings import EXHAUSTED, PATIENCE_USED, TARGET_REACHED
from dfo_tune.methods.base.evaluations import ParetoPoint, StoppingRule
from dfo_tune.numerics.statistics.means import mean_and_stderr
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array

_REJECTIONS_IN_A_ROW = 1000  # Infeasible points cost no budget, so they need their own limit.
_SAFEGUARD = 0.5  # A time limit is one while the evaluations should need less than this share.
_REMEMBERED, _REMEMBERED_ENTRIES = 1000, 2**22  # Results and their coordinates, if it forgets.
# Results reach the method in the order asked, so one slow evaluation would idle the other
# workers if they had no queue. A longer queue makes each proposal less informed.
_OPEN_QUERIES_PER_WORKER = 3


def window_for(n_workers: int) -> int:
    """Give the number of queries to keep open for some workers."""
    return 1 if n_workers == 1 else _OPEN_QUERIES_PER_WORKER * n_workers


def workers_of(window: int | None) -> int:
    return max((window or 1) // _OPEN_QUERIES_PER_WORKER, 1)


class NumberedQuery(NamedTuple):
    """A query, with its number in the order of asking, and any rule that may stop it early."""

    id: int
    query: Query
    rule: StoppingRule | None = None


class _OnlyPoint(Strategy):
    """Takes any method's place where the bounds fix every variable."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def propose(self, history: RunHistory) -> Query | None:
        candidate = history.candidate(self._problem.x0)
        samples = count() if self._problem.n_samples is None else history.missing(candidate)
        feasible = self._problem.constraints.hold_at(candidate.point)
        unasked = (Query(candidate, each) for each in samples if not candidate.asked(each))
        return next(unasked, None) if feasible else None


class Session:
    """Hands a method's queries out and its results back.

    Parameters
    ----------
    window : int or None
        With a number, the method gets results in the order asked, and only when that many
        queries are open: then the run does not depend on which worker finishes first. With
        None, or for an asynchronous method, each `ask` first hands over all that have arrived,
        and no query waits for a worker.
    prior : iterable of Record
        Results from before the session. Those with an id of zero or more have used the budget.
    forgets : bool
        Whether to drop old results, if the method can do without them.

    Attributes
    ----------
    spent : float
        The cost of what has been asked, in full evaluations.
    deadline : Deadline or None
        The time that is left, whether or not the history shows it to the method.
    """

    def __init__(
        self,
        problem: Problem,
        method: Method,
        rng: Generator,
        limits: Limits,
        window: int | None,
        prior: Iterable[Record] = (),
        *,
        forgets: bool = False,
    ) -> None:
        self.problem, self.limits, self.window = problem, limits, window
        self.history = RunHistory(problem)
        self.n_asked, self.spent, self._costs = 0, 0.0, problem.fidelities.costs
        self.deadline: Deadline | None = None
        self._held: Query | None = None  # One that the budget could not pay for.
        self._monitor = ProgressMonitor(problem.noisy)
        self._strategy = Verified(method, problem, rng) if problem.n else _OnlyPoint(problem)
        self._method = method
        # A finite supply of queries must be known to have run out.
        endless = problem.n_samples is None or problem.space.continuous
        self._forgets = forgets and endless and (method.streaming or method.memoryless)
        self._kept = min(_REMEMBERED, _REMEMBERED_ENTRIES / max(problem.n, 1))
        self._open: deque[NumberedQuery] = deque()
        self._arrived: dict[int, Outcome] = {}
        for record in prior:
            number, point, sample, outcome, level = record
            candidate = self.history.at(level).candidate(point)
            self.history.close(Query(candidate, sample), outcome)
            counts = not (candidate.violation or problem.structure.nested or level or outcome.share)
            self._monitor.add(outcome.loss if counts else math.inf)
            if number >= 0:
                self.n_asked += 1
                self.spent += record.cost(problem.fidelities)
        self.set_limits(limits)

    def set_limits(self, limits: Limits) -> None:
        """Apply new limits, which reopens a session that the old ones had ended."""
        self.limits = limits
        self.reason: str | None = None  # Why the search ended before its budget, if it did.
        self._closing: FinalEvaluations | None = None
        self._waiting = False  # Whether there is nothing to ask before another result comes.
        self._reserve = self.problem.reserve(limits.max_evals or 0)
        self.history.remaining = (limits.max_evals or math.inf) - self.spent
        self._check_progress()

    def set_clock(self, elapsed: float) -> None:
        """Set the deadline, if a time limit must cover a refit.

        The method hears of it only once it may matter, so that a seed repeats any run for which the
        limit is a mere safeguard.
        """
        total, problem, history = self.limits.max_time, self.problem, self.history
        if total is None or problem.refit is None or problem.n_samples is None:
            self.deadline = history.deadline = None
            return
        n_workers = workers_of(self.window)
        self.deadline = Deadline(
            total, total - elapsed, n_workers, problem.n_samples, problem.refit
        )
        expected = elapsed + history.mean_seconds * history.remaining / n_workers
        if history.deadline or problem.alternatives or expected > _SAFEGUARD * total:
            history.deadline = self.deadline

    @property
    def keeps_deadline(self) -> bool:
        """Whether the method ends in time by itself."""
        return self.history.deadline is not None and self._strategy.keeps_deadline

    def ask(self) -> NumberedQuery | None:
        """Give the next query, or None if results are needed first or the run is over."""
        if self.window is None:
            self.settle()
        elif self.window > 1 and self._asynchronous(n_workers := workers_of(self.window)):
            self.settle()
            if len(self._open) >= n_workers:
                return None
        if self.window is not None and not self._release():
            return None
        while (query := self._next_query()) is None:
            # Results come one by one, or the method would know more on a faster machine.
            if not self._open or self._open[0].id not in self._arrived:
                return None
            self._deliver(self._open.popleft())
        stoppable = self.problem.curves and self._closing is None
        rule = self._strategy.stopping_rule(query, self.history) if stoppable else None
        numbered = NumberedQuery(self.n_asked, query, rule)
        self.n_asked += 1
        self.spent += (cost := self._costs[query.candidate.level])
        self.history.remaining -= cost
        self.history.open(query)
        self._open.append(numbered)
        return numbered

    def tell(self, numbered: NumberedQuery, outcome: Outcome) -> None:
        self._arrived[numbered.id] = outcome
        if self.window is not None:
            self._release()

    @property
    def unsettled(self) -> bool:
        """Whether results have arrived that the method has not seen."""
        return bool(self._arrived)

    def settle(self) -> None:
        """Hand the method every result that has arrived, in the order asked."""
        if self._arrived:
            arrived = [numbered for numbered in self._open if numbered.id in self._arrived]
            self._open = deque(
                numbered for numbered in self._open if numbered.id not in self._arrived
            )
            for numbered in arrived:
                self._deliver(numbered)

    def stop(self, reason: str) -> None:
        """End the search. Only the closing evaluations are asked from now on."""
        if self.reason is None:
            self.reason, self._waiting = reason, False
            if self._closing is None:
                closing = self.problem.reserve(self.spent)
                self.history.remaining = min(self.history.remaining, closing)

    def answer(self) -> Recommendation | None:
        """Give the best point so far with an estimate of its loss; None before any result."""
        history = self.history
        if self.problem.structure.nested:  # Only the method knows which results are answers.
            return self._recommendation()
        if history.best is not None:
            return Recommendation(history.best.point, history.best_loss, 0.0)
        if self._closing is not None and (estimate := self._closing.estimate(history)):
            return estimate
        leader = history.incumbent()
        if leader is None:
            return None
        if not leader.n_successes:
            return Recommendation(leader.point)
        if self.problem.noisy and (recommendation := self._recommendation()):
            return recommendation
        if not self.problem.noisy:  # It is the least infeasible point.
            return Recommendation(leader.point, leader.mean, 0.0)
        lucky = len(leader.losses) == 1 and len(history.scored) > 1
        return Recommendation(
            leader.point, *mean_and_stderr([] if lucky else leader.losses.values())
        )

    def vector(self, answer: Recommendation) -> Array | None:
        """Give the mean vector at an answer: of the fresh samples, if it has had any."""
        candidate = self.history.best or self.history.candidate(answer.point)
        vectors = candidate.vectors or {}
        fresh = self._closing.answer()[1] if self._closing else []
        kept = [vectors[s] for s in fresh if s in vectors] or list(vectors.values())
        return np.mean(kept, axis=0) if kept else None

    def front(self) -> list[ParetoPoint]:
        """Give the answer to several objectives, sorted by the first."""
        if not self.problem.noisy:
            return self.history.front(stderr=0.0)
        complete = self.history.complete_front() if self.problem.folded else None
        return complete or self._estimated_front()

    def minima(self) -> list[Candidate] | None:
        """Give the local minima that the method has found, the best first, if it keeps them."""
        if (points := self._strategy.minima(self.history)) is None:
            return None
        found = dict.fromkeys(map(self.history.candidate, points))
        return sorted((each for each in found if each.n_successes), key=Candidate.standing)

    def _asynchronous(self, n_workers: int) -> bool:
        """Against the clock no seed repeats a run, and a queue would blur the time left."""
        return self.history.deadline is not None or self._method.asynchronous(n_workers)

    def _release(self) -> bool:
        """Deliver the oldest results until the window has room, and say whether it has."""
        assert self.window is not None
        window = self.window
        if self.problem.curves:  # A training that is queued before any result cannot be stopped.
            window = min(window, workers_of(window) + len(self.history.trainings) // 2)
        while len(self._open) >= window:
            if self._open[0].id not in self._arrived:
                return False
            self._deliver(self._open.popleft())
        return True

    def _deliver(self, numbered: NumberedQuery) -> None:
        outcome = self._arrived.pop(numbered.id)
        self.history.close(numbered.query, outcome)
        self._waiting = False
        if outcome.share is not None:  # It was charged as a whole training.
            self.spent -= 1 - outcome.share
            self.history.remaining += (1 - outcome.share) * (self.reason is None)
        if numbered.query.candidate.level or outcome.stopped:
            return  # A cheap loss counts for neither target nor patience.
        watching = self.limits.target is not None or self.limits.patience is not None
        recommendation = self._recommendation() if watching and self.problem.noisy else None
        if recommendation and self.history.candidate(recommendation.point).violation:
            recommendation = None
        loss = math.inf if numbered.query.candidate.violation else outcome.loss
        if watching and self.problem.structure.nested:
            loss = answer.value if (answer := self.answer()) else math.inf
        self._monitor.add(loss, recommendation)
        if watching:
            self._check_progress()

    def _check_progress(self) -> None:
        target, patience = self.limits.target, self.limits.patience
        if target is not None and self._monitor.level <= target:
            self.stop(TARGET_REACHED)
            if not self.problem.noisy:  # The point that reached it needs no confirming.
                self.history.remaining = 0
        elif patience is not None and self._monitor.stale >= patience:
            self.stop(PATIENCE_USED.format(patience))

    def _next_query(self) -> Query | None:
        """Give the next feasible query. No other kind gets past here to the objective."""
        for _ in range(_REJECTIONS_IN_A_ROW):
            if self._waiting or self.history.remaining < self._costs[-1]:
                return None
            query = self._propose()
            if query is None or self._admits(query.candidate.point):
                self._waiting = query is None
                return query
            self.history.reject(query)
        self.stop("The method finds no more feasible points.")
        return self._propose() if self.history.remaining > 0 else None

    def _admits(self, point: Array) -> bool:
        finite = np.count_nonzero(np.isfinite(point)) == len(point)  # Faster than all().
        return finite and self.problem.constraints.hold_at(point)

    def _propose(self) -> Query | None:
        if self._closing is None and self.reason is None and self._affords(self._costs[-1]):
            query = self._search()
            if self._held is None:
                if query is not None or self._open:
                    return query
                self.stop(self._strategy.ending)
        if self._closing is None:
            if self._open and (self.window is not None or self.problem.curves):
                return None  # Choose the finalist from all results.
            if (finalist := self._finalist()) is None:
                return None
            front = self._estimated_front() if self._closes_front else []
            self._closing = FinalEvaluations(
                self.problem, finalist, front, runners_up=self.reason is None
            )
        return self._closing.propose(self.history) if self.history.remaining >= 1 else None

    def _search(self) -> Query | None:
        """Give the method's next query, or hold it back if it costs too much."""
        query, self._held = self._held, None
        if len(self.history.scored) >= self.problem.space.size and not self.problem.noisy:
            self.stop(EXHAUSTED)  # A method may take long to find that out.
            return None
        if query is None or query.candidate.asked(query.sample):
            query = self._strategy.propose(self.history)
        # The last results stay, since the answer's error needs the rare costs among them.
        if self._forgets and min(len(self.history.results), self.history.remaining) >= self._kept:
            self.history.forget()
        if query and self._costs[-1] < 1 and not self._affords(self._costs[query.candidate.level]):
            query, self._held = None, query
        return query

    def _affords(self, cost: float) -> bool:
        """Say whether a query would leave enough of the budget to close the run."""
        left = self.history.remaining - cost
        if left >= self._reserve or (not self.n_asked and self._costs[-1] == 1):
            return True
        if left < 0 or self.problem.n_samples is None or self._closes_front:
            return False
        finalist = self._finalist()
        return finalist is None or not self.history.missing(finalist)

    @property
    def _closes_front(self) -> bool:
        """Whether the answer is a front whose members must have all their samples."""
        return self.problem.folded and self.problem.outputs.objectives > 1

    def _estimated_front(self) -> list[ParetoPoint]:
        return self._strategy.front(self.history) or self.history.front(stderr=math.nan)

    def _recommendation(self) -> Recommendation | None:
        recommendation = self._strategy.recommend(self.history)
        return recommendation if recommendation and self._admits(recommendation.point) else None

    def _finalist(self) -> Candidate | None:
        if recommendation := self._recommendation():
            return self.history.candidate(recommendation.point)
        if incumbent := self.history.incumbent():
            return incumbent
        if self.problem.fidelities.cheapest:
            return self.history.candidate(self.problem.x0)
        return self._open[0].query.candidate if self._open else None
