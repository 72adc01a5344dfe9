"""Tune a pipeline for a task, and measure it beside the untuned one."""

import sys
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import clone
from sklearn.model_selection import KFold, StratifiedKFold, cross_val_score
from threadpoolctl import threadpool_limits

from dfo_tune_cli.task import FOLDS, Task
from dfo_tune_cli.terminal import note
from dfo_tune_sklearn import DFOSearchCV

_SMALL_TABLE = 200_000  # Below this many cells, a model's threads cost more than they save.
_LEAST_SECONDS = 1e-3


@dataclass(frozen=True)
class Tuned:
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


def tune(
    pipeline: Any, task: Task, max_fits: int | None, max_time: float | None, seed: int, n_jobs: int
) -> Tuned:
    """Hold out a fifth of the rows, and search on the others."""
    start = time.perf_counter()
    splitter = StratifiedKFold if task.kind == "classification" else KFold
    cv = splitter(FOLDS, shuffle=True, random_state=seed)
    train, test = next(cv.split(task.X, task.y))  # Unlike train_test_split, it takes a lone class.
    X, y = task.X.iloc[train], task.y.iloc[train]

    def test_score(fitted: Any) -> float:
        return float(task.scorer(fitted, task.X.iloc[test], task.y.iloc[test]))

    with threadpool_limits(1 if X.size < _SMALL_TABLE else None):
        common = {"scoring": task.scorer, "cv": cv, "n_jobs": n_jobs}
        untuned_score = float(cross_val_score(pipeline, X, y, error_score="raise", **common).mean())
        if not np.isfinite(untuned_score):
            raise ValueError(f"{task.scoring} is not defined on every fold. Try another --scoring.")
        untuned = clone(pipeline).fit(X, y)
        search = DFOSearchCV(
            pipeline,
            max_fits=max_fits,
            max_time=max_time and max(max_time - (time.perf_counter() - start), _LEAST_SECONDS),
            refit=False,
            random_state=seed,
            verbose=int(sys.stderr.isatty()),
            **common,
        )
        interrupted = False
        try:
            search.fit(X, y)
        except KeyboardInterrupt:
            if not hasattr(search, "cv_results_"):
                raise
            interrupted = True
        if getattr(search, "best_score_", -np.inf) > untuned_score:
            params, score = search.best_params_, float(search.best_score_)
            best = clone(pipeline).set_params(**params).fit(X, y)
        else:
            note("Nothing scored above the untuned settings. A larger budget may find something.")
            params = {name: pipeline.get_params()[name] for name in search.cv_results_["params"][0]}
            best, score = untuned, untuned_score
        scores = score, test_score(best), untuned_score, test_score(untuned)
    return Tuned(best, params, *scores, search.n_fits_, len(train), len(test), interrupted)
