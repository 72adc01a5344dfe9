"""The ledger: what has been asked and answered so far, arranged by point."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array


@dataclass(slots=True, eq=False)
class Candidate:
    """A distinct point, with its loss on each sample so far. A failure's loss is infinite."""

    point: Array
    losses: dict[int, float] = field(default_factory=dict)
    running: set[int] = field(default_factory=set)

    def asked(self, sample: int) -> bool:
        return sample in self.losses or sample in self.running

    @property
    def n_asked(self) -> int:
        return len(self.losses) + len(self.running)

    @property
    def failed(self) -> bool:
        return math.inf in self.losses.values()

    def standing(self) -> tuple[float, float]:
        """Give a sort key: the share of samples that failed, then the mean of the others."""
        finite = [loss for loss in self.losses.values() if loss < math.inf]
        if not finite:
            return 1.0, math.inf
        return 1 - len(finite) / len(self.losses), math.fsum(finite) / len(finite)


class Query(NamedTuple):
    """One evaluation to be made."""

    candidate: Candidate
    sample: int


class Outcome(NamedTuple):
    """What an evaluation gave. `outputs` holds further results of the same call, as plain data."""

    value: float
    seconds: float = 0.0
    error: str | None = None
    outputs: Mapping[str, Any] | None = None

    @property
    def loss(self) -> float:
        """The value as methods see it: NaN and both infinities are failures."""
        return self.value if math.isfinite(self.value) else math.inf


class Ledger:
    """The results that a method may use, and the queries that are still running.

    Attributes
    ----------
    results : list of (Query, Outcome)
        It only grows, and in an order that does not depend on how long evaluations take.
    pending : dict
        Its keys are the running queries, oldest first.
    best : Candidate or None
        The best of the candidates that succeeded on every sample, where samples are finite.
    remaining : float
        How many more queries the budget allows. It can change while a run goes on.
    """

    def __init__(self, problem: Problem) -> None:
        self._space, self._n_samples = problem.space, problem.n_samples
        self._candidates: dict[bytes, Candidate] = {}
        self.scored: list[Candidate] = []  # In the order of their first results.
        self.results: list[tuple[Query, Outcome]] = []
        self.pending: dict[Query, None] = {}
        self.best: Candidate | None = None
        self.best_loss = math.inf
        self.remaining = math.inf
        self._leader: Candidate | None = None  # Kept up to date once it has been asked for.

    def candidate(self, point: Array) -> Candidate:
        """Give the one candidate for all the points that stand for the same `x`."""
        key = self._space.snap(point).tobytes()
        if key not in self._candidates:  # The point shares the key's memory, and cannot change.
            self._candidates[key] = Candidate(np.frombuffer(key))
        return self._candidates[key]

    def knows(self, snapped: Array) -> bool:
        """Say whether a point in its canonical form has been asked."""
        candidate = self._candidates.get(snapped.tobytes())
        return candidate is not None and candidate.n_asked > 0

    def missing(self, candidate: Candidate) -> list[int]:
        """Give the samples, of a finite set, that have not been asked for a candidate."""
        return [sample for sample in range(self._n_samples or 0) if not candidate.asked(sample)]

    def open(self, query: Query) -> None:
        query.candidate.running.add(query.sample)
        self.pending[query] = None

    def close(self, query: Query, outcome: Outcome) -> None:
        candidate, sample = query
        self.pending.pop(query, None)
        candidate.running.discard(sample)
        if not candidate.losses:
            self.scored.append(candidate)
        candidate.losses[sample] = outcome.loss
        self.results.append((query, outcome))
        if len(candidate.losses) == self._n_samples:
            mean = sum(candidate.losses.values()) / self._n_samples
            if mean < self.best_loss:
                self.best, self.best_loss = candidate, mean
        if self._leader is candidate:
            self._leader = None
        elif self._leader and candidate.standing() < self._leader.standing():
            self._leader = candidate

    def reject(self, query: Query) -> None:
        """Answer, at no cost, a query whose point must not be evaluated."""
        query.candidate.losses[query.sample] = math.inf

    def leader(self) -> Candidate | None:
        """Give the best complete candidate, or else the one with the best results so far."""
        if self.best is None and self._leader is None:
            self._leader = min(self.scored, key=Candidate.standing, default=None)
        return self.best or self._leader
