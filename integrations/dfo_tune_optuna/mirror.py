"""A study in the core's terms: a problem and a ledger, which follow its finished trials."""

import hashlib
import json
from collections.abc import Sequence
from datetime import datetime
from itertools import count

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial

from dfo_tune.methods.ledger import Candidate, Ledger, Query
from dfo_tune.problem.constraints import Constraints
from dfo_tune.problem.cube import INACTIVE
from dfo_tune.problem.problem import Outputs, Problem
from dfo_tune_optuna.notes import Plan, Use
from dfo_tune_optuna.ranges import RangeHistory
from dfo_tune_optuna.results import Reader, Result
from dfo_tune_optuna.space import StudySpace

_FINGERPRINT_LENGTH = 12


class Mirror:
    """Follows a study. When its trials show more of the problem, the ledger is written afresh.

    Parameters
    ----------
    as_run : bool
        Enter each trial at the values that it had, in a space that holds them all. A search
        wants something else: the current ranges, and each result at the point that it asked
        for, since otherwise it would keep asking for a point that the objective overrides.

    Attributes
    ----------
    fingerprint : str
        Equal in all processes that see the same problem.
    entered : list of (Result, Query)
        What the ledger holds.
    """

    space: StudySpace
    problem: Problem
    ledger: Ledger

    def __init__(self, directions: Sequence[StudyDirection], *, as_run: bool) -> None:
        self._as_run, self._n_objectives = as_run, len(directions)
        self._reader = Reader(directions)
        self._results: dict[int, Result] = {}  # By the trial's number.
        self._ranges: dict[str, RangeHistory] = {}
        self._constraints: set[str] = set()
        self._use: Use | None = None  # The latest.
        self.fingerprint = ""
        self.entered: list[tuple[Result, Query]] = []
        self._rebuild()

    def follow(self, trials: Sequence[FrozenTrial]) -> list[FrozenTrial]:
        """Enter the trials that have finished since the last call, and give the unfinished."""
        unread = [trial for trial in trials if trial.number not in self._results]
        finished = [trial for trial in unread if trial.state.is_finished()]
        finished.sort(key=lambda trial: trial.datetime_complete or datetime.min)
        new = [self._reader.read(trial) for trial in finished]
        news = [self._observe(result) for result in new]
        changed = any(news) or not all(map(self.space.foresees, finished))
        if not (changed and self._rebuild()):
            for result in new:
                self._enter(result)
        return [trial for trial in unread if not trial.state.is_finished()]

    def continues(self, trials: Sequence[FrozenTrial]) -> bool:
        """Say whether trials are those followed so far, and not a new study's of the same name."""
        if not self._results:
            return True
        last = next(reversed(self._results.values())).trial
        same = (trial for trial in reversed(trials) if trial.number == last.number)
        return any(trial.datetime_complete == last.datetime_complete for trial in same)

    def query(self, trial: FrozenTrial, plan: Plan | None, use: Use | None) -> Query | None:
        """Give the query that a trial stands for; None if it has no place in the ledger."""
        if plan is not None and plan.search == self.fingerprint and not self._as_run:
            return Query(self.ledger.candidate(plan.point), plan.sample)
        if (positions := self.space.locate(trial)) is None:
            return None
        if np.isnan(positions).all() and self.space.distributions:
            return None
        candidate = self.ledger.candidate(np.nan_to_num(positions, nan=INACTIVE))
        if use is not None and use.n_folds == self.problem.n_samples:
            return Query(candidate, use.sample)
        return self._unshared(candidate, trial.number)

    def _unshared(self, candidate: Candidate, number: int) -> Query | None:
        """Number a sample about which nothing is known."""
        n_samples = self.problem.n_samples
        if n_samples is None and self.problem.noise == "seeded":
            return Query(candidate, -1 - number)
        samples = count(len(candidate.losses)) if n_samples is None else range(n_samples)
        return next((Query(candidate, s) for s in samples if s not in candidate.losses), None)

    def _enter(self, result: Result) -> None:
        query = self.query(result.trial, result.plan, result.use)
        outcome = result.outcome(sorted(self._constraints))
        if query is not None and query.sample in query.candidate.losses:
            if result.use is not None and query.candidate.losses[query.sample] == outcome.loss:
                return  # The same seed gave the same value, which is no news.
            query = self._unshared(query.candidate, result.trial.number)
        if query is not None:
            self.ledger.close(query, outcome)
            self.entered.append((result, query))

    def _observe(self, result: Result) -> bool:
        """Keep a result, and say whether it changes a range, the constraints or the noise."""
        trial, changed = result.trial, False
        self._results[trial.number] = result
        for name, distribution in trial.distributions.items():
            if name in self._ranges:
                changed |= self._ranges[name].add(distribution)
            else:
                self._ranges[name], changed = RangeHistory(distribution), True
        if not self._constraints.issuperset(constraints := trial.constraints):
            self._constraints.update(constraints)
            changed = True
        if result.use is not None:
            changed |= self._use is None or self._use.n_folds != result.use.n_folds
            self._use = result.use
        return changed

    def _rebuild(self) -> bool:
        """Work the problem out again. If it differs, enter all the results in a new ledger."""
        space = StudySpace(self._distributions(), [each.trial for each in self._results.values()])
        problem = Problem(
            space,
            Constraints(None, space),
            noise="random" if self._use is None else "seeded",
            n_samples=self._use and self._use.n_folds,
            outputs=Outputs(self._n_objectives, len(self._constraints)),
        )
        identity = [space.describe(), problem.noise, problem.n_samples, sorted(self._constraints)]
        fingerprint = hashlib.sha256(json.dumps(identity).encode()).hexdigest()
        self.space = space
        if fingerprint[:_FINGERPRINT_LENGTH] == self.fingerprint:
            return False
        self.problem, self.fingerprint = problem, fingerprint[:_FINGERPRINT_LENGTH]
        self.ledger, self.entered = Ledger(problem), []
        for result in self._results.values():
            self._enter(result)
        return True

    def _distributions(self) -> dict[str, BaseDistribution | None]:
        chosen = {
            name: None if each.varies else each.widest() if self._as_run else each.latest
            for name, each in self._ranges.items()
        }
        return {name: each for name, each in chosen.items() if each is None or not each.single()}
