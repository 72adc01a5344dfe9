"""A user's own early stopping, and the validation rows that it needs."""

import warnings
from collections.abc import Mapping
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
from sklearn.model_selection import train_test_split

from dfo_tune.types import Indices
from dfo_tune_sklearn import private
from dfo_tune_sklearn.boosting.booster import is_stopping_callback
from dfo_tune_sklearn.boosting.libraries import find_booster
from dfo_tune_sklearn.pipelines import apply_prefix, fit_prefix, last_step

_HELD_OUT = 0.1  # As in scikit-learn's own boosters.


def stops_early(model: Any, fit_params: Mapping[str, Any]) -> bool:
    """Say whether a model ends in a booster that the user has told to stop early."""
    path, last = last_step(model)
    booster = find_booster(last)
    own = {name.removeprefix(path): value for name, value in fit_params.items()}
    return booster is not None and booster.stops_early(own)


def check_validation_rows(model: Any, fit_params: Mapping[str, Any]) -> None:
    """Warn where nobody has said whether validation rows have been through a pipeline's prefix."""
    unsaid = last_step(model)[0] and model.transform_input is None
    if unsaid and (name := _validation_name(model, fit_params)) and stops_early(model, fit_params):
        warnings.warn(
            f"{name} reaches the pipeline's last step as it is, as in RandomizedSearchCV. If its "
            f"rows are like those of X, give Pipeline(steps, transform_input=[{name!r}]), or early "
            "stopping will watch rows that the earlier steps have not transformed.",
            stacklevel=4,
        )


def _validation_name(model: Any, fit_params: Mapping[str, Any]) -> str | None:
    names = (name.removeprefix(last_step(model)[0]) for name in fit_params)
    return next((name for name in names if name in ("eval_set", "eval_X")), None)


def fit_validated(model: Any, X: Any, y: Any, params: dict[str, Any]) -> bool:
    """Fit with the user's validation rows, or else with a tenth of the rows held out.

    Say False, and leave the fit to the caller, if the model needs no such help.
    """
    path, last = last_step(model)
    booster, listed = find_booster(last), model.transform_input if path else None
    name = _validation_name(model, params)
    ours = name in (listed or ())
    if booster is None or not (ours or stops_early(model, params)):
        return False
    if ours:  # A pipeline takes no list of pairs, and nothing at all without metadata routing.
        model.transform_input = [each for each in listed or () if each != name] or None
    if name:
        data = fit_prefix(model, X, y, params)
        extra = {name: _transformed(model, name, data.params[name])} if ours else {}
    else:
        kept, held = _hold_out(y, booster.classifies)
        own = private.check_method_params(X, params=params, indices=kept)
        X_kept, y_kept = private.take_rows(model, X, y, kept)
        data = fit_prefix(model, X_kept, y_kept, own)
        X_held, y_held = private.take_rows(model, X, y, held)
        given = private.check_method_params(X, params=params, indices=held)
        weights = given.get(f"{path}sample_weight", given.get("sample_weight"))
        extra = booster.validation_params(apply_prefix(model, X_held), y_held, weights)
        extra = {key: value for key, value in extra.items() if key not in data.params}
    if "callbacks" in data.params:  # They remember the best round, and threads would share them.
        extra["callbacks"] = [
            deepcopy(each) if is_stopping_callback(each) else each
            for each in data.params["callbacks"]
        ]
    last.fit(data.X, data.y, **(data.params | extra))
    if ours:
        model.transform_input = listed
    return True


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


def _transformed(model: Any, name: str, given: Any) -> Any:
    """Pass an `eval_set`'s pairs, or the one or more tables of an `eval_X`, through the prefix."""
    if name == "eval_set":
        pairs = given if isinstance(given, list) else [given]
        return [(apply_prefix(model, X), y) for X, y in pairs]
    transform = partial(apply_prefix, model)
    return tuple(map(transform, given)) if isinstance(given, tuple) else transform(given)
