"""The model of a table: an estimator, or a function of a DataFrame or a NumPy array."""

import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dfo_tune.types import Array
from dfo_tune_attack.outputs import SUM_ERROR, contradiction, guess_kind

Labels = np.ndarray[Any, Any]

_SMALLEST_CHANCE = 1e-4  # Is added to each, since a forest's may be zero.
_CERTAIN = 1e4  # Stands in for an infinite logit.


class TensorFunctionError(Exception):
    """The function takes no table, but may take its numbers as a tensor."""


class TablePrediction(NamedTuple):
    """Predicted classes, and a logit for each class unless only labels are seen."""

    labels: Labels
    scores: Array | None


def takes_table(model: Any, x: Any) -> bool:
    if not callable(model):
        return True
    if not isinstance(x, pd.DataFrame):
        return False
    if sys.modules.get("torch") is None or not _is_numeric(x):
        return True
    from dfo_tune_attack.tensors.model.modules import Modules

    return not Modules(model).any


class TableModel:
    """Calls a model in the way that it takes.

    Attributes
    ----------
    classes : ndarray or None
        Those of its scores' columns, or of an estimator, once they are known.
    separate_labels : bool
        Whether its labels come from another call than its scores, and so may disagree with them.
    queries : int
        The rows that it has been given.
    """

    def __init__(self, model: Any, kind: str | None, *, scores: bool) -> None:
        self._owner = getattr(model, "__self__", model)
        self._kind, self._wants_scores, self._as_array, self.queries = kind, scores, False, 0
        self._function = self._predict = model
        if not callable(model):
            _check_classifier(model)
            # The predict of XGBoost's own Booster takes only a DMatrix.
            self._function = self._predict = getattr(model, "inplace_predict", model.predict)
        self.classes: Labels | None = None
        if hasattr(self._owner, "classes_"):
            self.classes = np.asarray(self._owner.classes_)
            if not callable(model):
                self._function, self._kind = _scoring_method(model, scores)
        self.separate_labels = self._function != self._predict

    def choose_format(self, row: pd.DataFrame) -> None:
        """Try one row as a DataFrame, and if the model objects as an array."""
        errors = []
        for as_array in (False, True):
            self._as_array = as_array
            with warnings.catch_warnings():
                if not self._as_array:  # A model that was fitted on arrays would warn every time.
                    warnings.filterwarnings("error", "X has feature names")
                try:
                    self._call(self._function, row)
                    return
                except Exception as error:
                    errors.append(error)
        if self._function is self._predict and _is_numeric(row) and "torch" in sys.modules:
            raise TensorFunctionError
        raise ValueError(
            f"The model failed on a row of x. As a DataFrame: {errors[0]!r:.300}. As an array: "
            f"{errors[1]!r:.300}. Give x with the columns that it takes."
        ) from errors[0]

    def __call__(self, frame: pd.DataFrame) -> TablePrediction:
        matrix = self._matrix(self._function, frame)
        self._kind = self._kind or guess_kind(matrix)
        if self._kind == "labels":
            return TablePrediction(_as_labels(matrix), None)
        scores = self._logits(matrix.astype(float))
        if self.classes is None:
            self.classes = np.arange(scores.shape[1])
        if scores.shape[1] != len(self.classes):
            raise ValueError(
                f"The model gave scores for {scores.shape[1]} classes, but has "
                f"{len(self.classes)}. Make it give one for each, or use feedback='labels'."
            )
        return TablePrediction(
            self.classes[scores.argmax(1)], scores if self._wants_scores else None
        )

    def labels(self, frame: pd.DataFrame) -> Labels:
        """Give the labels that a user of the model gets."""
        if self.separate_labels:
            return _as_labels(self._matrix(self._predict, frame))
        return self(frame).labels

    def _call(self, function: Callable[[Any], Any], frame: pd.DataFrame) -> Any:
        self.queries += len(frame)
        if not self._as_array:
            return function(frame)
        array = frame.to_numpy(copy=True)
        if array.dtype == object and _is_numeric(frame):
            array = frame.to_numpy(float, na_value=np.nan)
        return function(array)

    def _matrix(self, function: Callable[[Any], Any], frame: pd.DataFrame) -> Labels:
        output, n = self._call(function, frame), len(frame)
        matrix = np.array(output.detach().cpu() if hasattr(output, "detach") else output, ndmin=1)
        if n == 1 and matrix.ndim == 1:  # A squeeze may have removed the axis of one input.
            matrix = matrix[None]
        if len(matrix) != n or matrix.ndim > 2 or not matrix.size:
            raise ValueError(
                f"For {n} rows the model returned the shape {matrix.shape}. Make it return "
                f"({n}, classes), or ({n},) for labels or a single score."
            )
        if pd.isna(matrix).any():
            raise ValueError(
                "The model returned NaN. Mend it, or give bounds that keep rows where it works."
            )
        return matrix.reshape(n, -1)

    def _logits(self, scores: Array) -> Array:
        if self._kind == "logits":
            scores = scores.clip(-_CERTAIN, _CERTAIN) if np.isinf(scores).any() else scores
            return np.column_stack([0 * scores, scores]) if scores.shape[1] == 1 else scores
        if scores.min() < 0 or scores.max() > 1 + SUM_ERROR:
            raise contradiction("probabilities", "lie outside 0 to 1")
        if scores.shape[1] == 1:
            scores = np.column_stack([(1 - scores).clip(0), scores])
        return np.log(scores + _SMALLEST_CHANCE)


def _check_classifier(model: Any) -> None:
    from sklearn.base import BaseEstimator, is_regressor
    from sklearn.utils.validation import check_is_fitted

    name = type(model).__name__
    if isinstance(model, BaseEstimator) and not hasattr(model, "classes_"):
        if is_regressor(model):
            raise TypeError(
                f"{name} is a regressor, and attack needs classes. Give a function that makes "
                "some, such as lambda x: model.predict(x) - threshold."
            )
        with suppress(TypeError):  # It has no fit.
            check_is_fitted(model, msg=f"{name} is not fitted. Call its fit first.")


def _scoring_method(model: Any, scores: bool) -> tuple[Callable[[Any], Any], str]:
    """Prefer a decision function for two classes, since `predict` follows its sign."""
    binary = len(model.classes_) == 2
    if scores and hasattr(model, "decision_function"):  # noqa: SIM102
        if binary or not hasattr(model, "predict_proba"):
            return model.decision_function, "logits"
    if scores and hasattr(model, "predict_proba"):
        return model.predict_proba, "probabilities"
    return model.predict, "labels"


def _as_labels(matrix: Labels) -> Labels:
    if matrix.shape[1] > 1 or (matrix.dtype.kind == "f" and (matrix != matrix.round()).any()):
        raise contradiction("labels", "are not one class for each row")
    return matrix[:, 0].astype(object) if matrix.dtype.kind in "US" else matrix[:, 0]


def _is_numeric(table: pd.DataFrame) -> bool:
    return all(dtype.kind in "biuf" for dtype in table.dtypes)
