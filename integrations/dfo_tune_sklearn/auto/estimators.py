"""`DFOClassifier` and `DFORegressor`: from a table to a tuned ensemble."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from dfo_tune.types import Array
from dfo_tune_sklearn.auto.scoring import Metric
from dfo_tune_sklearn.auto.search import Answer
from dfo_tune_sklearn.auto.table_model import PLAIN_CONFIG, TableModel
from dfo_tune_sklearn.tables.categories import match_spellings

_SHARED = """

    It takes a data frame as it is: numbers, categories, free text, dates and missing values. It
    shares the time between model families, trains and tunes each for the scorer, and returns a
    weighted ensemble that was chosen from out-of-fold predictions. The extra `boost` adds LightGBM,
    XGBoost and CatBoost.

    Parameters
    ----------
    max_time : float or None, default=60
        Seconds for all of `fit`. With None, `max_fits` is the only limit.
    scoring : str or callable, optional
        A scikit-learn scorer that reads predictions. The default is the log loss for classes, and
        the root mean squared error for numbers.{parameters}
    cv : int, splitter or iterable of splits, optional
        By default five shuffled folds, or a single split if the table is large for the time.
    models : list, optional
        Some of "lightgbm", "xgboost", "catboost", "boosting" (scikit-learn's), "forest",
        "extra_trees", "linear", "sparse", "kernel", "mlp" and "neighbors". An entry may also be an
        estimator, or a pair of an estimator and a dict of ranges. By default, the families that are
        installed and suit the table.
    max_fits : int, default=2000
        The most fits, each of a candidate on a split. Without `max_time`, a seed repeats the run.
    kinds : dict, optional
        Some columns' names, each with "number", "date", "category" or "text". The others' kinds
        follow from their types and values.
    decimal : {".", ","}, optional
        The decimal mark of numbers in text, where a column does not show it.
    dates : {"day-first", "month-first", "year-first"}, optional
        The order in dates such as 01/02/03, likewise.
    n_jobs : int, optional
        The cores to use; -1 for all. The default is one.
    checkpoint : path, optional
        A file that records each fit. The same search resumes from it, also with a larger budget.
    progress : bool, default=False
        Whether to show a progress bar.
    random_state : int or RandomState, optional
        Seeds the splits, the models and the search.

    Attributes
    ----------
    leaderboard_ : DataFrame
        A row for each candidate, with its `model`, out-of-fold `score`, `weight` in the ensemble,
        `n_splits_scored`, `fit_time`, `params` and `number` in the search's order. Those with every
        split come first, best first. The models "untuned" and "constant" are the baselines.
    best_score_ : float
        The ensemble's score on the out-of-fold predictions, which is no less than a baseline's. It
        is optimistically biased, because the same predictions selected the ensemble.
    best_params_ : dict
        The `model` and the settings of the member with the greatest weight.
    oof_predictions_ : ndarray
        The ensemble's value or probabilities for each training row, from models that did not see
        it. It is NaN where no split held the row out, and is not saved or pickled.
    diagnostics_ : list of dict
        The columns that may make the score too good. A warning names each.
    kinds_ : dict
        How each column is read, as in `kinds`.
    n_fits_, n_splits_, n_features_in_, feature_names_in_
        As in `DFOSearchCV`.
"""
_POS_LABEL = """
    pos_label : label, optional
        The positive one of two classes. For a scorer such as "f1" the default is the scorer's own,
        or 1, or else the rarer class. For others it is the second of `classes_`."""


@dataclass(eq=False, repr=False, kw_only=True)
class DFOClassifier(ClassifierMixin, TableModel):
    __doc__ = f"""Find the best classifier for a table in the time given.\
{_SHARED.replace("{parameters}", _POS_LABEL)}\
    classes_ : ndarray
        The labels, in the order of `predict_proba`'s columns.
    pos_label_, threshold_
        With two classes, `predict` gives the first where its probability is above the second. That
        is the best threshold for a scorer that reads labels, and otherwise 0.5. It can be set.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> X, y = load_wine(return_X_y=True, as_frame=True)
    >>> model = DFOClassifier(max_time=2, random_state=0).fit(X[::2], y[::2])
    >>> bool(model.score(X[1::2], y[1::2]) > 0.9)
    True
    """
    _classifies = True
    _factors = None  # On the probabilities of three classes or more, in `predict`.
    _parameter_constraints: ClassVar = TableModel._parameter_constraints | {
        "pos_label": [str, Real, "boolean", None]
    }

    pos_label: Any = None

    def predict_proba(self, X: Any) -> Array:
        """Give each row's calibrated probability of each of `classes_`, whatever the scorer."""
        return self._average(X)

    def predict(self, X: Any) -> Any:
        """Give each row's class: the likeliest, or the best decision for a score such as F1."""
        chances = self.predict_proba(X)
        return self.classes_[self._decide(chances)]

    def __setstate__(self, state: dict[str, Any]) -> None:
        if len(classes := state.get("classes_", ())) == 2:  # Release 0.2 has no threshold.
            state = {"threshold_": 0.5, "pos_label_": classes.tolist()[1]} | state
        super().__setstate__(state)

    def _decide(self, chances: Array) -> Any:
        if len(self.classes_) > 2:
            if "threshold_" in vars(self):
                raise ValueError("threshold_ is for two classes. Delete it, and use predict_proba.")
            return (chances if self._factors is None else chances * self._factors).argmax(axis=1)
        if not (isinstance(self.threshold_, Real) and 0 <= self.threshold_ <= 1):
            raise ValueError(f"threshold_ must be between 0 and 1, got {self.threshold_!r}.")
        positive = self.classes_.tolist().index(self.pos_label_)
        return np.where(chances[:, positive] > self.threshold_, positive, 1 - positive)

    def _keep(self, answer: Answer, metric: Metric) -> None:
        super()._keep(answer, metric)
        self.classes_, self._factors = metric.classes, answer.mix.factors
        if len(self.classes_) == 2:
            self.pos_label_ = self.classes_.tolist()[metric.positive]
            factors = (0.5, 0.5) if self._factors is None else self._factors  # They sum to one.
            self.threshold_ = float(factors[1 - metric.positive])

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Give the accuracy. A label that is typed in another way counts as its class."""
        check_is_fitted(self)
        if isinstance(self.classes_[0], str) and np.ndim(y) == 1:
            y = match_spellings(pd.Series(np.asarray(y, object)), self.classes_.tolist()).fillna("")
        return super().score(X, y, sample_weight)


class DFORegressor(RegressorMixin, TableModel):
    __doc__ = f"""Find the best regressor for a table in the time given.\
{_SHARED.replace("{parameters}", "")}
    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> model = DFORegressor(max_time=2, models=["linear", "kernel"], random_state=0)
    >>> bool(model.fit(X[::2], y[::2]).score(X[1::2], y[1::2]) > 0.4)
    True
    """
    _classifies = False

    def predict(self, X: Any) -> Array:
        """Give each row's value: its mean, or the quantile or the like that the scorer asks for."""
        return self._objective.from_working(self._average(X))

    def predict_interval(self, X: Any, coverage: float = 0.8) -> Array:
        """Give two columns, between which the target lies in a share `coverage` of new rows.

        An interval is wider where the out-of-fold errors of similar rows were larger.
        """
        intervals = self._stored("_intervals", "predict_interval")
        with config_context(**PLAIN_CONFIG):
            parts = [
                intervals(f.matrix, self._ensemble.average(f), coverage) for f in self._features(X)
            ]
        return self._objective.from_working(np.concatenate(parts))

    def _keep(self, answer: Answer, metric: Metric) -> None:
        super()._keep(answer, metric)
        self._objective, self._intervals = metric.objective, answer.intervals
