"""Every private use of scikit-learn, the boosters and MLflow, so that a release breaks one file.

`DFOSearchCV` also calls four inherited methods: `_get_scorers`, `_get_routed_params_for_fit`,
`_check_refit_for_multimetric` and `_select_best_index`.
"""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import _fit_context as fit_context
from sklearn.metrics._scorer import _MultimetricScorer as MultimetricScorer
from sklearn.metrics._scorer import _PassthroughScorer, _Scorer
from sklearn.model_selection._search import BaseSearchCV
from sklearn.model_selection._search import _yield_masked_array_for_each_param as param_columns
from sklearn.model_selection._validation import _score
from sklearn.utils import _safe_indexing as index_rows
from sklearn.utils._array_api import device, get_namespace
from sklearn.utils._param_validation import Interval
from sklearn.utils.metaestimators import _safe_split as take_rows
from sklearn.utils.validation import _check_method_params as check_method_params
from sklearn.utils.validation import _check_sample_weight as check_sample_weight
from sklearn.utils.validation import _num_samples as count_rows

__all__ = [
    "BaseSearchCV",
    "Interval",
    "MultimetricScorer",
    "callback_tasks",
    "check_method_params",
    "check_sample_weight",
    "count_rows",
    "fit_context",
    "index_rows",
    "named_scorers",
    "param_columns",
    "take_rows",
]


def named_scorers(scorer: Any) -> Any:
    """Give the dict inside a scorer of several metrics, and any other scorer as it is."""
    return scorer._scorers if isinstance(scorer, MultimetricScorer) else scorer


def reads_predictions(scorer: Any) -> bool:
    """Say whether a scorer uses a model's predictions alone. A plain callable may use anything."""
    named = named_scorers(scorer)
    scorers = named.values() if isinstance(named, dict) else [named]
    return all(type(each) in (_Scorer, _PassthroughScorer) for each in scorers)


def metric_name(scorer: Any, own: str) -> str:
    """Give the name of the scikit-learn metric behind a scorer, or `own` for a model's `score`."""
    if isinstance(scorer, _PassthroughScorer):
        return own
    plain = isinstance(scorer, _Scorer) and scorer._kwargs.keys() <= {"labels", "alpha"}
    theirs = plain and getattr(scorer._score_func, "__module__", "").startswith("sklearn.")
    return scorer._score_func.__name__ if theirs else ""


def scorer_takes_weights(scorer: Any) -> bool:
    return "sample_weight" in metric_options(scorer)


def metric_options(scorer: Any) -> dict[str, Any]:
    """Give each argument of a scorer's metric, with the value that it gets."""
    parameters = inspect.signature(getattr(scorer, "_score_func", scorer)).parameters
    return {name: each.default for name, each in parameters.items()} | given_options(scorer)


def given_options(scorer: Any) -> dict[str, Any]:
    """Give the metric's arguments that `make_scorer` was given."""
    return getattr(scorer, "_kwargs", {})


def with_options(scorer: Any, **options: Any) -> Any:
    """Give a scorer whose metric gets further arguments."""
    twin = copy(scorer)
    twin._kwargs = scorer._kwargs | options
    return twin


def strict_scorer(scorer: Any) -> Any:
    """Give a scorer that raises if any of its metrics does."""
    if isinstance(scorer, MultimetricScorer):
        return MultimetricScorer(scorers=scorer._scorers, raise_exc=True)
    return scorer


def is_own_score(scorer: Any) -> bool:
    """Say whether a scorer only calls the model's `score`."""
    return isinstance(scorer, _PassthroughScorer)


def indices_for(X: Any, rows: Any) -> Any:
    """Give a split's rows in the array library and on the device of `X`."""
    if rows is None:
        return None
    return get_namespace(X)[0].asarray(rows, device=device(X))


def score(
    model: Any, X: Any, y: Any, scorer: Any, params: Mapping[str, Any], raising: bool = True
) -> Any:
    """Score a model. One of several scorers may fail, if they were made to, without the others."""
    lenient = not (scorer._raise_exc if isinstance(scorer, MultimetricScorer) else raising)
    return _score(model, X, y, scorer, params, math.nan if lenient else "raise")


def before_each_round(booster: Any, hook: Callable[[int], None]) -> None:
    """Make an unfitted `HistGradientBoosting*` tell a hook how many rounds it has finished.

    It has no callback, and a warm start bins the data again and reseeds `max_features`. But each
    round begins by asking the loss for its gradient.
    """
    make_loss = booster._get_loss

    def watched_loss(sample_weight: Any) -> Any:
        loss = make_loss(sample_weight)
        name = "gradient" if loss.constant_hessian else "gradient_hessian"
        gradient = getattr(loss, name)

        def watched_gradient(**arrays: Any) -> Any:
            hook(booster.n_iter_)
            return gradient(**arrays)

        setattr(loss, name, watched_gradient)
        return loss

    booster._get_loss = watched_loss


def stop_watching(booster: Any) -> None:
    """Undo `before_each_round`."""
    del booster._get_loss
    vars(booster).pop("_in_fit", None)  # A fit that was broken off would leave it set.
    for name in ("gradient", "gradient_hessian"):
        vars(getattr(booster, "_loss", booster)).pop(name, None)


def histogram_margins(booster: Any, X: Any) -> Callable[[int], Any]:
    """Give a function from rounds to a growing `HistGradientBoosting*`'s raw predictions."""
    X, done = booster._preprocess_X(X, reset=False), 0
    total = np.zeros((len(X), booster.n_trees_per_iteration_), order="F")
    total += booster._baseline_prediction

    def margins(rounds: int) -> Any:
        nonlocal done
        trees, done = booster._predictors[done:rounds], rounds
        booster._predict_iterations(X, trees, total, is_binned=False, n_threads=1)
        return total.copy()

    return margins


def keep_histogram_rounds(booster: Any, rounds: int) -> None:
    del booster._predictors[rounds:]


def from_margins(booster: Any, margins: Any) -> Any:
    """Give the probabilities or the values that a scikit-learn booster's raw predictions mean."""
    if hasattr(booster, "classes_"):
        return booster._loss.predict_proba(margins)
    return booster._loss.link.inverse(margins.ravel())


def lightgbm_matrix(booster: Any, X: Any) -> Any:
    """Give the array into which each of a LightGBM booster's predictions would turn a frame."""
    from lightgbm.basic import _data_from_pandas

    if not isinstance(X, pd.DataFrame):
        return X
    return _data_from_pandas(X, "auto", "auto", booster.pandas_categorical)[0]


def keep_lightgbm_rounds(model: Any, rounds: int) -> None:
    model._Booster.model_from_string(model._Booster.model_to_string(num_iteration=rounds))


def keep_xgboost_rounds(model: Any, rounds: int) -> None:
    model._Booster = model._Booster[:rounds]


def is_within_autologging(utilities: Any) -> bool:
    """Say whether MLflow is logging an outer fit, or has been told to pause."""
    return utilities._AUTOLOGGING_GLOBALLY_DISABLED or utilities._has_active_training_session()


@contextmanager
def callback_tasks(search: Any, X: Any, y: Any, n_fits: int | None) -> Iterator[Callable[[], None]]:
    """Report a search to the callbacks of scikit-learn 1.9 and later, as a task for each fit."""
    if not getattr(search, "_skl_callbacks", None):
        yield lambda: None
        return

    def report_fit() -> None:
        task = root.subcontext(task_name="candidate-split-evaluation")
        task.call_on_fit_task_begin(estimator=search).call_on_fit_task_end(estimator=search)

    root = search._init_callback_context(max_subtasks=n_fits)
    root.call_on_fit_task_begin(estimator=search, X=X, y=y)
    yield report_fit
    root.call_on_fit_task_end(estimator=search, X=X, y=y)
