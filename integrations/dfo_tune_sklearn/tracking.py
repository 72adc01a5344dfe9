"""One MLflow run for a search, where autologging would make one for each of its fits."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

from dfo_tune_sklearn import private

_FLAVORS = "sklearn", "lightgbm", "xgboost"


@contextmanager
def one_tracked_run(search: Any) -> Iterator[None]:
    """Go around a search's fits, and log the `best_score_` and `best_params_` that they leave."""
    mlflow = sys.modules.get("mlflow")
    autologging: Any = sys.modules.get("mlflow.utils.autologging_utils")
    logged = [f for f in _FLAVORS if autologging and not autologging.autologging_is_disabled(f)]
    if not (mlflow and logged) or private.is_within_autologging(autologging):
        yield
        return
    option, active = partial(autologging.get_autologging_config, logged[0]), mlflow.active_run()
    run = nullcontext() if active else mlflow.start_run(tags=option("extra_tags"))
    with run, autologging.disable_autologging():
        yield
        try:
            if not (active and option("exclusive")):
                _log(mlflow, search, option("log_models"))
        except Exception as error:  # As in autologging itself, the fit must not be lost.
            warnings.warn(f"MLflow could not log the search: {error}", stacklevel=5)


def _log(mlflow: Any, search: Any, log_model: bool) -> None:
    """Log under the names that MLflow gives to the results of `RandomizedSearchCV`."""
    mlflow.set_tag("estimator_name", type(search).__name__)
    if hasattr(search, "best_score_"):
        mlflow.log_metric("best_cv_score", search.best_score_)
    best = {f"best_{name}": value for name, value in getattr(search, "best_params_", {}).items()}
    mlflow.log_params(search.get_params(deep=False) | best)
    if log_model and hasattr(search, "predict"):
        mlflow.sklearn.log_model(search, name="model", serialization_format="cloudpickle")
