"""`DFOClassifier` and `DFORegressor`: from a table to a tuned ensemble."""

import math
import os
import time
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from dfo_tune.engine.checkpoint.locks import claimed
from dfo_tune.notebook import Summarized
from dfo_tune.types import Array
from dfo_tune_sklearn import private
from dfo_tune_sklearn.auto.encoding import TableEncoder
from dfo_tune_sklearn.auto.families import read_models
from dfo_tune_sklearn.auto.planning import TOO_FEW_TO_TUNE
from dfo_tune_sklearn.auto.search import FamilySearch, Options
from dfo_tune_sklearn.auto.targets import Targets, read_targets
from dfo_tune_sklearn.cross_validation import forget_fit
from dfo_tune_sklearn.search import check_scorer_name
from dfo_tune_sklearn.tables.categories import match_spellings
from dfo_tune_sklearn.tables.cleaner import TableCleaner
from dfo_tune_sklearn.tables.names import find_column

_ROWS_AT_ONCE = 50_000  # In a prediction, which bounds its memory.
_PLAIN_CONFIG = {"enable_metadata_routing": False, "transform_output": "default"}

_SHARED = """

    It takes a data frame as it is: numbers, categories, free text, dates and missing values. It
    shares the time between model families, tunes each, and returns a weighted ensemble that was
    chosen from out-of-fold predictions. The extra `boost` adds LightGBM, XGBoost and CatBoost.

    Parameters
    ----------
    max_time : float or None, default=60
        Seconds for all of `fit`. With None, `max_fits` is the only limit.
    scoring : str or callable, optional
        A scikit-learn scorer that reads predictions. The default is the log loss for classes, and
        the root mean squared error for numbers.
    cv : int, splitter or iterable of splits, optional
        By default five shuffled folds, or a single split if the table is large for the time.
    models : list of str, optional
        Some of "lightgbm", "xgboost", "catboost", "boosting" (scikit-learn's), "forest",
        "extra_trees", "linear", "kernel", "mlp" and "neighbors". By default, those that are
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
        A row for each candidate, with its `model`, validation `score`, `weight` in the ensemble,
        `n_splits_scored`, `fit_time` and `params`. Those with every split come first, best first.
    best_score_ : float
        The ensemble's score on the out-of-fold predictions. It is optimistically biased, because
        the same predictions selected the ensemble.
    kinds_ : dict
        How each column is read, as in `kinds`.
    n_fits_, n_splits_, n_features_in_, feature_names_in_
        As in `DFOSearchCV`.
"""


class _TableModel(Summarized, BaseEstimator):
    _classifies: ClassVar[bool]
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "max_time": [private.Interval(Real, 0, math.inf, closed="neither"), None],
        "scoring": [str, callable, None],
        "cv": ["cv_object"],
        "models": [list, tuple, str, None],
        "max_fits": [private.Interval(Integral, 1, None, closed="left")],
        "kinds": [dict, None],
        "decimal": [str, None],
        "dates": [str, None],
        "n_jobs": [Integral, None],
        "checkpoint": [str, os.PathLike, None],
        "progress": ["boolean"],
        "random_state": ["random_state", np.random.Generator],
    }

    def __init__(
        self,
        max_time: float | None = 60,
        *,
        scoring: Any = None,
        cv: Any = None,
        models: Sequence[str] | None = None,
        max_fits: int = 2000,
        kinds: dict[Any, str] | None = None,
        decimal: str | None = None,
        dates: str | None = None,
        n_jobs: int | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool = False,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.max_time = max_time
        self.scoring = scoring
        self.cv = cv
        self.models = models
        self.max_fits = max_fits
        self.kinds = kinds
        self.decimal = decimal
        self.dates = dates
        self.n_jobs = n_jobs
        self.checkpoint = checkpoint
        self.progress = progress
        self.random_state = random_state

    @private.fit_context(prefer_skip_nested_validation=False)
    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Search, choose the ensemble, and fit its members on all the rows.

        `sample_weight` weighs the rows in each fit and score. The rows of one of the `groups` are
        never split between training and validation. After Ctrl-C, the estimator holds the best
        ensemble until then.
        """
        started = time.perf_counter()
        check_scorer_name(self.scoring)
        given = {name: getattr(self, name) for name in Options._fields}
        options = Options(**given)._replace(models=read_models(self.models))
        forget_fit(self)
        table = self._as_frame(X, reset=True)
        targets = read_targets(self, len(table), y, sample_weight, groups, self._classifies)
        with claimed(self.checkpoint), config_context(**_PLAIN_CONFIG):
            cleaner = TableCleaner(self._all_kinds(table), self.decimal, self.dates)
            table = cleaner.fit_transform(
                table if targets.rows is None else table.iloc[targets.rows]
            )
            dtype = "float64" if len(table) <= TOO_FEW_TO_TUNE else "float32"
            encoder = TableEncoder(cleaner.kinds_, dtype)
            matrix = encoder.fit_transform(table)
            del table
            search = FamilySearch(options, matrix, encoder.coded_, targets, started)
            try:
                search.run()
            except KeyboardInterrupt:
                if search.has_answer:
                    self._keep(search, cleaner, encoder, targets, hurried=True)
                raise
            self._keep(search, cleaner, encoder, targets, hurried=False)
        return self

    @property
    def leaderboard_(self) -> pd.DataFrame:
        check_is_fitted(self)
        return pd.DataFrame(self._leaderboard)  # Plain data can be saved without a pickle.

    @property
    def kinds_(self) -> dict[Any, str]:
        check_is_fitted(self)
        return dict(zip(self._cleaner.columns_, self._cleaner.kinds_, strict=True))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(dict.fromkeys(["kinds", "decimal", "dates"]) | state)  # New in 0.3.

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_fits_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        tags.non_deterministic = self.max_time is not None
        return tags

    def _keep(
        self,
        search: FamilySearch,
        cleaner: TableCleaner,
        encoder: TableEncoder,
        targets: Targets,
        hurried: bool,
    ) -> None:
        self._ensemble, self.best_score_, self._leaderboard = search.finish(hurried)
        self._cleaner, self._encoder = cleaner, encoder
        self.n_fits_, self.n_splits_ = search.n_fits, search.n_splits
        if targets.classes is not None:
            self.classes_ = targets.classes

    def _all_kinds(self, table: pd.DataFrame) -> dict[Any, str | None] | None:
        if not self.kinds:
            return None
        declared = {find_column(name, list(table)): kind for name, kind in self.kinds.items()}
        return dict.fromkeys(table) | declared

    def _as_frame(self, X: Any, reset: bool) -> pd.DataFrame:
        """Give a data frame. One that has names may have its columns in any order, and others."""
        if not isinstance(X, pd.DataFrame) and hasattr(X, "to_pandas") and np.ndim(X) == 2:
            X = X.to_pandas()
        if not isinstance(X, pd.DataFrame):
            dtype = object if isinstance(X, list | tuple) else None  # Or one text makes all text.
            checked = validate_data(self, X, reset=reset, dtype=dtype, ensure_all_finite=False)
            return pd.DataFrame(checked, copy=False)
        if reset:
            self.n_features_in_ = X.shape[1]
            if all(isinstance(name, str) for name in X):
                self.feature_names_in_ = np.asarray(X.columns, dtype=object)
        return X

    def _average(self, X: Any) -> Array:
        check_is_fitted(self)
        with config_context(**_PLAIN_CONFIG):
            table = self._cleaner.transform(self._as_frame(X, reset=False))
            parts = (table.iloc[i : i + _ROWS_AT_ONCE] for i in range(0, len(table), _ROWS_AT_ONCE))
            return np.concatenate(
                [self._ensemble.average(self._encoder.transform(p)) for p in parts]
            )

    def _summary(self) -> list[tuple[str, Any]]:
        if not self.__sklearn_is_fitted__():
            return []
        shares = self.leaderboard_.groupby("model")["weight"].sum().sort_values(ascending=False)
        rows = [("Fits", f"{self.n_fits_}, of {len(self._leaderboard)} candidates")]
        return [*rows, ("Validation score", self.best_score_), *shares[shares > 0].items()]


class DFOClassifier(ClassifierMixin, _TableModel):
    __doc__ = f"""Find the best classifier for a table in the time given.{_SHARED}\
    classes_ : ndarray
        The labels, in the order of `predict_proba`'s columns.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> X, y = load_wine(return_X_y=True, as_frame=True)
    >>> model = DFOClassifier(max_time=2, random_state=0).fit(X[::2], y[::2])
    >>> bool(model.score(X[1::2], y[1::2]) > 0.9)
    True
    """
    _classifies = True

    def predict_proba(self, X: Any) -> Array:
        """Give each row's probability of each of `classes_`."""
        return self._average(X)

    def predict(self, X: Any) -> Any:
        """Give each row's likeliest class."""
        columns = self.predict_proba(X).argmax(axis=1)
        return self.classes_[columns]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Give the accuracy. A label that is typed in another way counts as its class."""
        check_is_fitted(self)
        if isinstance(self.classes_[0], str) and np.ndim(y) == 1:
            y = match_spellings(pd.Series(np.asarray(y, object)), self.classes_.tolist()).fillna("")
        return super().score(X, y, sample_weight)


class DFORegressor(RegressorMixin, _TableModel):
    __doc__ = f"""Find the best regressor for a table in the time given.{_SHARED}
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
        """Give each row's value."""
        return self._average(X)
