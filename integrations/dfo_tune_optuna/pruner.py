"""`DFOPruner`: early stopping by a forecast of each learning curve."""

import math
import threading
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from optuna import Study
from optuna.pruners import BasePruner
from optuna.trial import FrozenTrial

from dfo_tune.methods.base import Query, RunHistory
from dfo_tune.methods.bayesian.curve_surrogate import CurveSurrogate
from dfo_tune.methods.bayesian.early_stopping import REVIEW_GROWTH, early_stopping
from dfo_tune.numerics.gaussian_process.learning_curves import has_diverged
from dfo_tune.problem.spaces.cube import INACTIVE
from dfo_tune.threads import ONE_BLAS_THREAD
from dfo_tune_optuna.adapter import StudyAdapter
from dfo_tune_optuna.attributes import read_plan, read_use
from dfo_tune_optuna.curves import read_curve
from dfo_tune_optuna.private import Store, base_sampler
from dfo_tune_optuna.results import signs_of
from dfo_tune_optuna.sampler import DFOSampler

_REMEMBERED = 1024  # Trials. One that is forgotten is merely judged sooner.


class DFOPruner(BasePruner):
    """An Optuna pruner that stops a trial whose learning curve is unlikely to beat the best.

    A Gaussian process forecasts the final value from the curve's level and trend, and from how the
    curves of like parameters went on. So it spares a slow starter. It works with any sampler, and
    shares the model of a `DFOSampler`. Nothing is pruned until one trial is complete.

    The objective may return another quantity than it reports. Five complete trials must then show
    that the reports foretell it.

    Examples
    --------
    >>> import optuna
    >>> def objective(trial):
    ...     floor = trial.suggest_float("x", -3, 5) ** 2
    ...     for epoch in range(30):
    ...         trial.report(loss := floor + 1 / (1 + epoch), epoch)
    ...         if trial.should_prune():
    ...             raise optuna.TrialPruned
    ...     return loss
    >>> study = optuna.create_study(sampler=DFOSampler(seed=0), pruner=DFOPruner())
    >>> study.optimize(objective, n_trials=20)
    >>> round(study.best_params["x"])
    0
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._own: _OwnModel | None = None
        self._spared: dict[tuple[int, object], int] = {}  # Each one's steps at its last verdict.

    def prune(self, study: Study, trial: FrozenTrial) -> bool:
        if (step := trial.last_step) is None:
            return False
        if not math.isfinite(trial.intermediate_values[step]):
            curves = filter(None, (read_curve(each, 1) for each in Store(study).trials()))
            return has_diverged(trial.intermediate_values, (c for c in curves if c.complete))
        key = trial.number, trial.datetime_start
        with self._lock:
            if step + 1 < REVIEW_GROWTH * self._spared.get(key, 0):
                return False
            with self._model(study, trial) as (adapter, surrogate), ONE_BLAS_THREAD:
                if _is_hopeless(adapter, surrogate, trial, signs_of(study.directions)[0]):
                    return True
            if len(self._spared) > _REMEMBERED:
                self._spared.clear()
            self._spared[key] = step + 1
            return False

    def _model(
        self, study: Study, trial: FrozenTrial
    ) -> AbstractContextManager[tuple[StudyAdapter, CurveSurrogate]]:
        if isinstance(sampler := base_sampler(study.sampler), DFOSampler):
            return sampler._curve_model(study, trial)
        if self._own is None or not self._own.store.holds(study):
            self._own = _OwnModel(study)
        return nullcontext(self._own.follow())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()  # All its state can be rebuilt from a study.


class _OwnModel:
    """The model of a study whose sampler has none to share."""

    def __init__(self, study: Study) -> None:
        self.store, self._directions = Store(study), study.directions
        self._adapter = StudyAdapter(self._directions, as_run=False)
        self._model: tuple[RunHistory, CurveSurrogate] | None = None

    def follow(self) -> tuple[StudyAdapter, CurveSurrogate]:
        if not self._adapter.record.continues(trials := self.store.trials()):
            self._adapter = StudyAdapter(self._directions, as_run=False)
        adapter = self._adapter
        adapter.follow(trials, {}, curves=True)
        if self._model is None or self._model[0] is not adapter.history:
            self._model = adapter.history, CurveSurrogate(adapter.problem)
        return adapter, self._model[1]


def _is_hopeless(
    adapter: StudyAdapter, surrogate: CurveSurrogate, trial: FrozenTrial, sign: int
) -> bool:
    curve, positions = read_curve(trial, sign), adapter.space.project(trial)
    if curve is None or positions is None:  # No finished trial had such ranges.
        return False
    candidate = adapter.history.candidate(np.nan_to_num(positions, nan=INACTIVE))
    if planned := adapter.query(trial, read_plan(trial), use := read_use(trial)):
        candidate = planned.candidate
    sample = adapter.shared_sample(use)
    query = Query(candidate, -1 - trial.number if sample is None else sample)
    rule = early_stopping(adapter.problem, surrogate, adapter.history, query)
    return rule is not None and rule.hopeless(curve)
