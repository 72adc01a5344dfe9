"""dfo-tune and its peers, each given a task and a number of fits."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import optuna
from sklearn import clone
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import HalvingRandomSearchCV, RandomizedSearchCV, cross_val_score

from dfo_tune import DFOSearchCV
from tasks import FOLDS, Range, Task

BUDGETS = (50, 80, 125, 250)


class Answer(NamedTuple):
    fits: int
    params: dict[str, Any]
    seconds: float


def configured(task: Task, params: dict[str, Any]) -> Any:
    return clone(task.pipeline).set_params(**clone(params, safe=False))


def cv_score(task: Task, params: dict[str, Any]) -> float:
    """Give the mean over the task's folds, or NaN if the model cannot be fitted."""
    try:
        model = configured(task, params)
        return cross_val_score(model, task.X, task.y, scoring=task.scoring, cv=task.cv).mean()
    except ValueError:
        return np.nan


def _common(task: Task, seed: int) -> dict[str, Any]:
    return {"scoring": task.scoring, "cv": task.cv, "refit": False, "random_state": seed}


def dfo_tune(task: Task, seed: int) -> list[Answer]:
    """It plans with its budget, so each budget is a search of its own."""
    answers = []
    for fits in BUDGETS:
        start = time.perf_counter()
        search = DFOSearchCV(
            task.pipeline, task.distributions(), max_fits=fits, **_common(task, seed)
        )
        answers.append(
            Answer(fits, search.fit(task.X, task.y).best_params_, time.perf_counter() - start)
        )
    return answers


def _prefixes(params: list[dict[str, Any]], scores: Any, clock: Any) -> list[Answer]:
    """Give the answers that a tuner which ignores its budget had along the way."""
    scores, ends = np.nan_to_num(scores, nan=-np.inf), [fits // FOLDS for fits in BUDGETS]
    return [Answer(n * FOLDS, params[scores[:n].argmax()], float(clock[n - 1])) for n in ends]


def randomized(task: Task, seed: int) -> list[Answer]:
    start, n_iter = time.perf_counter(), BUDGETS[-1] // FOLDS
    search = RandomizedSearchCV(
        task.pipeline, task.distributions(), n_iter=n_iter, **_common(task, seed)
    )
    results = search.fit(task.X, task.y).cv_results_
    clock = np.cumsum(results["mean_fit_time"] + results["mean_score_time"])
    clock *= (time.perf_counter() - start) / clock[-1]
    return _prefixes(results["params"], results["mean_test_score"], clock)


def halving(task: Task, seed: int) -> list[Answer]:
    """A fit on a share of the rows counts as that share of a fit.

    Three rounds on a ninth, a third and all of the rows then cost a third of a cross-validation
    for each first-round candidate. A fourth round would leave too few rows to score on.
    """
    start = time.perf_counter()
    search = HalvingRandomSearchCV(
        task.pipeline,
        task.distributions(),
        n_candidates=3 * BUDGETS[-1] // FOLDS,
        min_resources=len(task.y) // 9,
        return_train_score=False,
        **_common(task, seed),
    )
    return [
        Answer(BUDGETS[-1], search.fit(task.X, task.y).best_params_, time.perf_counter() - start)
    ]


def suggest(task: Task, trial: optuna.Trial) -> dict[str, Any]:
    params = {}
    for name, values in task.ranges.items():
        if isinstance(values, Range):
            method = trial.suggest_int if isinstance(values.low, int) else trial.suggest_float
            params[name] = method(name, values.low, values.high, log=values.log)
        else:
            params[name] = values[trial.suggest_categorical(name, range(len(values)))]
    return params


def _own_settings(task: Task) -> dict[str, Any]:
    """Give Optuna the start that DFOSearchCV takes: the pipeline's settings, within the ranges."""
    own, start = task.pipeline.get_params(), {}
    for name, values in task.ranges.items():
        if not isinstance(values, Range):
            start[name] = values.index(own[name]) if own[name] in values else 0
        elif isinstance(own[name], int | float):
            start[name] = type(values.low)(np.clip(own[name], values.low, values.high))
        else:
            middle = np.sqrt(values.low * values.high) if values.log else np.mean(values[:2])
            start[name] = type(values.low)(middle)
    return start


def _optuna(sampler: Callable[..., Any], task: Task, seed: int) -> list[Answer]:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    start, study = (
        time.perf_counter(),
        optuna.create_study(direction="maximize", sampler=sampler(seed=seed)),
    )
    study.enqueue_trial(_own_settings(task))
    params, scores, clock = [], [], []
    for _ in range(BUDGETS[-1] // FOLDS):
        trial = study.ask()
        params.append(suggest(task, trial))
        scores.append(cv_score(task, params[-1]))
        study.tell(trial, scores[-1])
        clock.append(time.perf_counter() - start)
    return _prefixes(params, scores, clock)


TUNERS: dict[str, Callable[[Task, int], list[Answer]]] = {
    "DFOSearchCV": dfo_tune,
    "TPESampler": partial(_optuna, partial(optuna.samplers.TPESampler, multivariate=True)),
    "GPSampler": partial(_optuna, optuna.samplers.GPSampler),
    "RandomizedSearchCV": randomized,
    "HalvingRandomSearchCV": halving,
}
