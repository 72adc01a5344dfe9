"""A weighted average of fitted models."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, softmax
from sklearn.base import BaseEstimator, is_classifier
from sklearn.ensemble import (
    ExtraTreesClassifier,
    ExtraTreesRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.linear_model import LogisticRegression, Ridge

from dfo_tune.types import Array
from dfo_tune_sklearn.auto.calibration import Calibration
from dfo_tune_sklearn.auto.encoding import Features
from dfo_tune_sklearn.auto.objectives import TargetScale
from dfo_tune_sklearn.auto.target_encoding import Encoded
from dfo_tune_sklearn.auto.views import View, Views
from dfo_tune_sklearn.boosting.booster import both_classes

Link = Calibration | TargetScale  # From a model's outputs to probabilities or the working scale.
_FORESTS = ExtraTreesClassifier, ExtraTreesRegressor, RandomForestClassifier, RandomForestRegressor


@dataclass
class Member:
    """A fitted model. One without `views` reads the encoded table as it is."""

    model: Any
    link: Link
    view: View = "plain"
    views: Views | None = None


@dataclass
class Constant:
    """Predicts the same value, or the same probabilities, for every row."""

    value: Array

    def predict(self, X: Any) -> Array:
        return np.full((len(X), *self.value.shape), self.value)


class Ensemble(BaseEstimator):
    """Averages its members' values or calibrated probabilities. It is built fitted.

    Parameters
    ----------
    link : Calibration or TargetScale
        It is applied to the average.
    doubt : float
        The share of the probability that is spread over all classes.
    """

    def __init__(self, members: list[Member], weights: Array, link: Link, doubt: float = 0) -> None:
        self.members = members
        self.weights = weights
        self.link = link
        self.doubt = doubt

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "calibrations" in state:  # From release 0.2, whose members are pipelines.
            *links, link = (Calibration(*row) for row in state.pop("calibrations"))
            link = link._replace(factors=state.pop("class_factors"))
            state |= {"members": list(map(Member, state["members"], links)), "link": link}
        super().__setstate__(state)

    def average(self, rows: Features) -> Array:
        encoded: dict[Views, Encoded] = {}
        inputs: dict[tuple[Views | None, View], Any] = {(None, "plain"): rows.matrix}
        total: Any = 0.0
        for member, weight in zip(self.members, self.weights, strict=True):
            views, view = member.views, member.view
            if views is not None and (views, view) not in inputs:
                if views not in encoded:
                    encoded[views] = views.encoding.transform(rows.matrix)
                inputs[views, view] = views.show(view, rows, encoded[views])
            total = total + weight * member.link(outputs_of(member.model, inputs[views, view]))
        return self.adjust(total)

    def adjust(self, average: Array) -> Array:
        """Calibrate an average, and keep probabilities from zero."""
        values = self.link(average)
        return (1 - self.doubt) * values + self.doubt / values.shape[-1]


def outputs_of(model: Any, X: Any) -> Array:
    """Give a classifier's probabilities or the nearest thing that it has, or a regressor's values.

    The usual models are asked below their checks of the input, which dwarf one row's work.
    """
    if type(model) in _FORESTS:
        X = np.ascontiguousarray(X, np.float32)
        mean: Any = sum(each.tree_.predict(X) for each in model.estimators_) / len(
            model.estimators_
        )
        return mean if hasattr(model, "classes_") else mean[:, 0]
    if type(model).__module__ == "lightgbm.sklearn":
        values = model.booster_.predict(X, num_threads=model.n_jobs)
        return both_classes(values) if hasattr(model, "predict_proba") else values
    if type(model).__module__ == "catboost.core":
        predict = getattr(model, "predict_proba", model.predict)
        return predict(X, thread_count=model.get_param("thread_count"))
    if type(model) is Ridge:
        return X @ model.coef_.astype(float) + model.intercept_
    if type(model) is LogisticRegression:
        return _from_margins(X @ model.coef_.T.astype(float) + model.intercept_)
    if hasattr(model, "predict_proba"):
        return np.asarray(model.predict_proba(X), float)
    if not hasattr(model, "classes_") or not is_classifier(model):
        return np.asarray(model.predict(X), float)
    if not hasattr(model, "decision_function"):
        return np.eye(len(model.classes_))[model.predict(X)]
    return _from_margins(model.decision_function(X).reshape(X.shape[0], -1))


def _from_margins(margins: Array) -> Array:
    return both_classes(expit(margins[:, 0])) if margins.shape[1] == 1 else softmax(margins, axis=1)
