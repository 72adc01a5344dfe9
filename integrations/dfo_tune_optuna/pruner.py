"""`DFOPruner`: early stopping by a forecast of each learning curve."""

import math
import threading
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from optuna import Study
from optuna.pruners import BasePruner
from optuna.trial import FrozenTrial

from dfo_tune.methods.global_search.curve_surrogate import CurveSurrogate
from dfo_tune.methods.global_search.early_stopping import should_stop
from dfo_tune.methods.ledger import Ledger, Query
from dfo_tune.problem.cube import INACTIVE
from dfo_tune.threads import ONE_BLAS_THREAD
from dfo_tune_optuna.curves import has_diverged, read_curve
from dfo_tune_optuna.mirror import Mirror
from dfo_tune_optuna.notes import read_use
from dfo_tune_optuna.private import Store, base_sampler
from dfo_tune_optuna.results import signs_of
from dfo_tune_optuna.sampler import DFOSampler

_GROWTH = 1.2  # A trial that was spared is judged again once it has run this many times as long.
_REMEMBERED = 1024  # Trials. One that is forgotten is merely judged sooner.


class DFOPruner(BasePruner):
    """An Optuna pruner that stops a trial whose learning curve is unlikely to beat the best.

    A Gaussian process forecasts the final value from the curve's level and trend, and from how the
    curves of like parameters went on. So it spares a slow starter. It works with any sampler, and
    shares the model of a `DFOSampler`. Nothing is pruned until one trial is complete.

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
            return has_diverged(trial, Store(study).trials())
        key = trial.number, trial.datetime_start
        with self._lock:
            if step + 1 < _GROWTH * self._spared.get(key, 0):
                return False
            with self._model(study, trial) as (mirror, surrogate), ONE_BLAS_THREAD:
                if _is_hopeless(mirror, surrogate, trial, signs_of(study.directions)[0]):
                    return True
            if len(self._spared) > _REMEMBERED:
                self._spared.clear()
            self._spared[key] = step + 1
            return False

    def _model(
        self, study: Study, trial: FrozenTrial
    ) -> AbstractContextManager[tuple[Mirror, CurveSurrogate]]:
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
        self._mirror = Mirror(self._directions, as_run=False)
        self._model: tuple[Ledger, CurveSurrogate] | None = None

    def follow(self) -> tuple[Mirror, CurveSurrogate]:
        if not self._mirror.record.continues(trials := self.store.trials()):
            self._mirror = Mirror(self._directions, as_run=False)
        mirror = self._mirror
        mirror.follow(trials, {}, curves=True)
        if self._model is None or self._model[0] is not mirror.ledger:
            self._model = mirror.ledger, CurveSurrogate(mirror.problem)
        return mirror, self._model[1]


def _is_hopeless(mirror: Mirror, surrogate: CurveSurrogate, trial: FrozenTrial, sign: int) -> bool:
    curve, positions = read_curve(trial, sign), mirror.space.project(trial)
    if curve is None or positions is None:  # No finished trial had such ranges.
        return False
    candidate = mirror.ledger.candidate(np.nan_to_num(positions, nan=INACTIVE))
    sample = mirror.shared_sample(read_use(trial))
    query = Query(candidate, -1 - trial.number if sample is None else sample)
    return should_stop(mirror.problem, surrogate, mirror.ledger, query, curve)
