"""Choosing each trial's query, together with the study's other workers."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from dfo_tune.methods.global_search.bayes import Bayes
from dfo_tune.methods.ledger import Query
from dfo_tune.methods.protocol import Method
from dfo_tune.methods.registry import resolve_method
from dfo_tune.methods.tireless import Tireless
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array
from dfo_tune_optuna.mirror import Mirror
from dfo_tune_optuna.notes import Plan, read_plan, read_use, share_seed, write_plan
from dfo_tune_optuna.private import Store, is_enqueued
from dfo_tune_optuna.ranges import make_range
from dfo_tune_optuna.space import StudySpace

# A trial is given up once this many later ones have finished for each that is running.
_OVERTAKEN = 3
_CLAIMS = 12  # Attempts to find a query that no other worker took at the same moment.

_logger = logging.getLogger("optuna.dfo_tune")  # It follows Optuna's verbosity.


class Proposal(NamedTuple):
    """What a trial should evaluate, as far as the space was known when it began."""

    space: StudySpace
    positions: Mapping[str, float]
    sample: int

    def distributions(self) -> dict[str, BaseDistribution]:
        """Give the ranges of the proposed parameters, but for those whose ranges vary."""
        known = self.space.distributions
        return {name: each for name in self.positions if (each := known[name]) is not None}

    def value(self, name: str, distribution: BaseDistribution) -> Any:
        """Give the value at a parameter's position in the range that the objective now has."""
        foreseen = self.space.distributions[name] == distribution
        own = self.space.ranges[name] if foreseen else make_range(distribution)
        return own.value(self.positions[name])


def choose_method(method: str | Method, problem: Problem) -> Method:
    """Resolve `method=`. Trials are costly and few, so "auto" takes the model wherever it fits."""
    if isinstance(method, str) and method.lower() == "auto" and not Bayes.info.objection(problem):
        method = Bayes()
    return resolve_method(method, problem)


class Planner:
    """One process's search in one study. Every worker runs the same method on the same trials."""

    def __init__(self, study: Study, method: str | Method, seed: int) -> None:
        self.store = Store(study)
        self._directions, self._method, self._seed = study.directions, method, seed
        share_seed(self.store, seed)
        self._forget()

    def propose(self, trial: FrozenTrial) -> Proposal:
        """Give a trial's proposal, which is the same at every call."""
        key = trial.number, trial.datetime_start
        if key not in self._proposals:
            self._follow(self.store.trials(), trial)
            self._proposals[key] = self._make_proposal(trial)
        return self._proposals[key]

    def _forget(self) -> None:
        self._mirror = Mirror(self._directions, as_run=False)
        self._proposals: dict[tuple[int, object], Proposal] = {}  # Of the unfinished trials.
        self._search: tuple[str, Tireless] | None = None  # With the fingerprint that it is for.
        self._announced: str | None = None

    def _follow(self, trials: list[FrozenTrial], asking: FrozenTrial) -> dict[int, Query]:
        """Bring the ledger up to date, and give the queries that others are running, by trial."""
        if not self._mirror.continues(trials):
            self._forget()
        mirror = self._mirror
        unfinished = mirror.follow(trials)
        keys = {(trial.number, trial.datetime_start) for trial in unfinished}
        self._proposals = {key: self._proposals[key] for key in keys & self._proposals.keys()}
        for stale in list(mirror.ledger.pending):
            mirror.ledger.release(stale)
        patience = _OVERTAKEN * sum(trial.state == TrialState.RUNNING for trial in unfinished)
        running = {}
        for later_unfinished, trial in enumerate(reversed(unfinished)):
            overtaken_by = trials[-1].number - trial.number - later_unfinished
            live = trial.state == TrialState.RUNNING and overtaken_by < patience
            other = live and trial.number != asking.number
            if other and (query := mirror.query(trial, read_plan(trial), read_use(trial))):
                running[trial.number] = query
                if not query.candidate.asked(query.sample):
                    mirror.ledger.open(query)
        return running

    def _make_proposal(self, trial: FrozenTrial) -> Proposal:
        if not self._mirror.space.distributions:
            return Proposal(self._mirror.space, {}, trial.number)
        plan = read_plan(trial)  # A retried trial brings its own.
        if plan is None or plan.search != self._mirror.fingerprint:
            plan = self._claim(trial)
        return Proposal(self._mirror.space, self._mirror.space.decode(plan.point), plan.sample)

    def _claim(self, trial: FrozenTrial) -> Plan:
        """Publish a query, and look whether another worker has published the same meanwhile.

        Workers that clash would all choose the same next query too, so each leaves one for
        every rival whose trial is older.
        """
        older_rivals = 0
        for _ in range(_CLAIMS):
            for _ in range(older_rivals):
                self._mirror.ledger.open(self._next_query())
            candidate, sample = query = self._next_query()
            plan = Plan(self._mirror.fingerprint, candidate.point, sample)
            if is_enqueued(trial):  # It will not evaluate this point, or not all of it.
                return plan._replace(sample=trial.number)
            repeat = candidate.asked(sample)  # Only when every fold of every point is known.
            write_plan(self.store, trial, plan)
            running = self._follow(self.store.trials(), trial)
            if plan.search == self._mirror.fingerprint and (repeat or not candidate.asked(sample)):
                break
            older_rivals = sum(n < trial.number and each == query for n, each in running.items())
        return plan

    def _next_query(self) -> Query:
        mirror = self._mirror
        if self._search is None or self._search[0] != mirror.fingerprint:
            problem = replace(mirror.problem, starts=self._starts())
            method = choose_method(self._method, problem)
            if method.info.name != self._announced:
                self._announced = method.info.name
                _logger.info("DFOSampler searches with %s.", self._announced)
            seed = share_seed(self.store, self._seed)
            self._search = (
                mirror.fingerprint,
                Tireless(method, problem, np.random.default_rng(seed)),
            )
        return self._search[1].propose(mirror.ledger)

    def _starts(self) -> tuple[Array, ...]:
        """Give the best point from before the search, so that a resumed one starts there too."""
        best: tuple[Array, ...] = ()
        least = np.inf
        for result, (candidate, sample) in self._mirror.entered:
            if result.plan is not None and result.plan.search == self._mirror.fingerprint:
                break
            if (loss := candidate.losses[sample]) < least:
                best, least = (candidate.point,), loss
        return best
