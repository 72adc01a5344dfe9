"""Tune a pipeline or an ensemble for a task, and measure it beside an untuned pipeline."""

import math
import sys
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn import clone
from sklearn.model_selection import KFold, StratifiedKFold, cross_val_score
from sklearn.pipeline import Pipeline
from threadpoolctl import threadpool_limits

from dfo_tune_cli.task import FOLDS, LearningTask
from dfo_tune_cli.terminal import note
from dfo_tune_sklearn import DFOClassifier, DFORegressor, DFOSearchCV

_SMALL_TABLE = 200_000  # Below this many cells, a model's threads cost more than they save.
_LEAST_SECONDS = 1e-3


class Budget(NamedTuple):
    max_fits: int | None
    max_time: float | None
    seed: int
    n_jobs: int

    def options(self, started: float) -> dict[str, Any]:
        """Give a search's arguments, less the time that has gone by."""
        spent = time.perf_counter() - started
        max_time = self.max_time and max(self.max_time - spent, _LEAST_SECONDS)
        limit = {} if self.max_fits is None else {"max_fits": self.max_fits}
        return {**limit, "max_time": max_time, "random_state": self.seed, "n_jobs": self.n_jobs}


class Tuned(NamedTuple):
    pipeline: Any  # Fitted on the training rows.
    best_params: dict[str, Any]
    best_score: float
    test_score: float
    untuned_score: float
    untuned_test_score: float
    n_fits: int
    n_train: int
    n_test: int
    interrupted: bool
    n_splits: int = FOLDS
    ensemble: Sequence[dict[str, Any]] = ()  # Its members' rows of the leaderboard.


class _HeldOut:
    """A task with a fifth of its rows set aside."""

    def __init__(self, task: LearningTask, seed: int) -> None:
        splitter = StratifiedKFold if task.kind == "classification" else KFold
        self.cv, self._task = splitter(FOLDS, shuffle=True, random_state=seed), task
        # Unlike train_test_split, it takes a lone class.
        train, self._test = next(self.cv.split(task.X, task.y))
        self.X, self.y = task.X.iloc[train], task.y.iloc[train]
        self.sizes = len(train), len(self._test)

    def test_score(self, fitted: Any) -> float:
        task = self._task
        return float(task.scorer(fitted, task.X.iloc[self._test], task.y.iloc[self._test]))

    def threads(self) -> Any:
        return threadpool_limits(1 if self.X.size < _SMALL_TABLE else None)


def tune(pipeline: Any, task: LearningTask, budget: Budget) -> Tuned:
    """Tune a pipeline by `DFOSearchCV`."""
    started, rows = time.perf_counter(), _HeldOut(task, budget.seed)
    X, y, common = rows.X, rows.y, {"scoring": task.scorer, "cv": rows.cv}
    with rows.threads():
        folds = cross_val_score(pipeline, X, y, error_score="raise", n_jobs=budget.n_jobs, **common)
        if not np.isfinite(untuned_score := float(folds.mean())):
            raise ValueError(f"{task.scoring} is not defined on every fold. Try another --scoring.")
        untuned = clone(pipeline).fit(X, y)
        verbose = int(sys.stderr.isatty())
        search = DFOSearchCV(pipeline, verbose=verbose, **common, **budget.options(started))
        interrupted = _fit(search, X, y, "cv_results_")
        counts = search.cv_results_["n_splits_scored"]
        complete = hasattr(search, "best_index_") and counts[search.best_index_] == FOLDS
        if complete and search.best_score_ > untuned_score:
            params, score = search.best_params_, float(search.best_score_)
            best = getattr(search, "best_estimator_", None)
            best = best or clone(pipeline).set_params(**params).fit(X, y)
        else:
            note("Nothing scored above the untuned settings. A larger budget may find something.")
            params = {name: pipeline.get_params()[name] for name in search.cv_results_["params"][0]}
            best, score = untuned, untuned_score
        scores = score, rows.test_score(best), untuned_score, rows.test_score(untuned)
    return Tuned(best, params, *scores, search.n_fits_, *rows.sizes, interrupted)


def tune_ensemble(
    baseline: Any, task: LearningTask, budget: Budget, kinds: dict[str, str]
) -> Tuned:
    """Fit a `DFOClassifier` or a `DFORegressor`. The baseline is only tested, to spare its time."""
    started, rows = time.perf_counter(), _HeldOut(task, budget.seed)
    with rows.threads():
        untuned = rows.test_score(baseline.fit(rows.X, rows.y))
    kind = DFOClassifier if task.kind == "classification" else DFORegressor
    scoring = task.scorer if task.custom_scorer else task.scoring
    model = kind(
        scoring=scoring, kinds=kinds, progress=sys.stderr.isatty(), **budget.options(started)
    )
    interrupted = _fit(model, rows.X, rows.y, "n_fits_")
    # These are what a program would give. A scorer's function could not be loaded safely.
    model.set_params(max_time=budget.max_time, progress=False)
    model.set_params(scoring=None if task.custom_scorer else scoring)
    members = model.leaderboard_.query("weight > 0").sort_values("weight", ascending=False)
    scores = float(model.best_score_), rows.test_score(model), math.nan, untuned
    tuned = Tuned(
        Pipeline([("model", model)]), {}, *scores, model.n_fits_, *rows.sizes, interrupted
    )
    return tuned._replace(n_splits=model.n_splits_, ensemble=members.to_dict("records"))


def _fit(model: Any, X: Any, y: Any, result: str) -> bool:
    """Fit, and say whether Ctrl-C ended it. Before there is a `result`, that ends the command."""
    try:
        model.fit(X, y)
    except KeyboardInterrupt:
        if not hasattr(model, result):
            raise
        return True
    return False
