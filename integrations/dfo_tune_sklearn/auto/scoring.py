"""The user's metric: what it asks the models to train on, and its value on some rows."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.metrics import get_scorer, log_loss, make_scorer

from dfo_tune.types import Array, Indices
from dfo_tune_sklearn import private
from dfo_tune_sklearn.auto.calibration import Calibration, calibrate
from dfo_tune_sklearn.auto.decisions import best_factors
from dfo_tune_sklearn.auto.ensemble import Link
from dfo_tune_sklearn.auto.objectives import Objective, match_objective
from dfo_tune_sklearn.predictions import Predictions, PredictionScorer, loss_of, reads_only_labels

_LEAST_CASES = 2000  # In which a confusion matrix is spelled out, for a scorer without weights.


@dataclass(frozen=True)
class Metric:
    """A scorer, and what follows from it.

    Attributes
    ----------
    criterion : scorer
        The one by which models are tuned and mixed. For a score of decisions it is the log loss.
    positive : int
        The positive class's column, where there are two.
    """

    scorer: Any
    criterion: Any
    classes: Any = None
    positive: int = 1
    objective: Objective = Objective()  # noqa: RUF009 (it is frozen)

    @property
    def decides(self) -> bool:
        return self.scorer is not self.criterion

    def confusion_score(self, confusion: Array) -> float:
        """Score the rows that a matrix counts, by their true and their predicted class."""
        (true, decided), counts = confusion.nonzero(), confusion[confusion != 0]
        params = {"sample_weight": counts}
        if not private.scorer_takes_weights(self.scorer):
            repeats = np.round(counts * max(_LEAST_CASES / counts.sum(), 1)).astype(int)
            true, decided, params = true.repeat(repeats), decided.repeat(repeats), {}
        scorer = PredictionScorer(self.scorer, self.classes[true], self.classes, params)
        return -loss_of(scorer(Predictions(np.eye(len(confusion))[decided])))


def read_metric(scoring: Any, y: Any, classes: Any, pos_label: Any) -> Metric:
    """Give the metric, where a classifier's `y` holds positions in `classes`."""
    if classes is None:
        scorer = get_scorer(scoring or "neg_root_mean_squared_error")

        def loss(truth: Array, guess: Array) -> float:
            try:
                return loss_of(PredictionScorer(scorer, truth, None, {})(Predictions(guess)))
            except Exception:  # If it cannot score the real rows either, that is reported.
                return math.nan

        return Metric(scorer, scorer, objective=match_objective(loss, y))
    # The log loss is told all the classes, since a fold may lack a rare one.
    options = {"greater_is_better": False, "response_method": "predict_proba"}
    proper = make_scorer(log_loss, labels=classes, **options)
    scorer = proper if scoring in (None, "neg_log_loss") else get_scorer(scoring)
    positive = _positive_class(scorer, y, classes.tolist(), pos_label)
    if len(classes) == 2 and _has_positive_class(scorer):
        scorer = private.with_options(scorer, pos_label=classes.tolist()[positive])
    return Metric(
        scorer, proper if reads_only_labels(scorer, classes) else scorer, classes, positive
    )


def _has_positive_class(scorer: Any) -> bool:
    options = private.metric_options(scorer) if private.reads_predictions(scorer) else {}
    averages = "zero_division" in options and options.get("average", "binary") != "binary"
    return "pos_label" in options and not averages


def _positive_class(scorer: Any, y: Indices, labels: list[Any], pos_label: Any) -> int:
    own = private.given_options(scorer).get("pos_label")
    if None not in (pos_label, own) and pos_label != own:
        raise ValueError(f"pos_label is {pos_label!r}, and the scorer's is {own!r}. Give only one.")
    if pos_label is not None and len(labels) > 2:
        raise ValueError(f"pos_label needs two classes, and y has {len(labels)}. Leave it out.")
    if (label := own if pos_label is None else pos_label) is not None and len(labels) == 2:
        if label not in labels:
            raise ValueError(f"pos_label={label!r} is not a class of y. Give one of {labels}.")
        return labels.index(label)
    if len(labels) > 2 or not _has_positive_class(scorer):
        return 1
    return labels.index(1) if 1 in labels else int(2 * y.sum() <= len(y))


class Judge:
    """Scores predictions for some rows. A regressor's are on the working scale.

    Attributes
    ----------
    y : ndarray
        The classes' columns, or the targets on the working scale.
    """

    def __init__(self, metric: Metric, y: Any, weights: Array | None) -> None:
        self.metric, self.weights = metric, weights
        self.y: Any = metric.objective.to_working(y)
        labels = y if metric.classes is None else metric.classes[y]

        def on_rows(scorer: Any) -> PredictionScorer:
            weighs = weights is not None and private.scorer_takes_weights(scorer)
            params = {"sample_weight": weights} if weighs else {}
            return PredictionScorer(scorer, labels, metric.classes, params, exact=False)

        self._criterion = on_rows(metric.criterion)
        self._scorer = on_rows(metric.scorer) if metric.decides else self._criterion

    def calibrate(self, outputs: Array, link: Link) -> Link:
        """Give the link under which probabilities, or a quantile's level, are true here."""
        if isinstance(link, Calibration):
            return calibrate(outputs, self.y, self.weights, biased=link.factors is not None)
        if (objective := self.metric.objective).kind != "quantile":
            return link
        weights = objective.weights(self.y, self.weights)
        return link.calibrated(outputs, self.y, weights, objective.level)

    def loss(self, values: Array) -> float:
        """Give the negated criterion."""
        values = self.metric.objective.from_working(values)
        return loss_of(self._criterion(Predictions(values)))

    def proper_loss(self, values: Array) -> float:
        """Give the loss that the models train on, which changes smoothly whatever the scorer."""
        if self.metric.classes is None:
            return self.metric.objective.loss(self.y, values, self.weights)
        return self._criterion.proper_loss(Predictions(values))

    def for_selection(self, values: Array) -> tuple[Array, Callable[[Array], tuple[float, ...]]]:
        """Give what the criterion needs of some models' predictions, and the loss of a mix of that.

        The proper loss breaks ties. The log loss needs only the true class's probability.
        """
        if private.metric_name(self.metric.criterion, "") == "log_loss":
            own = values[:, np.arange(len(self.y)), self.y].clip(np.finfo(float).eps)
            return own, lambda mix: (-float(np.average(np.log(mix), 0, self.weights)),)
        return values, lambda mix: (np.fmin(self.loss(mix), math.inf), self.proper_loss(mix))

    def factors(self, chances: Array) -> Array | None:
        """Give the factors of the best decisions, if the scorer reads decisions."""
        if not self.metric.decides:
            return None
        return best_factors(chances, self.y, self.weights, self.metric.confusion_score)

    def score(self, values: Array, factors: Array | None = None) -> float:
        values = self.metric.objective.from_working(values if factors is None else values * factors)
        return -loss_of(self._scorer(Predictions(values)))
