"""What a study's finished trials show: their results, their ranges and their kind of noise."""

from collections.abc import Iterator, Sequence
from itertools import islice

from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from dfo_tune_optuna.attributes import read_use
from dfo_tune_optuna.private import enqueued_params, is_preset
from dfo_tune_optuna.range_history import RangeHistory
from dfo_tune_optuna.ranges import has_value
from dfo_tune_optuna.results import Result, TrialReader
from dfo_tune_optuna.versions import constraints_of, finish_time

UNSHARED, SEEDS = 0, None
_RECENT_FAILURES = 20  # An added trial is compared with so many, which keeps a long study quick.
_LAPSE = 5  # Complete trials in a row without a seed or a fold: the objective no longer asks.


class StudyRecord:
    """Reads a study's trials as they finish.

    Attributes
    ----------
    results : dict
        By the trial's number, in the order of finishing, without failures that were run again.
    replaced : dict
        By the number of a trial, the failure that it runs again.
    kinds : set
        The kinds of sample that trials have had: `UNSHARED`, `SEEDS` or a number of folds.
    latest_kind : int or None
        The kind that the objective now asks for.
    pruning : bool
        Whether a trial has been pruned after it reported a value.
    provisional : bool
        Whether such trials stand at their last reports, since none is complete to give the scale.
    """

    def __init__(self, directions: Sequence[StudyDirection]) -> None:
        self._reader = TrialReader(directions)
        self._finished: dict[int, FrozenTrial] = {}
        self._failures: dict[int, Result] = {}
        self._n_without_use = 0
        self.results: dict[int, Result] = {}
        self.replaced: dict[int, Result] = {}
        self.ranges: dict[str, RangeHistory] = {}
        self.constraints: set[str] = set()
        self.kinds: set[int | None] = set()
        self.latest_kind: int | None = UNSHARED
        self.pruning = self.provisional = False

    def continues(self, trials: Sequence[FrozenTrial]) -> bool:
        """Say whether trials are those read so far, and not a new study's of the same name."""
        if not self._finished:
            return True
        last = next(reversed(self._finished.values()))
        same = (trial for trial in reversed(trials) if trial.number == last.number)
        return any(trial.datetime_complete == last.datetime_complete for trial in same)

    def unread(self, trials: Sequence[FrozenTrial]) -> tuple[list[FrozenTrial], list[FrozenTrial]]:
        """Give the trials that have newly finished, in that order, and the unfinished."""
        unread = [trial for trial in trials if trial.number not in self._finished]
        finished = [trial for trial in unread if trial.state.is_finished()]
        finished.sort(key=finish_time)
        return finished, [trial for trial in unread if not trial.state.is_finished()]

    def add(self, trial: FrozenTrial) -> bool:
        """Read a finished trial, and say whether it changes a range, constraints or the noise."""
        result = self._reader.read(trial)
        if self.provisional and self._reader.peers:
            self.results = {n: self._reader.read(each.trial) for n, each in self.results.items()}
        if result.plan is None or is_preset(trial):
            self.withdraw_failure(trial)
        self._finished[trial.number], self.results[trial.number] = trial, result
        if trial.state == TrialState.FAIL and trial.params:
            self._failures[trial.number] = result
        self.pruning |= trial.state == TrialState.PRUNED and bool(trial.intermediate_values)
        self.provisional = self.pruning and not self._reader.peers
        return any(list(self._changes(result)))

    def withdraw_failure(self, trial: FrozenTrial) -> None:
        """Drop the failure that a trial runs again, if there is one."""
        if trial.number in self.replaced:
            return
        latest = reversed(self._failures.items())
        for number, failure in islice(latest, None if is_preset(trial) else _RECENT_FAILURES):
            if number < trial.number and _runs_again(trial, failure):
                self.replaced[trial.number] = self._failures.pop(number)
                del self.results[number]
                return

    def _changes(self, result: Result) -> Iterator[bool]:
        trial, planned = result.trial, result.plan is not None
        for name, distribution in trial.distributions.items():
            if name not in self.ranges:
                self.ranges[name] = RangeHistory(name, distribution)
                yield True
            yield self.ranges[name].add(trial, planned)
        yield not self.constraints.issuperset(constraints := constraints_of(trial))
        self.constraints.update(constraints)
        yield (kind := result.use.n_folds if result.use else UNSHARED) not in self.kinds
        self.kinds.add(kind)
        before = self.latest_kind
        if result.use is not None:
            self.latest_kind, self._n_without_use = kind, 0
        elif planned and trial.state == TrialState.COMPLETE:
            self._n_without_use += 1
            self.latest_kind = before if self._n_without_use < _LAPSE else UNSHARED
        yield self.latest_kind != before


def _runs_again(trial: FrozenTrial, failure: Result) -> bool:
    """Say whether a trial has all of a failure's values, and no other seed or fold."""
    failed, use = failure.trial, read_use(trial)
    params = enqueued_params(trial) | trial.params
    if use and failure.use and use[:2] != failure.use[:2]:
        return False
    return all(name in params and has_value(failed, name, params[name]) for name in failed.params)
