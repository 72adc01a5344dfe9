"""A run: a session with a clock, a history and a checkpoint."""

import math
import os
import time
from bisect import insort
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from dfo_tune.checks import check_count
from dfo_tune.engine.checkpoint.events import Event, plain_variables, read_event_of, write_event
from dfo_tune.engine.checkpoint.journal import Header, Journal
from dfo_tune.engine.checkpoint.records import Reader, Repeater, find_stale
from dfo_tune.engine.checkpoint.replay import ReplayError, resume
from dfo_tune.engine.checkpoint.restart import RestartedSession, answer_of
from dfo_tune.engine.history import SEEDS, Record
from dfo_tune.engine.limits import Limits
from dfo_tune.engine.objective import as_seen, read_outcome, relaxed_violation
from dfo_tune.engine.session import NumberedQuery, Session, workers_of
from dfo_tune.methods.base import Method, Outcome
from dfo_tune.methods.base.endings import TIME_USED
from dfo_tune.methods.registry import find_method, resolve_method
from dfo_tune.problem.description import changed_options, describe
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array

Seed = int | np.random.Generator | np.random.RandomState | None

TRAININGS = "learning curves"  # The entry of a checkpoint's header that says there are some.
_MOST_NAMED = 50  # Variables, up to which a checkpoint also holds each point as the user sees it.
_MOST_UNTOLD = 10_000  # Queries that a checkpoint's last line may add to those asked before it.
_FIXED_POINT_BUDGET = 100  # Where the bounds fix every variable, only a mean is left to estimate.
_KNOWN_SAMPLES = -(2**30)  # Values that the user brings share a sample with no evaluation.
_by_id = attrgetter("id")


class Run:
    """What `minimize`, `Optimizer` and the integrations all step through.

    Parameters
    ----------
    window : int or None
        See `Session`. A run with a window is driven to its end, so without a limit on
        evaluations or time it takes the method's default budget.
    known : sequence of (point, value)
        Results that the user brings. They cost no budget. One that breaks a constraint is not used.
    identity : mapping
        Plain data about the objective, which a checkpoint must match in place of the starts.
    keep_history : bool
        Whether `records` holds every evaluation, or only the first.
    started : float, optional
        The `time.perf_counter` from which a time limit counts, if that was before now.

    Attributes
    ----------
    violations : dict
        By point, the most by which a cheap constraint is broken, where one can be.
    on_artifact : callable
        It is given each record and the artifact that came with it, if one did.
    """

    def __init__(
        self,
        problem: Problem,
        method: str | Method,
        limits: Limits,
        *,
        seed: Seed = None,
        window: int | None = None,
        known: Sequence[tuple[Array, Any]] = (),
        checkpoint: str | os.PathLike[str] | None = None,
        identity: Mapping[str, Any] | None = None,
        keep_history: bool = True,
        started: float | None = None,
    ) -> None:
        if (limits.max_evals or math.inf) < (problem.n_samples or 1):
            raise ValueError(
                f"The mean at one point takes {problem.n_samples} evaluations, and max_evals is "
                f"{limits.max_evals}. Raise it, or leave out n_samples and pick a term by the seed."
            )
        if problem.outputs.objectives > 1 and (limits.target, limits.patience) != (None, None):
            raise ValueError(
                "target and patience follow one objective. With several, use max_evals, max_time "
                "or a callback."
            )
        self.problem = replace(problem, budget=limits.max_evals)
        self.method = resolve_method(method, self.problem)
        self.seed = read_seed(seed)
        self.records: list[Record] = []  # Sorted by id.
        self.n_finished, self.keeps_history = 0, keep_history
        self.cost = 0.0  # Of the finished evaluations, in full ones.
        read = partial(read_outcome, outputs=problem.returned, outer=problem.structure.outer)
        self.given = [
            Record(-1, point, _KNOWN_SAMPLES - i if problem.noisy else 0, read(value))
            for i, (point, value) in enumerate(known)
        ]
        self.violations = {
            each.point.tobytes(): problem.constraints.violation(each.point)
            for each in self.given
            if problem.constraints
        }
        self._known = [each for each in self.given if not self.violations.get(each.point.tobytes())]
        self._length = len(problem.structure.elements)  # Of the vectors; zero until one is seen.
        for record in self._known:
            self._check_length(record.outcome)
        self.on_artifact: Callable[[Record, Any], None] = lambda record, artifact: None
        self._reissue: deque[NumberedQuery] = deque()
        self._journal = None if checkpoint is None else Journal(checkpoint)
        events: list[Event] = []
        if self._journal is not None:
            starts = [[f"{z:.12g}" for z in point] for point in problem.starts]
            search = {**self._describe(method), **(identity or {"starts": starts})}
            events = self._join(self._journal, search, isinstance(seed, int | np.integer))
        if self.method.info.relaxes and problem.constraints and not problem.structure.kind:
            self.problem = self.problem.relax()
        if window is not None and limits.max_evals is None and limits.max_time is None:
            budget = self.method.default_budget(problem) if problem.n else _FIXED_POINT_BUDGET
            terms = problem.n_samples if problem.folded else None
            if terms is not None:  # The budget must also pay for whole means.
                budget = budget + terms if self.method.info.noise else budget * terms
            limits = replace(limits, max_evals=budget)
        self.first_seed: int | None = None
        if problem.noise == "seeded":
            drawn = int(np.random.default_rng([self.seed, 1]).integers(SEEDS))
            self.first_seed = 0 if problem.n_samples else drawn

        stored = _records(events)
        self._unchecked = stored if window is not None else []  # Only a driver has the objective.
        for record in stored:
            self._check_length(record.outcome)
        kept = f"All {len(stored)} evaluations are kept, and it goes on from the best of them."
        replayed = resume(events, self._replay, kept)
        self._started = (started or time.perf_counter()) - (events[-1].elapsed if events else 0.0)
        if not replayed:
            self._start(limits, window)
            self._log("start", self._read_clock(), limits=limits, window=window)
        elif (limits, window) != (self.session.limits, self.session.window):
            self._relimit(limits, window)
            self._log("limits", self._read_clock(), limits=limits, window=window)
        last = (limits.max_evals or math.inf) + self.session.n_asked - self.session.spent
        self._reissue = deque(numbered for numbered in self._reissue if numbered.id < last)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    def check_records(self, repeat: Repeater, read: Reader) -> None:
        """Refuse a checkpoint whose results no longer hold. The repeats are no part of the run.

        If the check does not pass, for whatever reason, the run is left without the records.
        """
        if self._journal is None or not self._unchecked:
            return
        began, doubted = time.perf_counter(), self._journal.renamed
        try:
            if change := find_stale(self.problem, self._unchecked, repeat, read, thorough=doubted):
                raise self._journal.refusal(change)
        except BaseException:
            self.records = []
            self._start(self.session.limits, self.session.window)
            raise
        self._unchecked, self._started = [], self._started + time.perf_counter() - began

    def ask(self) -> NumberedQuery | None:
        """Give the next evaluation to make, or None if results are needed first or none is left."""
        return self._reissue.popleft() if self._reissue else self.session.ask()

    def put_back(self, numbered: NumberedQuery) -> None:
        """Make a query the next that `ask` gives."""
        self._reissue.appendleft(numbered)

    def tell(self, numbered: NumberedQuery, outcome: Outcome) -> None:
        self._check_length(outcome)
        candidate, sample = numbered.query
        record = Record(numbered.id, candidate.point, sample, outcome, candidate.level)
        if outcome.artifact is not None:
            record = record._replace(outcome=outcome._replace(artifact=None))
            self.on_artifact(record, outcome.artifact)
        self._accept(numbered, record)
        elapsed = None if self.problem.refit is None else self._read_clock()
        if self._journal is not None:
            named, decode = self.problem.n <= _MOST_NAMED, self.problem.space.decode
            x = plain_variables(decode(record.point)) if named else None
            self._log("result", elapsed, record=record, x=x)
        if self.session.reason is None and self._out_of_time():
            self._log("stop", reason=TIME_USED)
            self.session.stop(TIME_USED)

    def settle(self) -> None:
        """Let the method see every result, in a run that may go on afterwards."""
        if self.session.unsettled:
            self._log("settle")
            self.session.settle()

    def _check_length(self, outcome: Outcome) -> None:
        if outcome.components is None or (length := len(outcome.components)) == self._length:
            return
        if self._length and np.isfinite(outcome.components).any():
            source = "Elements lists" if self.problem.structure.elements else "before it gave"
            raise ValueError(
                f"The function returned {length} components, but {source} {self._length}. Return "
                "that many from every call, or NaN for a failure."
            )
        self._length = self._length or (length if outcome.loss < math.inf else 0)

    def _out_of_time(self) -> bool:
        """Say whether the open and the closing evaluations need all the time that is left."""
        max_time, asked = self.session.limits.max_time, self.session.spent
        if max_time is None or (elapsed := self.elapsed) < max_time / 2:
            return False  # The start of workers skews an early pace.
        if self.session.keeps_deadline:
            return elapsed >= max_time
        confirms = self.problem.noisy or self.problem.fidelities.cheapest
        closing: float = self.problem.reserve(asked) if confirms else 0
        closing += (self.problem.refit or 0) * workers_of(self.session.window)
        return elapsed * (asked + closing) / self.cost >= max_time

    def _accept(self, numbered: NumberedQuery, record: Record) -> None:
        self.n_finished += 1
        self.cost += record.cost(self.problem.fidelities)
        if not self.records or (self.keeps_history and record.id > self.records[-1].id):
            self.records.append(record)
        elif self.keeps_history:
            insort(self.records, record, key=_by_id)
        self.session.tell(numbered, self._seen(record))

    def _seen(self, record: Record) -> Outcome:
        """Give an outcome in the method's terms, and note any relaxed constraints' violation."""
        rules = self.problem.measurements and self.problem.measurements.relaxed
        if rules and self.keeps_history and record.outcome.loss < math.inf:
            self.violations[record.point.tobytes()] = relaxed_violation(rules, record.point)
        return as_seen(self.problem, record.point, record.outcome)

    def _read_clock(self) -> float:
        """Give the session the time. A checkpoint must hold the same reading, for a replay."""
        self.session.set_clock(elapsed := self.elapsed)
        return elapsed

    def _log(self, kind: str, elapsed: float | None = None, **details: Any) -> None:
        if self._journal is not None:
            event = Event(kind, self.session.n_asked, elapsed or self.elapsed, **details)
            write = self._journal.defer if self._unchecked else self._journal.append
            write(write_event(event))

    def _start(self, limits: Limits, window: int | None) -> None:
        """Begin a session. If there are records already, it knows them and starts at the best."""
        self.records = [record._replace(id=i) for i, record in enumerate(self.records)]
        self.n_finished = len(self.records)
        self.cost = sum(record.cost(self.problem.fidelities) for record in self.records)
        budget = limits.max_evals and max(int(limits.max_evals - self.cost), 1)
        seconds = workers_of(window) * (limits.max_time or math.inf)
        problem = replace(self.problem, budget=budget, seconds=seconds)
        prior = [each._replace(outcome=self._seen(each)) for each in self._known]
        allowed, answer = [], None
        for record in self.records:  # A constraint's function may have changed since.
            holds = problem.constraints.hold_at(record.point)
            outcome = self._seen(record) if holds else Outcome(math.nan, record.outcome.seconds)
            prior.append(record._replace(outcome=outcome))
            allowed += prior[-1:] if holds else []
        if allowed and not problem.structure.nested and (answer := answer_of(problem, allowed)):
            problem = replace(problem, starts=(answer.point,))
        rng = np.random.default_rng([self.seed, 0, self.n_finished])
        kind, forgets = RestartedSession if answer else Session, not self.keeps_history
        self.session = kind(problem, self.method, rng, limits, window, prior, forgets=forgets)
        if isinstance(self.session, RestartedSession) and problem.n_samples is None:
            self.session.inherit(answer)

    def _relimit(self, limits: Limits, window: int | None) -> None:
        self.session.window = window
        if limits != self.session.limits:
            self.session.set_limits(limits)

    def _describe(self, method: str | Method) -> dict[str, Any]:
        problem, returned = self.problem, self.problem.returned
        automatic = find_method(method) is None
        return {
            "space": problem.space.describe(),
            "constraints": problem.constraints.describe(),
            "noise": [problem.noise, problem.n_samples],
            "number of objectives or constraints": None if returned.plain else returned,
            "measured constraints": problem.measurements and problem.measurements.describe(),
            "structure": problem.structure.describe(),
            "initial values": [repr(record.outcome.value) for record in self._known],
            "fidelities": describe(problem.fidelities) if problem.fidelities.cheapest else None,
            **({TRAININGS: True} if problem.curves else {}),
            "method": "auto" if automatic else self.method.info.name,
            "method options": {} if automatic else changed_options(self.method),
        }

    def _join(self, journal: Journal, search: dict[str, Any], seed_given: bool) -> list[Event]:
        """Take a checkpoint's seed and method, and give its events."""
        own = Header(search, self.seed, self.method.info.name)
        header, events = journal.join(
            own, partial(read_event_of, self.problem), seed_given=seed_given
        )
        self.seed = header.seed
        if header.method != own.method:
            self.method = resolve_method(header.method, self.problem)
        return events

    def _replay(self, past: Sequence[Event], events: Sequence[Event]) -> bool:
        """Take the records of past events and repeat the others. Say whether there were any."""
        self.records = _records(past)
        if not events:
            return False
        first, *rest = events
        counts = [event.asked for event in events]  # A damaged one must not be counted up to.
        leap = counts[-1] - max(counts[:-1], default=counts[-1])
        if first.limits is None or counts != sorted(counts) or leap > _MOST_UNTOLD:
            raise ReplayError
        self._start(first.limits, first.window)
        self.session.set_clock(first.elapsed)
        running: dict[int, NumberedQuery] = {}
        for event in rest:
            while self.session.n_asked < event.asked:
                if (asked := self.session.ask()) is None:
                    raise ReplayError
                running[asked.id] = asked
            if (record := event.record) is not None:
                numbered = running.pop(record.id, None)
                if numbered is None or not _matches(numbered, record):
                    raise ReplayError
                self._accept(numbered, record)
                self.session.set_clock(event.elapsed)
            elif event.limits is not None:
                self._relimit(event.limits, event.window)
                self.session.set_clock(event.elapsed)
            elif event.reason is not None:
                self.session.stop(event.reason)
            else:
                self.session.settle()
        self._reissue.extend(running.values())
        return True


def _records(events: Sequence[Event]) -> list[Record]:
    """Collect the results of events, in the order asked. Each "start" numbers its own."""
    sessions: list[list[Record]] = [[]]
    for event in events:
        if event.kind == "start":
            sessions.append([])
        elif event.record is not None:
            sessions[-1].append(event.record)
    return [record for session in sessions for record in sorted(session, key=_by_id)]


def _matches(numbered: NumberedQuery, record: Record) -> bool:
    candidate, sample = numbered.query
    same_call = (sample, candidate.level) == (record.sample, record.level)
    return same_call and np.array_equal(candidate.point, record.point)


def read_seed(seed: Seed) -> int:
    if isinstance(seed, np.random.RandomState):
        return int(seed.randint(SEEDS - 1))
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(SEEDS))
    return check_count("seed", seed, least=0)
