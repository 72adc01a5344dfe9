"""The run history: what has been asked and answered so far, arranged by point."""

import math

import numpy as np

from dfo_tune.methods.base.deadline import Deadline
from dfo_tune.methods.base.evaluations import Candidate, Outcome, ParetoPoint, Query
from dfo_tune.numerics.pareto.dominance import nondominated
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array

_SHORTEST = 1e-6  # Seconds. A coarse clock may measure none.


class RunHistory:
    """The results that a method may use, and the queries that are still running.

    The results of each cheaper fidelity go to a history of their own, which `at` gives.

    Attributes
    ----------
    results : list of (Query, Outcome)
        It grows in an order that does not depend on how long evaluations take.
    trainings : list of (Query, Outcome)
        Where outcomes have curves, the same with those that were stopped early.
    n_results : int
        The number of results, with those that were forgotten.
    pending : dict
        Its keys are the running queries, oldest first, at any fidelity.
    best : Candidate or None
        The best feasible candidate that succeeded on every sample, where samples are finite.
    noise_seen : bool
        Whether two results of one point have ever differed.
    remaining : float
        How many more full queries the budget allows. It can change while a run goes on.
    total_seconds : float
        What its results took.
    deadline : Deadline or None
        The time that is left, where a limit covers a refit.
    """

    def __init__(self, problem: Problem, level: int = 0) -> None:
        cheaper = () if level else range(1, problem.fidelities.cheapest + 1)
        self._level, self._cheaper = level, [RunHistory(problem, each) for each in cheaper]
        self._space, self._n_samples = problem.space, problem.n_samples
        self._outputs, self._plain = problem.outputs, problem.outputs.plain
        self._slack = problem.measurements.slack if problem.measurements else 0.0
        self._candidates: dict[bytes, Candidate] = {}
        self.scored: list[Candidate] = []  # In the order of their first results.
        self.results: list[tuple[Query, Outcome]] = []
        self.trainings: list[tuple[Query, Outcome]] = []
        self._curves, self.n_results = problem.curves, 0
        self.pending: dict[Query, None] = {}
        self.best: Candidate | None = None
        self.best_loss = math.inf
        self.noise_seen = False
        self.remaining = math.inf
        self.deadline: Deadline | None = None
        self.total_seconds = 0.0
        self._leader: Candidate | None = None  # Kept up to date once it has been asked for.
        self._front: list[Candidate] | None = None  # Likewise, but it may hold dominated ones.

    @property
    def n_repeats(self) -> int:
        """The number of results that were not their point's first."""
        return len(self.results) - len(self.scored)

    @property
    def mean_seconds(self) -> float:
        return max(self.total_seconds / max(self.n_results, 1), _SHORTEST)

    def at(self, level: int) -> "RunHistory":
        """Give the history of a fidelity."""
        return self if level == self._level else self._cheaper[level - 1]

    def candidate(self, point: Array) -> Candidate:
        """Give the one candidate for all the points that stand for the same `x`."""
        key = self._space.snap(point).tobytes()
        if key not in self._candidates:  # The point shares the key's memory, and cannot change.
            self._candidates[key] = Candidate(np.frombuffer(key), self._level)
        return self._candidates[key]

    def knows(self, snapped: Array) -> bool:
        """Say whether a point in its canonical form has been asked."""
        candidate = self._candidates.get(snapped.tobytes())
        return candidate is not None and candidate.n_asked > 0

    def missing(self, candidate: Candidate) -> list[int]:
        """Give the samples, of a finite set, that have not been asked for a candidate."""
        return [sample for sample in range(self._n_samples or 0) if not candidate.asked(sample)]

    def seconds(self, candidate: Candidate) -> float:
        """Give the time of another evaluation of a candidate; for a new one, the mean of all."""
        if candidate.losses:
            return max(candidate.seconds / len(candidate.losses), _SHORTEST)
        return self.mean_seconds

    def open(self, query: Query) -> None:
        query.candidate.running.add(query.sample)
        self.pending[query] = None
        if level := query.candidate.level:
            self.at(level).pending[query] = None

    def close(self, query: Query, outcome: Outcome) -> None:
        candidate, sample = query
        self.pending.pop(query, None)
        if candidate.level != self._level:
            return self.at(candidate.level).close(query, outcome)
        if self._curves:
            self.trainings.append((query, outcome))
            if outcome.stopped:
                return candidate.running.add(sample)
        candidate.running.discard(sample)
        if not candidate.losses:
            self.scored.append(candidate)
        elif not self.noise_seen:
            self.noise_seen = outcome.loss != next(iter(candidate.losses.values()))
        candidate.record(sample, outcome.loss)
        candidate.seconds += outcome.useful_seconds or outcome.seconds
        candidate.cut_short |= bool(outcome.cut_short)
        self.total_seconds += outcome.seconds
        vector = outcome.components if self._plain else np.array(outcome.vector(self._outputs))
        if vector is not None and outcome.loss < math.inf:
            candidate.vectors = candidate.vectors or {}
            candidate.vectors[sample] = vector
            if not self._plain:
                self._measure(candidate, vector)
        self.results.append((query, outcome))
        self.n_results += 1
        if len(candidate.losses) == self._n_samples and not candidate.violation:
            mean = sum(candidate.losses.values()) / self._n_samples
            if mean < self.best_loss:
                self.best, self.best_loss = candidate, mean
        if self._leader is candidate:
            self._leader = None
        elif self._leader and candidate.standing() < self._leader.standing():
            self._leader = candidate
        return None

    def _measure(self, candidate: Candidate, vector: Array) -> None:
        if candidate.means is not None:
            self.noise_seen |= not np.allclose(vector, candidate.means, rtol=1e-12, atol=0)
            share, self._front = 1 / candidate.n_successes, None
            with np.errstate(invalid="ignore"):  # A constraint may have been both infinities.
                vector = (1 - share) * candidate.means + share * vector
            vector[np.isnan(vector)] = math.inf
        elif self._front is not None:
            self._front.append(candidate)
        candidate.means = vector
        excess = vector[self._outputs.objectives :] - self._slack
        candidate.violation = float(excess.max(initial=0))

    def release(self, query: Query) -> None:
        """Give up a running query, so that it can be asked again."""
        self.pending.pop(query, None)
        self.at(query.candidate.level).pending.pop(query, None)
        query.candidate.running.discard(query.sample)

    def reject(self, query: Query) -> None:
        """Answer, at no cost, a query whose point must not be evaluated."""
        query.candidate.record(query.sample, math.inf)

    def since(self, n_results: int) -> list[tuple[Query, Outcome]]:
        """Give the results after the first so many."""
        return self.results[n_results - self.n_results + len(self.results) :]

    def forget(self) -> None:
        """Drop all results but the leader's. A query that was answered may be asked again."""
        self.scored = [leader] if (leader := self.leader()) else []
        self.results, self.trainings, self._candidates = [], [], {}

    def leader(self) -> Candidate | None:
        """Give the best complete candidate, or else the one with the best results so far."""
        if self.best is None and self._leader is None:
            self._leader = min(self.scored, key=Candidate.standing, default=None)
        return self.best or self._leader

    def incumbent(self) -> Candidate | None:
        """Give the leader of the highest fidelity that has a success, as a full candidate."""
        leaders = filter(None, (history.leader() for history in [self, *self._cheaper]))
        best = min(leaders, key=lambda each: not each.n_successes, default=None)
        return self.candidate(best.point) if best and best.level else best

    def front(self, stderr: float) -> list[ParetoPoint]:
        """Give the least infeasible candidates that no other of them betters, by their results."""
        if self._plain:
            leaders = [each for each in [self.leader()] if each and each.n_successes]
            return [
                ParetoPoint(each, np.array([each.mean]), np.array([stderr])) for each in leaders
            ]
        front = self._undominated(self.scored if self._front is None else self._front, stderr)
        self._front = [member.candidate for member in front]
        return front

    def complete_front(self) -> list[ParetoPoint]:
        """Give the same among the candidates that succeeded on all of a finite set of samples."""
        return self._undominated([c for c in self.scored if c.n_successes == self._n_samples], 0.0)

    def _undominated(self, contenders: list[Candidate], stderr: float) -> list[ParetoPoint]:
        n = self._outputs.objectives
        means = {c: c.means[:n] for c in contenders if c.means is not None}
        least = min((candidate.violation for candidate in means), default=0.0)
        rest = [candidate for candidate in means if candidate.violation == least]
        rows = nondominated(np.reshape([means[c] for c in rest], (-1, n)))
        return [ParetoPoint(rest[i], means[rest[i]], np.full(n, stderr)) for i in rows]
