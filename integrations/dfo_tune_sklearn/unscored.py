"""Splits on which no candidate can be scored, such as one with a single class for ROC AUC.

A method would take each failure there for the candidate's, and avoid the best settings. It is
therefore told the candidate's loss on a *stand-in*, which is another split. `cv_results_` shows
what really happened, and leaves such a split out of the means.
"""

import math
import warnings
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.exceptions import FitFailedWarning

from dfo_tune.engine.history import Record
from dfo_tune.methods.base import Outcome, RunHistory
from dfo_tune_sklearn.predictions import is_one_target
from dfo_tune_sklearn.splits import Split, positions

_UNSCORED = "unscored"  # Among the outputs of a fit whose value is a stand-in's: its own error.
_FAILURES = 2  # After so many and no success, a split whose rows look sound is in doubt too.
_MOST_NAMED = 5
_MEND = "Give a cv whose splits all suit the model and the scoring, such as a shuffled one."


class SplitTargets:
    """Says what the targets of a split lack."""

    def __init__(self, y: Any, splits: list[Split], classifies: bool) -> None:
        self._y, self.splits, self._classifies = y, splits, classifies

    @cached_property
    def _codes(self) -> Any:
        try:
            return np.unique(np.ravel(self._y), return_inverse=True)[1]
        except (TypeError, ValueError, RuntimeError):  # Mixed labels, or on another device.
            return None

    def flaw(self, number: int) -> str | None:
        train, test = map(positions, self.splits[number])
        if len(test) < 2:
            return f"it has {len(test)} test row{'' if len(test) else 's'}"
        if not (self._classifies and is_one_target(self._y)) or self._codes is None:
            return None
        for side, rows in [("test", test), ("training", train)]:
            if (n := len(np.unique(self._codes[rows]))) <= self._codes.max():
                return f"its {side} rows hold {n} of the {self._codes.max() + 1} classes"
        return None

    def common_flaw(self) -> str:
        """Give a sentence on what the splits lack, if each one's test rows have a single target."""
        if not all(map(self._has_one_target, range(len(self.splits)))):
            return ""
        return (
            f"No split suits a score such as R2 or ROC AUC. Of the first, {self.flaw(0)}. Give "
            "another scoring, or a cv with several rows and every class on each side."
        )

    def _has_one_target(self, number: int) -> bool:
        test = positions(self.splits[number][1])
        return len(test) < 2 or bool(self.flaw(number) and np.ptp(self._codes[test]) == 0)


class StandIns:
    """Chooses stand-ins. It reads only the history, so that a seed repeats them."""

    def __init__(self, targets: SplitTargets, n_levels: int) -> None:
        self._flawed = [bool(targets.flaw(number)) for number in range(len(targets.splits))]
        self._seen = [0] * n_levels
        self._failures: dict[int, int] = defaultdict(int)
        self._scored: dict[int, None] = {}  # In the order of their first scores.

    def __call__(self, number: int, history: RunHistory) -> int | None:
        for level, seen in enumerate(self._seen):
            for query, outcome in history.at(level).since(seen):
                if has_score(outcome):
                    self._scored[query.sample] = None
                else:
                    self._failures[query.sample] += 1
            self._seen[level] = history.at(level).n_results
        if number in self._scored or not (self._flawed[number] or self.keeps_failing(number)):
            return None
        sound = (k for k, flawed in enumerate(self._flawed) if self._flawed[number] and not flawed)
        return next(iter(self._scored), next(sound, None))

    def keeps_failing(self, number: int) -> bool:
        return number not in self._scored and self._failures[number] >= _FAILURES


def with_stand_in(failure: Outcome, stand_in: Outcome) -> Outcome:
    """Give a failed fit's outcome with the values that a method reads taken from another's."""
    if stand_in.loss == math.inf:
        return failure
    read = {k: v for k, v in (stand_in.outputs or {}).items() if k in ("objectives", "constraints")}
    outputs = {**(failure.outputs or {}), **read, _UNSCORED: failure.error}
    return stand_in._replace(outputs=outputs)


def has_score(outcome: Outcome) -> bool:
    """Say whether a fit was scored on its own split."""
    return outcome.loss < math.inf and _UNSCORED not in (outcome.outputs or {})


def error_of(outcome: Outcome) -> str | None:
    return outcome.error or (outcome.outputs or {}).get(_UNSCORED)


def unscored_splits(records: list[Record]) -> dict[int, list[Record]]:
    """Give the fits of each split that has had no score, if another has had one."""
    scored = {record.sample for record in records if has_score(record.outcome)}
    fits = defaultdict(list)
    for record in records:
        if scored and record.sample not in scored:
            fits[record.sample].append(record)
    # A candidate that has failed wherever it ran says nothing about a split.
    able = {record.point.tobytes() for record in records if record.outcome.loss < math.inf}
    return {k: fits[k] for k in sorted(fits) if any(r.point.tobytes() in able for r in fits[k])}


def report_unscored(unscored: Mapping[int, list[Record]], targets: SplitTargets) -> None:
    if not unscored:
        return
    number, fits = next(iter(unscored.items()))
    error = next(filter(None, (error_of(record.outcome) for record in reversed(fits))), None)
    cause = f"all {len(fits)} fits failed" if error else f"all {len(fits)} scores are non-finite"
    flaw = targets.flaw(number)
    names = ", ".join(map(str, list(unscored)[:_MOST_NAMED])) + ", ..." * (
        len(unscored) > _MOST_NAMED
    )
    warnings.warn(
        f"No candidate could be scored on {len(unscored)} of the {len(targets.splits)} splits "
        f"({names}, counting from 0). Such a fold is left out, and the candidates are compared on "
        f"the others. On split {number}, {cause}{f', and {flaw}' if flaw else ''}. {_MEND}"
        + (f" The error:\n{error}" if error else ""),
        FitFailedWarning if error else UserWarning,
        stacklevel=4,
    )
