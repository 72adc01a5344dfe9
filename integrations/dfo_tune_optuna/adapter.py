"""A study in the core's terms: a problem and a history, which follow its finished trials."""

import hashlib
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from dfo_tune.methods.base import Candidate, Outcome, Query
from dfo_tune.problem.constraints.algebraic import Constraints
from dfo_tune.problem.problem import Outputs, Problem
from dfo_tune.problem.spaces.cube import INACTIVE
from dfo_tune_optuna.attributes import PlannedQuery, Use
from dfo_tune_optuna.curves import furthest_curve
from dfo_tune_optuna.private import is_preset
from dfo_tune_optuna.ranges import make_range
from dfo_tune_optuna.record import SEEDS, UNSHARED, StudyRecord
from dfo_tune_optuna.results import Result, pool, signs_of
from dfo_tune_optuna.space import StudySpace, agrees
from dfo_tune_optuna.study_history import StudyHistory

_FINGERPRINT_LENGTH = 12


class StudyAdapter:
    """Enters each trial at the values and the sample that it had, or leaves it out.

    When the trials show more of the problem, or change an entry, the history is written afresh.

    Parameters
    ----------
    as_run : bool
        Make a problem that holds all the trials. A search wants the current ranges and folds.
    modelled : bool
        Keep a fixed parameter in the space where that can be, so that a model has all the trials.

    Attributes
    ----------
    fingerprint : str
        Equal in all processes that see the same problem.
    entered : dict
        For each query in the history, its results.
    held : dict
        The values of the fixed parameters that stay in the space.
    left_out : list of Result
        Those that have no place in the problem.
    unmet : list of Query
        What the latest trials were meant to evaluate, as far back as they evaluated something else.
    """

    space: StudySpace
    problem: Problem
    history: StudyHistory

    def __init__(
        self, directions: Sequence[StudyDirection], *, as_run: bool, modelled: bool = False
    ) -> None:
        self._as_run, self._modelled, self._signs = as_run, modelled, signs_of(directions)
        self._curves = False
        self.record = StudyRecord(directions)
        self._fixed: Mapping[str, Any] = {}
        self.fingerprint = ""
        self._update_problem()
        self._rewrite()

    def follow(
        self, trials: Sequence[FrozenTrial], fixed: Mapping[str, Any], curves: bool = False
    ) -> list[FrozenTrial]:
        """Enter the trials that have finished since the last call, and give the unfinished.

        `fixed` has the values that something else now gives to some parameters. Once `curves`
        is asked for, or the model has pruned trials to learn from, outcomes have their curves.
        """
        record = self.record
        finished, unfinished = record.unread(trials)
        n_before, provisional = len(record.results), record.provisional
        changes = [record.add(trial) for trial in finished]
        for trial in unfinished:
            if trial.state == TrialState.RUNNING and is_preset(trial):
                record.withdraw_failure(trial)
        new = [record.results[each.number] for each in finished if each.number in record.results]
        stale = len(record.results) < n_before + len(new)  # An entered failure was withdrawn.
        stale |= provisional and not record.provisional
        curves |= self._curves or (self._modelled and record.pruning and len(self._signs) == 1)
        changed = any(changes) or (fixed, curves) != (self._fixed, self._curves)
        self._fixed, self._curves = fixed, curves
        if changed or not all(map(self.space.foresees, finished)):
            stale |= self._update_problem()
        if stale or not all(map(self._enter, new)):
            self._rewrite()
        return unfinished

    def query(self, trial: FrozenTrial, plan: PlannedQuery | None, use: Use | None) -> Query | None:
        """Give the query that a trial stands for; None if it has no place in the history."""
        plan = plan if self._followed(trial, plan) else None
        if (candidate := self._candidate(trial, plan)) is None:
            return None
        if (sample := self.shared_sample(use)) is not None:
            return Query(candidate, sample)
        if plan is not None and use is None:  # It would have given the same on any sample.
            return Query(candidate, plan.sample)
        if self.problem.folded:  # Only a failure before the fold was chosen holds for any fold.
            any_fold = trial.state == TrialState.FAIL and use is None
            query = self._unused(candidate)
            return query if any_fold and query.sample < (self.problem.n_samples or 0) else None
        return self._unshared(candidate, trial.number)

    def _current(self, plan: PlannedQuery | None) -> PlannedQuery | None:
        return plan if plan and plan.search == self.fingerprint and not self._as_run else None

    def _followed(self, trial: FrozenTrial, plan: PlannedQuery | None) -> bool:
        if (plan := self._current(plan)) is None:
            return False
        begun = trial.params or not trial.state.is_finished()
        return bool(begun) and self.space.stands_for(plan.point, trial)

    def _candidate(self, trial: FrozenTrial, followed: PlannedQuery | None) -> Candidate | None:
        """Give one candidate for equal values, though a plan's point has other rounding errors."""
        if (positions := self.space.locate(trial)) is None:
            return None
        key = positions.tobytes()
        if followed is not None:
            candidate = self.history.candidate(followed.point)
            if trial.state == TrialState.COMPLETE:
                self._planned.setdefault(key, candidate)
            return candidate
        if self.space.distributions and not trial.params:
            return None
        return self._planned.get(key) or self.history.candidate(
            np.nan_to_num(positions, nan=INACTIVE)
        )

    def shared_sample(self, use: Use | None) -> int | None:
        """Give the number of a seed or a fold, if it is one of the problem's samples."""
        kind, sample = (UNSHARED, 0) if use is None else (use.n_folds, use.sample)
        return self._first_samples[kind] + sample if kind in self._first_samples else None

    def _unshared(self, candidate: Candidate, number: int) -> Query:
        """Number a sample about which nothing is known."""
        if self.problem.noise == "seeded":
            return Query(candidate, -1 - number)
        return self._unused(candidate)

    def _unused(self, candidate: Candidate) -> Query:
        queries = (Query(candidate, sample) for sample in count(self._counts[candidate]))
        return next(query for query in queries if query not in self.entered)

    def _enter(self, result: Result) -> bool:
        """Add a result to the history, unless it changes an entry: then say False."""
        if (query := self._place(result)) is None:
            return True
        results, constraints = self.entered[query], sorted(self.record.constraints)
        outcome = pool(results, constraints)
        if len(results) == 1:
            self._close(query, outcome)
        return len(results) == 1 or result.failed or outcome == pool(results[:-1], constraints)

    def _place(self, result: Result) -> Query | None:
        """File a result under its query, which a seed or a fold that is run again shares."""
        trial, _, plan, use = result
        if (plan := self._current(plan)) is not None:
            if self._followed(trial, plan):
                self.unmet.clear()
            elif trial.params or use:
                self.unmet.append(Query(self.history.candidate(plan.point), plan.sample))
        if (query := self.query(trial, plan, use)) is None:
            self.left_out.append(result)
            return None
        if query in self.entered and not self.problem.folded and self.shared_sample(use) is None:
            query = self._unshared(query.candidate, trial.number)
        self._counts[query.candidate] += query not in self.entered
        self.entered.setdefault(query, []).append(result)
        return query

    def _rewrite(self) -> None:
        self.history = StudyHistory(self.problem)
        self.entered: dict[Query, list[Result]] = {}
        self.left_out: list[Result] = []
        self.unmet: list[Query] = []
        self._counts: Counter[Candidate] = Counter()  # Of each one's queries.
        self._planned: dict[bytes, Candidate] = {}
        for result in self.record.results.values():
            self._place(result)
        for query, results in self.entered.items():
            self._close(query, pool(results, sorted(self.record.constraints)))

    def _close(self, query: Query, outcome: Outcome) -> None:
        trials = [each.trial for each in self.entered[query] if not each.failed]
        if self._curves:
            outcome = outcome._replace(learning_curve=furthest_curve(trials, self._signs[0]))
        self.history.close(query, outcome)
        for trial in trials:
            used = [i for i, name in enumerate(self.space.distributions) if name in trial.params]
            self.history.mark_tried(query.candidate.point, used)

    def _update_problem(self) -> bool:
        """Work the problem out again, and say whether it differs."""
        trials = [result.trial for result in self.record.results.values()]
        self.held = {name: value for name, value in self._fixed.items() if self._holds(name, value)}
        fixed = self._fixed_values()
        self.space = space = StudySpace(self._distributions(trials, fixed), trials, fixed)
        seeded, n_folds = self._noise()
        problem = Problem(
            space,
            Constraints(None, space),
            noise="seeded" if seeded else "random",
            n_samples=n_folds,
            outputs=Outputs(len(self._signs), len(self.record.constraints)),
            noise_declared=seeded,
            curves=self._curves,
        )
        identity = [space.describe(), problem.noise, n_folds, sorted(self.record.constraints)]
        digest = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:_FINGERPRINT_LENGTH]
        if digest == self.fingerprint and problem.curves == self.problem.curves:
            return False
        self.problem, self.fingerprint = problem, digest
        return True

    def _noise(self) -> tuple[bool, int | None]:
        """Say whether trials share samples, and of how many folds."""
        kinds = self.record.kinds if self._as_run else {self.record.latest_kind}
        self._first_samples: dict[int | None, int] = {}
        if SEEDS in kinds:
            self._first_samples[SEEDS] = 0
            return True, None
        # Where trials split the data in several ways, or score all of it, each part is a fold.
        n_folds = 0
        for kind in sorted(each or UNSHARED for each in kinds) if any(kinds) else ():
            self._first_samples[kind], n_folds = n_folds, n_folds + (kind or 1)
        return bool(n_folds), n_folds or None

    def _fixed_values(self) -> dict[str, Any]:
        ranges = {} if self._as_run else self.record.ranges
        narrowed = {name: value for name, each in ranges.items() for value in each.narrowed_to()}
        return narrowed | {name: self._fixed[name] for name in self._fixed.keys() - self.held}

    def _holds(self, name: str, value: Any) -> bool:
        history = self.record.ranges.get(name)
        searched = history.searched() if history and self._modelled else None
        return searched is not None and not searched.single() and make_range(searched).has(value)

    def _distributions(
        self, trials: Sequence[FrozenTrial], fixed: Mapping[str, Any]
    ) -> dict[str, BaseDistribution | None]:
        names = self.record.ranges.keys() - fixed.keys()
        inside = [trial for trial in trials if agrees(trial, fixed)] if fixed else []
        if any(trial.state == TrialState.COMPLETE for trial in inside):
            names &= {name for trial in inside for name in trial.params}  # Not other branches'.
        chosen = {
            name: each.widest if self._as_run else each.searched()
            for name, each in self.record.ranges.items()
            if name in names
        }
        return {name: each for name, each in chosen.items() if each is None or not each.single()}
