"""`to_study`: a finished search as an Optuna study."""

import warnings
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

import optuna
from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial

from dfo_tune.engine.history import History
from dfo_tune_optuna.columns import ParameterColumn
from dfo_tune_optuna.private import Store
from dfo_tune_optuna.sampler import DFOSampler
from dfo_tune_optuna.tables import (
    TrialTable,
    table_of_leaderboard,
    table_of_result,
    table_of_search,
)
from dfo_tune_optuna.versions import trial_arguments


def to_study(
    result: Any, *, storage: str | BaseStorage | None = None, study_name: str | None = None
) -> optuna.Study:
    """Make an Optuna study of a result, for Optuna's plots and dashboard or to search on.

    The study has the result's objectives, and its constraints or limits. Other measurements become
    user attributes. A warning names anything that the study cannot hold.

    Parameters
    ----------
    result : OptimizeResult, DFOSearchCV, DFOClassifier or DFORegressor
        From `minimize` or `Optimizer`, each of the `initial_values` and each evaluation becomes a
        trial, and an array's variables are called x0, x1, ... From a fitted search, each candidate
        does; one that lacks some splits counts as pruned, and so does any at a cheaper fidelity.
    storage, study_name : optional
        As for `optuna.create_study`.

    Examples
    --------
    >>> from dfo_tune import minimize
    >>> result = minimize(lambda p: abs(p["n"] - 3), space={"n": range(10)}, seed=0)
    >>> to_study(result).best_params
    {'n': 3}
    """
    table = _tabulate(result)
    trials = list(_trials(table))
    study = optuna.create_study(
        storage=storage, study_name=study_name, directions=table.directions, sampler=DFOSampler()
    )
    if table.names:
        Store(study).name_objectives(table.names)
    for key, value in table.attributes.items():
        study.set_user_attr(key, value)
    study.add_trials(trials)
    for caveat in table.caveats:
        warnings.warn(caveat, stacklevel=2)
    return study


def _tabulate(result: Any) -> TrialTable:
    if isinstance(getattr(result, "history", None), History):
        return table_of_result(result)
    if hasattr(result, "n_fits_") and hasattr(result, "cv_results_"):
        return table_of_search(result)
    if hasattr(result, "leaderboard_"):
        return table_of_leaderboard(result)
    mend = ""
    if getattr(result, "history", ()) is None:
        mend = " It has no history: run it with keep_history=True."
    elif hasattr(result, "ask") and hasattr(result, "result"):
        mend = " Give its result()."
    elif hasattr(result, "max_fits"):
        mend = " Call its fit first."
    raise TypeError(
        "to_study needs the result of minimize or Optimizer, or a fitted DFOSearchCV, got "
        f"{type(result).__name__}.{mend}"
    )


def _trials(table: TrialTable) -> Iterator[FrozenTrial]:
    """Give the trials, laid end to end in time so that each has its true duration."""
    rows, axes = table.rows, [] if table.space is None else list(table.space.axes())
    columns = {
        name: ParameterColumn(
            [row.params[name] for row in rows if name in row.params],
            [axis for owner, axis in axes if owner == name],
        )
        for name in dict.fromkeys(name for row in rows for name in row.params)
    }
    constraints = table.constraint_names()
    clock = datetime.now() - timedelta(seconds=sum(row.seconds for row in rows))
    for params, seconds, fields in rows:
        trial = optuna.create_trial(
            params={name: columns[name].stored(value) for name, value in params.items()},
            distributions={name: columns[name].distribution for name in params},
            **trial_arguments(fields, constraints),
        )
        trial.datetime_start = clock
        trial.datetime_complete = clock = clock + timedelta(seconds=seconds)
        yield trial
