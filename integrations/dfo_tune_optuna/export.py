"""`to_study`: a finished search as an Optuna study."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial, TrialState

from dfo_tune.checks import is_number
from dfo_tune.engine.history import History, variables
from dfo_tune.problem.axes import Axis, ContinuousAxis, IntAxis, ListAxis
from dfo_tune.problem.space import Space
from dfo_tune_optuna.notes import Use, use_attributes
from dfo_tune_optuna.sampler import DFOSampler

_LONGEST_LIST = 32  # More numbers than this are better drawn along an axis.
_LONGEST_ERROR = 300  # As JSON, it must fit into the 2,048 characters of an attribute.


class _Row(NamedTuple):
    params: Mapping[str, Any]
    seconds: float
    fields: dict[str, Any]  # For `optuna.create_trial`.


def to_study(
    result: Any, *, storage: str | BaseStorage | None = None, study_name: str | None = None
) -> optuna.Study:
    """Make an Optuna study of a result, for Optuna's plots and dashboard or to search on.

    Parameters
    ----------
    result : OptimizeResult or DFOSearchCV
        From `minimize` or `Optimizer`, each evaluation becomes a trial, and an array's variables
        are called x0, x1, ... From a fitted search, each candidate does; one that lacks some
        splits counts as pruned, and so does any at a cheaper fidelity.
    storage, study_name : optional
        As for `optuna.create_study`.

    Examples
    --------
    >>> from dfo_tune import minimize
    >>> result = minimize(lambda p: abs(p["n"] - 3), space={"n": range(10)}, seed=0)
    >>> to_study(result).best_params
    {'n': 3}
    """
    space: Space | None
    if isinstance(history := getattr(result, "history", None), History):
        rows, space = list(_evaluations(history)), history._space
        directions: Any = ["minimize"] * history._outputs.objectives
    elif hasattr(result, "n_fits_") and hasattr(result, "cv_results_"):
        rows, space, directions = (
            list(_candidates(result)),
            vars(result).get("_space"),
            ["maximize"],
        )
    else:
        raise TypeError(
            "to_study needs the result of minimize or Optimizer, or a fitted DFOSearchCV, got "
            f"{result!r:.80}."
        )
    trials = list(_trials(rows, [] if space is None else list(space.axes())))
    study = optuna.create_study(
        storage=storage, study_name=study_name, directions=directions, sampler=DFOSampler()
    )
    study.add_trials(trials)
    return study


def _evaluations(history: History) -> Iterator[_Row]:
    for each in history:
        values = np.ravel(each.fun).tolist()
        fields: dict[str, Any] = {"state": TrialState.FAIL}
        if np.isfinite(values).all() and not np.isnan(each.constraints).any():
            constraints = {str(i): value for i, value in enumerate(each.constraints)}
            fields = {"values": values, "constraints": constraints}
        if each.fidelity != history._fidelities.values[0]:
            fields = {"state": TrialState.PRUNED}
        if each.seed is not None:
            fields["system_attrs"] = use_attributes(Use(each.seed, None))
        known = {"seed": each.seed, "error": each.error and each.error[:_LONGEST_ERROR]}
        fields["user_attrs"] = {key: item for key, item in known.items() if item is not None}
        yield _Row(variables(each.x), each.seconds, fields)


def _candidates(search: Any) -> Iterator[_Row]:
    results = search.cv_results_
    column = f"mean_test_{search.refit}"
    if column not in results:  # The search optimized its first or only score.
        column = next(key for key in results if key.startswith("mean_test_"))
    splits = [results[column.replace("mean", f"split{k}", 1)] for k in range(search.n_splits_)]
    amounts = results.get("n_resources", np.ones(len(results["params"])))
    for i, params in enumerate(results["params"]):
        n_splits, score = int(results["n_splits_scored"][i]), float(results[column][i])
        fields: dict[str, Any] = {"state": TrialState.FAIL}
        if math.isfinite(score) and all(scores[i] != search.error_score for scores in splits):
            whole = n_splits == search.n_splits_ and amounts[i] == amounts.max()
            state = TrialState.COMPLETE if whole else TrialState.PRUNED
            fields = {"state": state, "value": score, "intermediate_values": {n_splits: score}}
        fields["user_attrs"] = {"n_splits_scored": n_splits}
        seconds = n_splits * (results["mean_fit_time"][i] + results["mean_score_time"][i])
        yield _Row(params, seconds, fields)


def _trials(rows: list[_Row], axes: list[tuple[str, Axis]]) -> Iterator[FrozenTrial]:
    """Give the trials, laid end to end in time so that each has its true duration."""
    names = dict.fromkeys(name for row in rows for name in row.params)
    distributions = {
        name: _distribution(
            [row.params[name] for row in rows if name in row.params],
            [axis for owner, axis in axes if owner == name],
        )
        for name in names
    }
    clock = datetime.now() - timedelta(seconds=sum(row.seconds for row in rows))
    for params, seconds, fields in rows:
        trial = optuna.create_trial(
            params={name: _label(value) for name, value in params.items()},
            distributions={name: distributions[name] for name in params},
            **fields,
        )
        trial.datetime_start = clock
        trial.datetime_complete = clock = clock + timedelta(seconds=seconds)
        yield trial


def _distribution(seen: list[Any], axes: Sequence[Axis]) -> BaseDistribution:
    """Give one distribution for a parameter's values, and for its axes in all the branches."""
    listed = [value for axis in axes if isinstance(axis, ListAxis) for value in axis.values]
    ranges = [axis for axis in axes if isinstance(axis, ContinuousAxis | IntAxis)]
    values = [*listed, *(end for axis in ranges for end in (axis.low, axis.high)), *seen]
    short_list = not ranges and 0 < len(listed) <= _LONGEST_LIST
    if short_list or not all(is_number(value) and math.isfinite(value) for value in values):
        return CategoricalDistribution(list(dict.fromkeys(map(_label, [*listed, *seen]))))
    log = bool(ranges) and all(axis.log for axis in ranges) and min(values) > 0
    if all(isinstance(value, Integral) for value in values):
        return IntDistribution(int(min(values)), int(max(values)), log=log)
    return FloatDistribution(min(values), max(values), log=log)


def _label(value: Any) -> Any:
    """Give a value that Optuna can store, which for an object such as an estimator is text."""
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return " ".join(repr(value).split())
