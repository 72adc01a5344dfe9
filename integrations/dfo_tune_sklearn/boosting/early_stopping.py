"""A user's own early stopping, whose validation rows must pass through a pipeline's prefix."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.model_selection import train_test_split

from dfo_tune.types import Indices
from dfo_tune_sklearn import private
from dfo_tune_sklearn.boosting.booster import is_stopping_callback
from dfo_tune_sklearn.boosting.libraries import find_booster
from dfo_tune_sklearn.pipelines import apply_prefix, fit_prefix, last_step

_HELD_OUT = 0.1  # As in scikit-learn's own boosters.
_ROWS_COMPARED = 1000


def stops_early(model: Any, fit_params: Mapping[str, Any]) -> bool:
    """Say whether a model ends in a booster that the user has told to stop early."""
    path, last = last_step(model)
    booster = find_booster(last)
    own = {name.removeprefix(path): value for name, value in fit_params.items()}
    return booster is not None and booster.stops_early(own)


def fit_with_early_stopping(model: Any, X: Any, y: Any, params: dict[str, Any]) -> None:
    """Fit with the user's validation rows, or else with a tenth of the rows held out."""
    path, last = last_step(model)
    booster = find_booster(last)
    assert booster is not None
    if any(name.removeprefix(path) in ("eval_set", "eval_X") for name in params):
        data = fit_prefix(model, X, y, params)
        extra = _passed_through(model, X, data.X, data.params)
    else:
        kept, held = _hold_out(y, booster.classifies)
        own = private.check_method_params(X, params=params, indices=kept)
        X_kept, y_kept = private.take_rows(model, X, y, kept)
        data = fit_prefix(model, X_kept, y_kept, own)
        X_held, y_held = private.take_rows(model, X, y, held)
        given = private.check_method_params(X, params=params, indices=held)
        weights = given.get(f"{path}sample_weight", given.get("sample_weight"))
        extra = booster.validation_params(apply_prefix(model, X_held), y_held, weights)
        extra = {name: value for name, value in extra.items() if name not in data.params}
    if "callbacks" in data.params:  # They remember the best round, and threads would share them.
        extra["callbacks"] = [
            deepcopy(each) if is_stopping_callback(each) else each
            for each in data.params["callbacks"]
        ]
    last.fit(data.X, data.y, **(data.params | extra))


def _hold_out(y: Any, classifies: bool) -> tuple[Indices, Indices]:
    rows = np.arange(len(y))
    if not classifies or np.ndim(y) > 1:
        kept, held = train_test_split(rows, test_size=_HELD_OUT, random_state=0)
        return np.sort(kept), np.sort(held)
    # Every tenth row of each class, but never its first, so that no class leaves the training rows.
    shuffled = np.random.default_rng(0).permutation(rows)
    labels = np.unique(np.asarray(y)[shuffled], return_inverse=True)[1]
    others = np.delete(rows, np.unique(labels, return_index=True)[1])
    held = shuffled[others[labels[others].argsort(kind="stable")][:: round(1 / _HELD_OUT)]]
    return np.delete(rows, held), np.sort(held)


def _passed_through(
    model: Any, raw: Any, transformed: Any, params: dict[str, Any]
) -> dict[str, Any]:
    """Give the user's validation sets as the last step must see them."""

    def prepare(X: Any) -> Any:
        return X if _is_transformed(X, raw, transformed) else apply_prefix(model, X)

    if getattr(model, "transform_input", None) or raw is transformed:
        return {}
    if (given := params.get("eval_X")) is not None:
        return {
            "eval_X": tuple(map(prepare, given)) if isinstance(given, tuple) else prepare(given)
        }
    sets = params["eval_set"] if isinstance(params["eval_set"], list) else [params["eval_set"]]
    return {"eval_set": [(prepare(e[0]), e[1]) if isinstance(e, tuple) else e for e in sets]}


def _is_transformed(X: Any, raw: Any, transformed: Any) -> bool:
    """Say whether rows look like the prefix's output, as `RandomizedSearchCV` needs them to be."""
    if np.shape(X)[1:] != np.shape(transformed)[1:]:
        return False
    if np.shape(X)[1:] != np.shape(raw)[1:]:
        return True
    return _distance(X, transformed) < _distance(X, raw) / 2


def _distance(X: Any, reference: Any) -> float:
    """Give how far the columns' quartiles lie from a reference's, in its own deviations."""
    try:
        ours, theirs = (_numbers(each) for each in (X, reference))
    except (TypeError, ValueError):  # One of them holds text.
        return np.inf
    gaps = np.subtract(*(np.nanquantile(each, [0.25, 0.75], axis=0) for each in (ours, theirs)))
    return float(np.nanmean(np.log1p(np.abs(gaps) / (np.nanstd(theirs, axis=0) + 1e-12))))


def _numbers(X: Any) -> Any:
    n_rows = np.shape(X)[0]
    rows = private.index_rows(X, np.arange(0, n_rows, n_rows // _ROWS_COMPARED + 1))
    return np.asarray(rows.toarray() if sparse.issparse(rows) else rows, float)
