"""Methods written as generators, which read like the algorithm box of a paper.

A generator yields a `Request` and is sent the losses, or yields a `Recommendation`. Parts such
as line searches are generators too, and compose with `yield from`.
"""

from abc import abstractmethod
from collections import deque
from collections.abc import Generator as PythonGenerator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.ledger import Ledger, Query
from dfo_tune.methods.protocol import Method, Recommendation, Strategy
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array

# In a discrete space a method can circle among points that the ledger already holds.
_REQUESTS_WITHOUT_NEWS = 1000


class Request(NamedTuple):
    """Evaluations that can all run at once: every point on every sample."""

    points: Array | Sequence[Array]
    samples: Iterable[int] | None


_Result = TypeVar("_Result")
Steps: TypeAlias = PythonGenerator[Request | Recommendation, Any, _Result]


def evaluate(points: Array | Sequence[Array]) -> Steps[Array]:
    """Give each point's loss as a deterministic method sees it; a failure's is infinite.

    That is the mean over a finite set of samples, and otherwise the loss on one fixed sample.
    """
    losses: Array = yield Request(points, None)
    return losses[:, 0] if losses.shape[1] == 1 else losses.mean(axis=1)


def sample(points: Array | Sequence[Array], samples: Iterable[int]) -> Steps[Array]:
    """Give a matrix of losses, with a row for each point and a column for each sample.

    Sample numbers wrap around a finite set. A repeated evaluation costs nothing.
    """
    losses: Array = yield Request(points, samples)
    return losses


@dataclass
class Algorithm(Method):
    """A method whose logic is one generator."""

    @abstractmethod
    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        """Search until stopped, or return the reason for ending."""

    def start(self, problem: Problem, rng: Generator) -> Strategy:
        return _Stepper(self._run_from_best_start(problem, rng), problem.n_samples)

    def _run_from_best_start(self, problem: Problem, rng: Generator) -> Steps[str]:
        if len(problem.starts) > 1:
            starts = problem.starts
            losses = yield from (sample(starts, [0]) if self.info.noise else evaluate(starts))
            order = losses.ravel().argsort(kind="stable")
            problem = replace(problem, starts=tuple(starts[i] for i in order))
        return (yield from self.run(problem, rng))


class _Stepper(Strategy):
    """Hands out a generator's requests query by query, and answers them from the ledger."""

    def __init__(self, steps: Steps[str], n_samples: int | None) -> None:
        self._steps, self._n_samples = steps, n_samples
        self._request: list[list[Query]] | None = None
        self._unasked: deque[Query] = deque()
        self._unanswered: deque[Query] = deque()
        self._recommendation: Recommendation | None = None

    def propose(self, ledger: Ledger) -> Query | None:
        self._advance(ledger)
        while self._unasked:
            query = self._unasked.popleft()
            if not query.candidate.asked(query.sample):
                return query
        released = (each for each in self._unanswered if not each.candidate.asked(each.sample))
        return next(released, None)

    def recommend(self, ledger: Ledger) -> Recommendation | None:
        self._advance(ledger)
        return self._recommendation

    def _advance(self, ledger: Ledger) -> None:
        """Run the generator up to a request that the ledger cannot answer."""
        waiting = self._unanswered
        for _ in range(_REQUESTS_WITHOUT_NEWS + len(ledger.results)):  # It may be catching up.
            while waiting and waiting[0].sample in waiting[0].candidate.losses:
                waiting.popleft()
            if waiting or self.over:
                return
            self._resume(ledger)
        self.over, self.ending = True, "The method finds no new points to evaluate."

    def _resume(self, ledger: Ledger) -> None:
        reply = None
        if self._request is not None:
            reply = np.array([[c.losses[s] for c, s in row] for row in self._request])
        try:
            message = self._steps.send(reply)
            while isinstance(message, Recommendation):
                self._recommendation = message
                message = next(self._steps)
        except StopIteration as end:
            self.over, self.ending = True, end.value
            return
        samples = range(self._n_samples or 1) if message.samples is None else message.samples
        samples = [s % self._n_samples if self._n_samples else s for s in samples]
        candidates = map(ledger.candidate, message.points)
        self._request = [[Query(candidate, s) for s in samples] for candidate in candidates]
        self._unasked.clear()
        # A run may end at any query. Of endless samples, every point should then have had some.
        for batch in self._request if self._n_samples else zip(*self._request, strict=True):
            self._unasked.extend(batch)
            self._unanswered.extend(batch)
