"""Methods written as generators, which read like the algorithm box of a paper."""

from abc import abstractmethod
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base.endings import NO_NEW_POINTS
from dfo_tune.methods.base.evaluations import Candidate, ParetoPoint, Query
from dfo_tune.methods.base.history import RunHistory
from dfo_tune.methods.base.nesting import InnerRun, map_points
from dfo_tune.methods.base.protocol import Method, Minima, ParetoSet, Recommendation, Strategy
from dfo_tune.methods.base.steps import Measured, Request, Steps, evaluate, sample
from dfo_tune.numerics.pareto.dominance import nondominated
from dfo_tune.numerics.statistics.means import mean_and_stderr
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array

# In a discrete space a method can circle among points that the history already holds.
_REQUESTS_WITHOUT_NEWS = 1000
_USUAL_REQUEST = 32  # Points. A larger request counts as several.


@dataclass
class Algorithm(Method):
    """A method whose logic is one generator."""

    @abstractmethod
    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        """Search until stopped, or return the reason for ending."""

    def start(self, problem: Problem, rng: Generator) -> Strategy:
        return Stepper(self.launch(problem, rng), problem)

    def start_in(self, units: Array, problem: Problem, rng: Generator) -> Strategy:
        steps = self.launch(problem.in_units(units), rng)
        return Stepper(map_points(lambda point: point * units, steps), problem)

    def launch(self, problem: Problem, rng: Generator) -> Steps[str]:
        """Give the steps of a whole run, which begins at the best of the starts."""
        if len(problem.starts) > 1:
            starts = problem.starts
            losses = yield from (sample(starts, [0]) if self.info.noise else evaluate(starts))
            order = losses.ravel().argsort(kind="stable")
            problem = replace(problem, starts=tuple(starts[i] for i in order))
        return (yield from self.run(problem, rng))


class Stepper(Strategy):
    """Hands out a generator's requests query by query, and answers them from the history."""

    def __init__(self, steps: Steps[str], problem: Problem) -> None:
        self._run, self._problem = InnerRun(steps), problem
        self._front: Sequence[Array] = ()
        self._request: _PendingRequest | None = None
        self._recommendation: Recommendation | None = None
        self._minima: Sequence[Array] | None = None

    def propose(self, history: RunHistory) -> Query | None:
        self._advance(history)
        return self._request.next_query() if self._request else None

    def recommend(self, history: RunHistory) -> Recommendation | None:
        self._advance(history)
        return self._recommendation

    def minima(self, history: RunHistory) -> Sequence[Array] | None:
        self._advance(history)
        return self._minima

    def front(self, history: RunHistory) -> list[ParetoPoint] | None:
        self._advance(history)
        members, n = [], self._problem.outputs.objectives
        for candidate in map(history.candidate, self._front):
            if candidate.vectors and not candidate.violation:
                columns = np.transpose(list(candidate.vectors.values()))[:n]
                members.append(
                    ParetoPoint(candidate, *np.transpose([*map(mean_and_stderr, columns)]))
                )
        return [members[i] for i in nondominated(np.reshape([m.values for m in members], (-1, n)))]

    def _advance(self, history: RunHistory) -> None:
        """Run the generator up to a request that the history cannot answer."""
        patience = _REQUESTS_WITHOUT_NEWS + len(history.results)  # It may be catching up.
        while patience > 0:
            if self.over or (self._request and not self._request.answered()):
                return
            patience -= 1 + (self._request.size // _USUAL_REQUEST if self._request else 0)
            self._resume(history)
        self.over, self.ending = True, NO_NEW_POINTS

    def _resume(self, history: RunHistory) -> None:
        self._run.reply = self._request.reply() if self._request else None
        for message in self._run:
            if isinstance(message, Request):
                kind = _PendingVectors if message.vectors else _PendingRequest
                # The history that it was given may itself be that of a cheaper fidelity.
                own = history.at(message.level) if message.level else history
                self._request = kind(message, self._problem.n_samples, own)
                return
            if isinstance(message, Minima):
                self._minima = message.points
            elif isinstance(message, ParetoSet):
                self._front = message.points
            else:
                self._recommendation = message
        self.over, self.ending, self._request = True, self._run.result, None


class _PendingRequest:
    """The queries of one request, on their way to being asked and answered."""

    def __init__(self, request: Request, n_samples: int | None, history: RunHistory) -> None:
        samples = range(n_samples or 1) if request.samples is None else request.samples
        self._samples = [s % n_samples if n_samples else s for s in samples]
        self._points, self._enough = iter(request.points), request.enough
        self._history = history
        self._candidates: list[Candidate] = []
        self._judged = 0  # How many candidates have been compared with `enough`.
        queries: list[Query] = []
        if self._enough is None:
            self._candidates = candidates = list(map(history.candidate, self._points))
            if n_samples:
                queries = [Query(each, s) for each in candidates for s in self._samples]
            else:  # A run may end at any query. Every point should then have had some samples.
                queries = [Query(each, s) for s in self._samples for each in candidates]
        self._unasked, self._unanswered = deque(queries), deque(queries)

    @property
    def size(self) -> int:
        return len(self._candidates)

    def next_query(self) -> Query | None:
        while self._unasked or self._draw():
            query = self._unasked.popleft()
            if not query.candidate.asked(query.sample):
                return query
        released = (each for each in self._unanswered if not each.candidate.asked(each.sample))
        return next(released, None)

    def answered(self) -> bool:
        waiting = self._unanswered
        while waiting or self._draw():
            candidate, sample = waiting[0]
            if sample not in candidate.losses:
                return False
            waiting.popleft()
            if self._enough is not None and sample == self._samples[-1]:
                self._judged += 1
                if np.mean([candidate.losses[s] for s in self._samples]) < self._enough:
                    del self._candidates[self._judged :]
                    break
        return True

    def reply(self) -> Array | Measured:
        return np.array([[each.losses[s] for s in self._samples] for each in self._candidates])

    def _draw(self) -> bool:
        """Take one more of the request's points, if any is left."""
        if (point := next(self._points, None)) is None:
            return False
        self._candidates.append(candidate := self._history.candidate(point))
        for each in self._samples:
            self._unasked.append(query := Query(candidate, each))
            self._unanswered.append(query)
        return True


class _PendingVectors(_PendingRequest):
    def __init__(self, request: Request, n_samples: int | None, history: RunHistory) -> None:
        super().__init__(Request((), ()), n_samples, history)
        samples = repeat(0) if request.samples is None else request.samples
        samples = (s % n_samples if n_samples else s for s in samples)
        self._queries = list(map(Query, map(history.candidate, request.points), samples))
        self._unasked, self._unanswered = deque(self._queries), deque(self._queries)

    def reply(self) -> Measured:
        losses = np.array([each.losses[s] for each, s in self._queries])
        return Measured(losses, [(each.vectors or {}).get(s) for each, s in self._queries])
