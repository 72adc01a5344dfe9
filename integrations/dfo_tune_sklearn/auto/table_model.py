"""What `DFOClassifier` and `DFORegressor` share: the way from a table to a fitted ensemble."""

import math
import os
import time
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from dfo_tune.engine.checkpoint.locks import claimed
from dfo_tune.notebook import Summarized
from dfo_tune.types import Array
from dfo_tune_sklearn import private
from dfo_tune_sklearn.auto.encoding import Features, TableEncoder
from dfo_tune_sklearn.auto.families import read_models
from dfo_tune_sklearn.auto.objectives import Objective
from dfo_tune_sklearn.auto.planning import TOO_FEW_TO_TUNE
from dfo_tune_sklearn.auto.scoring import Metric, read_metric
from dfo_tune_sklearn.auto.search import Answer, FamilySearch, Options
from dfo_tune_sklearn.auto.targets import Targets, read_targets, warn_of_leakage, with_copies
from dfo_tune_sklearn.cross_validation import forget_fit
from dfo_tune_sklearn.saving import Saveable
from dfo_tune_sklearn.search import check_scorer_name
from dfo_tune_sklearn.tables.cleaner import TableCleaner
from dfo_tune_sklearn.tables.names import find_column
from dfo_tune_sklearn.tracking import one_tracked_run

_ROWS_AT_ONCE = 50_000  # In a prediction, which bounds its memory.
PLAIN_CONFIG = {"enable_metadata_routing": False, "transform_output": "default"}


@dataclass(eq=False, repr=False)
class TableModel(Saveable, Summarized, BaseEstimator):
    """Its subclasses document the parameters and the attributes."""

    _classifies: ClassVar[bool]
    _objective = Objective()
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "max_time": [private.Interval(Real, 0, math.inf, closed="neither"), None],
        "scoring": [str, callable, None],
        "cv": ["cv_object"],
        "models": "no_validation",
        "max_fits": [private.Interval(Integral, 1, None, closed="left")],
        "kinds": [dict, None],
        "decimal": [str, None],
        "dates": [str, None],
        "n_jobs": [Integral, None],
        "checkpoint": [str, os.PathLike, None],
        "progress": ["boolean"],
        "random_state": ["random_state", np.random.Generator],
    }

    # A model of release 0.2 lacks some of these, and so has their defaults.
    max_time: float | None = 60
    _: KW_ONLY
    scoring: Any = None
    cv: Any = None
    models: Any = None
    max_fits: int = 2000
    kinds: dict[Any, str] | None = None
    decimal: str | None = None
    dates: str | None = None
    n_jobs: int | None = None
    checkpoint: str | os.PathLike[str] | None = None
    progress: bool = False
    random_state: int | np.random.RandomState | None = None

    @private.fit_context(prefer_skip_nested_validation=False)
    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, times: Any = None
    ) -> Self:
        """Search, choose the ensemble, and fit its members on all the rows.

        `sample_weight` weighs the rows in each fit and score. The rows of one of the `groups` are
        never split between training and validation. With `times`, validation is on later rows than
        training. Each of the two is a value for each row, or a column's name. After Ctrl-C, the
        estimator holds the best ensemble until then.
        """
        return self._fit(FamilySearch, X, y, sample_weight, groups, times)

    def _fit(
        self, make_search: Any, X: Any, y: Any, sample_weight: Any, groups: Any, times: Any
    ) -> Self:
        started = time.perf_counter()
        check_scorer_name(self.scoring)
        given = {name: getattr(self, name) for name in Options._fields}
        options = Options(**given)._replace(models=read_models(self.models, self._classifies))
        forget_fit(self)
        table = self._as_frame(X, reset=True)
        table, targets = read_targets(self, table, y, sample_weight, groups, times)
        pos_label = getattr(self, "pos_label", None)
        metric = read_metric(self.scoring, targets.y, targets.classes, pos_label)
        with one_tracked_run(self), claimed(self.checkpoint), config_context(**PLAIN_CONFIG):
            cleaner = TableCleaner(self._all_kinds(table), self.decimal, self.dates)
            columns = cleaner.fit_columns(table)
            named = dict(zip(cleaner.columns_, columns, strict=True))
            targets = with_copies(targets, named)
            self.diagnostics_ = warn_of_leakage(targets, named, self.cv, self.max_time)
            dtype = "float64" if len(targets.y) <= TOO_FEW_TO_TUNE else "float32"
            encoder = TableEncoder(cleaner.kinds_, dtype).fit(columns)
            features = encoder.transform(columns)
            del table, columns, named
            search = make_search(options, features, encoder.layout(), targets, metric, started)

            def keep(hurried: bool) -> None:
                self._keep(answer := search.finish(hurried), metric)
                self._keep_out_of_fold(answer, targets)
                self._cleaner, self._encoder = cleaner, encoder
                self.n_fits_, self.n_splits_ = search.n_fits, search.n_splits

            try:
                search.run()
            except KeyboardInterrupt:
                if search.has_answer:
                    keep(hurried=True)
                raise
            keep(hurried=False)
        return self

    def feature_importance(self) -> pd.DataFrame:
        """Give a row for each of the table's columns, the most important first.

        `importance` is how much worse the predictions for held-out rows get when the column is
        shuffled: in the score for a regressor, and in the log loss for a classifier. It was
        measured in `fit`, on one split, with the best model of each family in the ensemble.
        """
        rises = self._stored("_importance", "feature_importance")
        names = pd.Index(self._cleaner.columns_, name="feature", tupleize_cols=False)
        frame = pd.DataFrame({"importance": [rises.get(i, 0.0) for i in range(len(names))]}, names)
        return frame.sort_values("importance", ascending=False, kind="stable")

    @property
    def oof_predictions_(self) -> Array:
        check_is_fitted(self)
        if not hasattr(self, "_out_of_fold"):
            raise AttributeError(
                "A saved or pickled model holds nothing about single training rows. Read "
                "oof_predictions_ after fit, and store it by itself."
            )
        return self._out_of_fold

    @property
    def leaderboard_(self) -> pd.DataFrame:
        check_is_fitted(self)
        return pd.DataFrame(self._leaderboard)  # Plain data can be saved without a pickle.

    @property
    def best_params_(self) -> dict[str, Any]:
        check_is_fitted(self)
        heaviest = max(self._leaderboard, key=lambda row: row["weight"])
        return {"model": heaviest["model"], **heaviest["params"]}

    @property
    def kinds_(self) -> dict[Any, str]:
        check_is_fitted(self)
        return dict(zip(self._cleaner.columns_, self._cleaner.kinds_, strict=True))

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in super().__getstate__().items() if k != "_out_of_fold"}

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_fits_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        tags.non_deterministic = self.max_time is not None
        return tags

    def _keep(self, answer: Answer, metric: Metric) -> None:
        self._ensemble, self._leaderboard = answer.ensemble, answer.leaderboard
        self._importance, self.best_score_ = answer.importance, answer.mix.score

    def _keep_out_of_fold(self, answer: Answer, targets: Targets) -> None:
        """Give each of the user's rows the mean of its predictions, or NaN if it has none."""
        n_rows = len(targets.strata)
        rows = answer.rows if targets.rows is None else targets.rows[answer.rows]
        means = pd.DataFrame(answer.mix.values).groupby(rows).mean().reindex(range(n_rows))
        values = means.to_numpy(copy=True).reshape(n_rows, *answer.mix.values.shape[1:])
        self._out_of_fold = self._objective.from_working(values)

    def _stored(self, name: str, method: str) -> Any:
        check_is_fitted(self)
        if not hasattr(self, name):
            raise ValueError(f"This model is from a release without {method}. Fit it again.")
        return getattr(self, name)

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
            return pd.DataFrame(checked, columns=vars(self).get("feature_names_in_"), copy=False)
        if reset:
            self.n_features_in_ = X.shape[1]
            if all(isinstance(name, str) for name in X):
                self.feature_names_in_ = np.asarray(X.columns, dtype=object)
        return X

    def _features(self, X: Any) -> Iterator[Features]:
        check_is_fitted(self)
        columns = self._cleaner.columns_of(self._as_frame(X, reset=False))
        for i in range(0, len(columns[0]), _ROWS_AT_ONCE):
            yield self._encoder.transform([column[i : i + _ROWS_AT_ONCE] for column in columns])

    def _average(self, X: Any) -> Array:
        with config_context(**PLAIN_CONFIG):
            return np.concatenate([self._ensemble.average(rows) for rows in self._features(X)])

    def _summary(self) -> list[tuple[str, Any]]:
        if not self.__sklearn_is_fitted__():
            return []
        shares = self.leaderboard_.groupby("model")["weight"].sum().sort_values(ascending=False)
        rows = [("Fits", f"{self.n_fits_}, of {len(self._leaderboard)} candidates")]
        return [*rows, ("Validation score", self.best_score_), *shares[shares > 0].items()]
