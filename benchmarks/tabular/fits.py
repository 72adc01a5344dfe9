"""How good an answer each tuner finds in a number of model fits."""

from typing import Any

import numpy as np
import optuna
import pandas as pd
from sklearn import clone
from sklearn.metrics import get_scorer
from sklearn.model_selection import ParameterSampler, RandomizedSearchCV, cross_val_score

import dfo_tune
from benchmarks.harness.suite import Entrant, Suite, Values
from benchmarks.harness.summaries import by_entrant, per_problem, percent, wins, with_error
from benchmarks.tabular.tables import BUNDLED
from benchmarks.tabular.tasks import DEVELOPMENT, FOLDS, REPORT, Range, Task, load_task

_REFERENCE_CANDIDATES = 9


def _configured(task: Task, params: dict[str, Any]) -> Any:
    return clone(task.pipeline).set_params(**clone(params, safe=False))


def _cv_score(task: Task, params: dict[str, Any]) -> float:
    """Give the mean over the task's folds, or NaN if the model cannot be fitted."""
    try:
        model = _configured(task, params)
        return cross_val_score(model, task.X, task.y, scoring=task.scoring, cv=task.cv).mean()
    except ValueError:
        return np.nan


def _judged(task: Task, params: dict[str, Any]) -> Values:
    """Score any tuner's answer by the same code."""
    fitted = _configured(task, params).fit(task.X, task.y)
    test = get_scorer(task.scoring)(fitted, task.X_test, task.y_test)
    return {"loss": -_cv_score(task, params), "test loss": -test}


def _searched(kind: type, task: Task, seed: int, **options: Any) -> Values:
    options |= {"scoring": task.scoring, "cv": task.cv, "refit": False, "random_state": seed}
    search = kind(task.pipeline, task.distributions(), **options).fit(task.X, task.y)
    return _judged(task, search.best_params_)


def search(name: str, seed: int, fits: int, share: float = 1, **options: Any) -> Values:
    task = load_task(name, seed)
    return _searched(dfo_tune.DFOSearchCV, task, seed, max_fits=int(share * fits), **options)


def randomized(name: str, seed: int, fits: int) -> Values:
    return _searched(RandomizedSearchCV, load_task(name, seed), seed, n_iter=fits // FOLDS)


def typical(name: str, seed: int, fits: int) -> Values:
    """Give the median loss of random candidates, from which regret takes its unit."""
    task = load_task(name, seed)
    drawn = ParameterSampler(task.distributions(), _REFERENCE_CANDIDATES, random_state=1000 + seed)
    return {"loss": -np.nanmedian([_cv_score(task, params) for params in drawn])}


def _suggest(task: Task, trial: optuna.trial.BaseTrial) -> dict[str, Any]:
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


def sampled(name: str, seed: int, fits: int, sampler: str, **options: Any) -> Values:
    task, kind = load_task(name, seed), getattr(optuna.samplers, sampler)
    study = optuna.create_study(direction="maximize", sampler=kind(seed=seed, **options))
    study.enqueue_trial(_own_settings(task))
    study.optimize(lambda trial: _cv_score(task, _suggest(task, trial)), fits // FOLDS)
    return _judged(task, _suggest(task, study.best_trial))


_TYPICAL = "A random candidate"
_OPTUNA = Entrant(sampled, peer=("optuna",))
SEARCH = Suite(
    name="search",
    problems=REPORT,
    development=DEVELOPMENT,
    entrants={
        "`DFOSearchCV`": Entrant(search),
        "`DFOSearchCV` with half the fits": Entrant(search).but(share=0.5),
        "`TPESampler`": _OPTUNA.but(sampler="TPESampler", multivariate=True),
        "`GPSampler`": _OPTUNA.but(sampler="GPSampler"),
        "`RandomizedSearchCV`": Entrant(randomized, peer=("scikit-learn",)),
        _TYPICAL: Entrant(typical, peer=("scikit-learn",)),
    },
    seeds=[100, 101],
    budget=150,
    smoke=(f"{BUNDLED} linear", 20),
    sources=("dfo_tune_sklearn",),
    libraries=("scikit-learn", "lightgbm"),
)


def regrets(records: pd.DataFrame) -> pd.DataFrame:
    """Tabulate regret, which is 0 at any tuner's best answer and 1 at a random candidate."""
    losses, tests = by_entrant(records), by_entrant(records, "test loss").drop(columns=_TYPICAL)
    unit = per_problem(losses.pop(_TYPICAL) - losses.min(axis=1))

    def regret(table: pd.DataFrame) -> pd.Series:
        gaps = table.sub(table.min(axis=1), axis=0).apply(per_problem)
        return gaps.div(unit, axis=0).apply(with_error)

    won = {name: percent(wins(losses.iloc[:, 0], own, paired=True)) for name, own in losses.items()}
    columns = {
        "Cross-validated regret": regret(losses),
        "Regret on test rows": regret(tests),
        "Runs that the first row wins": pd.Series(won).iloc[1:],
    }
    return pd.DataFrame(columns, index=losses.columns).rename_axis("Tuner")
