"""`source_studies`: earlier studies, as advice for a new one."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from dfo_tune.methods.base import Outcome
from dfo_tune.methods.bayesian.rank_model import ranks
from dfo_tune.methods.bayesian.transfer import Setting, Source, transfer
from dfo_tune.numerics.gaussian_process.learning_curves import lost_steps
from dfo_tune.problem.prior import Prior
from dfo_tune.types import Array
from dfo_tune_optuna.curves import read_curve
from dfo_tune_optuna.record import StudyRecord
from dfo_tune_optuna.results import signs_of
from dfo_tune_optuna.space import StudySpace
from dfo_tune_optuna.versions import constraints_of

# A `Source`'s arguments. They are plain data, so that a pickled sampler needs no storage.
EarlierStudy = tuple[list[dict[str, Any]], list[float], str]


def read_studies(studies: Study | Iterable[Study]) -> list[EarlierStudy]:
    """Take what some studies' finished trials show now."""
    several = isinstance(studies, Iterable) and not isinstance(studies, str)
    read = [_read(each) for each in (studies if several else [studies])]  # type: ignore[union-attr]
    for each in read:
        Source(*each)  # It refuses a useless one.
    return read


def _read(study: Any) -> EarlierStudy:
    if not isinstance(study, Study):
        raise TypeError(
            f"source_studies takes studies, as optuna.load_study gives them, got {study!r:.80}."
        )
    label = f"The source study {study.study_name!r}"
    if len(study.directions) > 1:
        raise ValueError(f"{label} has several objectives. Leave it out.")
    record = StudyRecord(study.directions)  # It drops the failures that were run again.
    for trial in record.unread(study.get_trials(deepcopy=False))[0]:
        record.add(trial)
    trials = [each.trial for each in record.results.values() if each.trial.params]
    outcomes = [_outcome(trial, *signs_of(study.directions)) for trial in trials]
    return [dict(trial.params) for trial in trials], ranks(outcomes).tolist(), label


def _outcome(trial: FrozenTrial, sign: int) -> Outcome:
    curve = read_curve(trial, sign)
    if any(each > 0 for each in constraints_of(trial).values()):
        return Outcome(math.inf)
    if trial.state == TrialState.COMPLETE:
        return Outcome(sign * trial.values[0], learning_curve=curve)
    if trial.state == TrialState.FAIL or curve is None or lost_steps(trial.intermediate_values):
        return Outcome(math.inf)
    return Outcome(curve.losses[-1], learning_curve=curve, share=curve.steps[-1])


def prior_on(space: StudySpace, sources: Sequence[Source]) -> Prior:
    """Give the advice of those sources that share a parameter with a study's space so far."""
    ranges = space.ranges

    def setting_at(point: Array) -> Setting:
        positions = space.decode(point).items()
        return space.fixed | {
            name: ranges[name].value(p) for name, p in positions if name in ranges
        }

    def nearest(setting: Setting) -> Array:
        found = {name: ranges[name].nearest(setting[name]) for name in ranges if name in setting}
        return space.encode({name: p for name, p in found.items() if p is not None})

    related = [source for source in sources if source.names & ranges.keys()]
    return transfer(space, related, setting_at, nearest)
