"""The pipelines that the command tunes."""

from typing import Any

from pandas.api.types import is_datetime64_any_dtype, is_numeric_dtype
from sklearn import clone, ensemble, linear_model, neighbors, svm
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from dfo_tune.checks import check_choice
from dfo_tune_cli.task import LearningTask
from dfo_tune_sklearn import DateFeatures

AUTO = "auto"
_MOST_CATEGORIES = 30  # The rarer ones of a column share a feature.
_MODELS = {  # A classifier and a regressor.
    "boosting": (
        ensemble.HistGradientBoostingClassifier(),
        ensemble.HistGradientBoostingRegressor(),
    ),
    "forest": (ensemble.RandomForestClassifier(), ensemble.RandomForestRegressor()),
    "linear": (linear_model.LogisticRegression(max_iter=1000), linear_model.Ridge()),
    "neighbors": (neighbors.KNeighborsClassifier(), neighbors.KNeighborsRegressor()),
    "svm": (svm.SVC(), TransformedTargetRegressor(svm.SVR(), transformer=StandardScaler())),
}


def check_model_name(model: str) -> None:
    check_choice("model", model, [AUTO, *_MODELS])


def make_pipeline(model: str, task: LearningTask, seed: int) -> Pipeline:
    """Give an untuned pipeline that takes a task's data frame."""
    estimator = clone(_MODELS[model][task.kind == "regression"])
    steps: list[tuple[str, Any]] = [("columns", _encoder(task))]
    if model != "boosting":
        steps.append(("impute", SimpleImputer(strategy="median", add_indicator=True)))
    if model in ("boosting", "forest"):
        estimator.set_params(random_state=seed)
    else:
        steps.append(("scale", StandardScaler()))
    return Pipeline([*steps, ("model", estimator)])


def _encoder(task: LearningTask) -> ColumnTransformer:
    numbers = [name for name, column in task.X.items() if is_numeric_dtype(column)]
    dates = [name for name, column in task.X.items() if is_datetime64_any_dtype(column)]
    one_hot = OneHotEncoder(
        handle_unknown="infrequent_if_exist", max_categories=_MOST_CATEGORIES, sparse_output=False
    )
    groups = [
        ("numbers", "passthrough", numbers),
        ("dates", DateFeatures(), dates),
        ("categories", one_hot, task.X.columns.drop(numbers + dates).tolist()),
    ]
    return ColumnTransformer([group for group in groups if group[2]])
