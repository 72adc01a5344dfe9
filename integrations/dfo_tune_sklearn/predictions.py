"""Scores of predictions that are already made, as of a booster's stages or an ensemble's mixes."""

import math
from collections.abc import Callable, Mapping
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.stats import rankdata
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.metaestimators import available_if

from dfo_tune.types import Array
from dfo_tune_sklearn import private

Scores = float | dict[str, float]
Formula = Callable[..., float]  # Of targets, predictions, weights and perhaps a quantile's alpha.
# A formula this close to its scorer differs by rounding alone, in each precision.
_DOUBLE_ROUNDING, _SINGLE_ROUNDING = 1e-11, 1e-5


class Predictions(NamedTuple):
    """A regressor's values, or a classifier's probabilities and any `decision_function`."""

    values: Array
    margins: Array | None = None


def log_loss(y: Any, chances: Array, weights: Array | None) -> float:
    """Give the log loss, where `y` holds the classes' columns."""
    tiny = np.finfo(chances.dtype).eps
    return -float(
        np.average(np.log(chances[np.arange(len(y)), y].clip(tiny, 1 - tiny)), 0, weights)
    )


def squared_error(y: Any, values: Array, weights: Array | None) -> float:
    return float(np.average((y - values) ** 2, 0, weights))


def pinball_loss(y: Any, values: Array, weights: Array | None, alpha: float = 0.5) -> float:
    errors = y - values
    return float(np.average(errors * (alpha - (errors < 0)), 0, weights))


def _squared_log_error(y: Any, values: Array, weights: Array | None) -> float:
    return squared_error(np.log1p(y), np.log1p(values), weights) if values.min() > -1 else math.nan


def _r2(y: Any, values: Array, weights: Array | None) -> float:
    variance = squared_error(y, np.average(y, 0, weights), weights)
    return 1 - squared_error(y, values, weights) / variance if variance else math.nan


def _accuracy(y: Any, chances: Array, weights: Array | None) -> float:
    return float(np.average(chances.argmax(axis=1) == y, 0, weights))


def _roc_auc(y: Any, chances: Array, weights: Array | None) -> float:
    n_positive, n_negative = int(np.sum(y == 1)), int(np.sum(y == 0))
    if weights is not None or chances.shape[1] != 2 or not n_positive * n_negative:
        return math.nan
    ranks = rankdata(chances[:, 1])[y == 1].sum()
    return float(ranks - n_positive * (n_positive + 1) / 2) / (n_positive * n_negative)


_FORMULAS: dict[str, Formula] = {
    "accuracy_score": _accuracy,
    "log_loss": lambda *data: -log_loss(*data),
    "mean_absolute_error": lambda *data: -2 * pinball_loss(*data),
    "mean_pinball_loss": lambda *data, **level: -pinball_loss(*data, **level),
    "mean_squared_error": lambda *data: -squared_error(*data),
    "mean_squared_log_error": lambda *data: -_squared_log_error(*data),
    "r2_score": _r2,
    "roc_auc_score": _roc_auc,
    "root_mean_squared_error": lambda *data: -math.sqrt(squared_error(*data)),
    "root_mean_squared_log_error": lambda *data: -math.sqrt(_squared_log_error(*data)),
}


class PredictionScorer:
    """Scores many predictions for the same rows.

    A scorer spends a millisecond checking its input. The usual metrics therefore have formulas
    here, which take over once they have given the scorer's own result.

    Parameters
    ----------
    scorer : scorer
        One that reads predictions alone; see `private.reads_predictions`.
    classes : ndarray or None
        The classes of the probabilities' columns, or None for a regressor.
    params : mapping
        The scorer's keyword arguments for these rows.
    exact : bool
        Whether to round as the scorer does when predictions are in single precision.
    """

    def __init__(
        self, scorer: Any, y: Any, classes: Any, params: Mapping[str, Any], exact: bool = True
    ) -> None:
        self._tolerance = _DOUBLE_ROUNDING if exact else _SINGLE_ROUNDING
        self._scorer, self._y, self._classes, self._params = scorer, y, classes, params
        weights = params.get("sample_weight")
        self._weights = None if weights is None else np.asarray(weights, float)
        if classes is None:
            self._targets = np.ravel(y).astype(float)
        else:
            order = np.argsort(classes)
            self._targets = order.take(np.searchsorted(classes[order], np.ravel(y)), mode="clip")
        own = "r2_score" if classes is None else "accuracy_score"
        known = classes is None or np.array_equal(classes[self._targets], np.ravel(y))
        self._formula = _FORMULAS.get(private.metric_name(scorer, own)) if known else None
        self._level = {k: v for k, v in private.given_options(scorer).items() if k == "alpha"}
        self._verified = False

    def __call__(self, predictions: Predictions) -> Scores:
        if self._formula is None:
            return self._ask_scorer(predictions)
        score = float(
            self._formula(self._targets, predictions.values, self._weights, **self._level)
        )
        if self._verified:
            return score
        expected = self._ask_scorer(predictions)
        assert isinstance(expected, float)
        self._verified = math.isclose(score, expected, rel_tol=self._tolerance)
        self._formula = self._formula if self._verified else None
        return expected

    def take(self, rows: Any) -> Self:
        """Give the scorer of some of the rows, which have no weights. It keeps a proven formula."""
        part = copy(self)
        part._y, part._targets = self._y[rows], self._targets[rows]
        return part

    def proper_loss(self, predictions: Predictions) -> float:
        """Give the log loss or the squared error, which changes smoothly whatever the scorer."""
        loss = squared_error if self._classes is None else log_loss
        return loss(self._targets, predictions.values, self._weights)

    def _ask_scorer(self, predictions: Predictions) -> Scores:
        model = (
            _FixedRegressor(predictions)
            if self._classes is None
            else _FixedClassifier(predictions, self._classes)
        )
        return plain_scores(private.score(model, None, self._y, self._scorer, self._params))


def score_stage(
    scorers: list[PredictionScorer], predictions: list[Predictions]
) -> tuple[list[Scores], float]:
    """Give each scorer's scores of its own predictions, and the first one's proper loss."""
    scores = [scorer(each) for scorer, each in zip(scorers, predictions, strict=True)]
    return scores, scorers[0].proper_loss(predictions[0])


def reads_only_labels(scorer: Any, classes: Any) -> bool:
    """Say whether a scorer can do without probabilities."""
    try:
        scorer(_FixedDecisions(Predictions(np.eye(len(classes))), classes), None, classes)
    except Exception:
        return False
    return True


def is_one_target(y: Any) -> bool:
    """Say whether `y` is one column."""
    try:
        return y is not None and tuple(np.shape(y)[1:]) in ((), (1,))
    except ValueError:  # Each row has a sequence of labels, of any length.
        return False


def loss_of(scores: Scores, metric: str | None = None) -> float:
    """Give the negated score that is optimized: of several, the named one or else the first."""
    if isinstance(scores, dict):
        return -scores.get(metric or "", next(iter(scores.values())))
    return -scores


def score_list(scores: Scores) -> list[float]:
    """Give one score or several, in the order of their names."""
    return [scores[name] for name in sorted(scores)] if isinstance(scores, dict) else [scores]


def plain_scores(scores: Any) -> Scores:
    if isinstance(scores, dict):
        return {str(name): float(score) for name, score in scores.items()}
    return float(scores)


class _FixedRegressor(RegressorMixin, BaseEstimator):
    def __init__(self, predictions: Predictions) -> None:
        self.predictions = predictions

    def predict(self, X: Any) -> Array:
        return self.predictions.values


class _FixedDecisions(ClassifierMixin, BaseEstimator):
    def __init__(self, predictions: Predictions, classes: Any) -> None:
        self.predictions, self.classes = predictions, classes

    @property
    def classes_(self) -> Any:
        return self.classes

    def predict(self, X: Any) -> Any:
        return self.classes[self.predictions.values.argmax(axis=1)]


class _FixedClassifier(_FixedDecisions):
    def predict_proba(self, X: Any) -> Array:
        return self.predictions.values

    @available_if(lambda self: self.predictions.margins is not None)
    def decision_function(self, X: Any) -> Array | None:
        return self.predictions.margins
