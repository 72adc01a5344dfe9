"""From a typed table to a learning task: features, target, kind and scorer."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from pandas.api.types import is_datetime64_any_dtype, is_numeric_dtype
from sklearn import metrics

from dfo_tune_cli.terminal import note
from dfo_tune_sklearn.search import check_scorer_name
from dfo_tune_sklearn.tables.categories import spelling_key

FOLDS = 5
_FEWEST_ROWS = 20  # Enough for a test set and five folds of a few rows each.
_MOST_NUMBERED_CLASSES = 20  # More distinct whole numbers than this are a quantity.
_FEWEST_FOR_AUC = 2 * FOLDS  # The area under the curve needs both classes in every fold.
_NAME_LIKE = 0.9  # Text that is this distinct identifies rows, and cannot generalize.
_FEWEST_SPACES = 1.5
_REGRESSION_SCORES = ("r2", "explained_variance", "_error", "_error_score", "_deviance")
_NEED_A_POSITIVE_CLASS = {
    "average_precision": (metrics.average_precision_score, ("decision_function", "predict_proba")),
    "f1": (metrics.f1_score, "predict"),
    "jaccard": (metrics.jaccard_score, "predict"),
    "precision": (metrics.precision_score, "predict"),
    "recall": (metrics.recall_score, "predict"),
}


@dataclass(frozen=True)
class LearningTask:
    X: pd.DataFrame
    y: pd.Series
    kind: str  # "classification" or "regression".
    scoring: str
    scorer: Any
    custom_scorer: bool = False  # Whether it differs from the one that `scoring` names.


def make_task(
    frame: pd.DataFrame, target: str, kind: str | None, scoring: str | None, keep_text: bool
) -> LearningTask:
    """Decide what to predict and how to score it, where the user has not said."""
    check_scorer_name(scoring)
    known = frame[target].notna()
    if known.sum() < _FEWEST_ROWS:
        raise ValueError(
            f"Only {known.sum()} rows have a value for {target!r}. Give at least {_FEWEST_ROWS}."
        )
    if not known.all():
        note(f"Left out {(~known).sum()} row(s) without a value for {target!r}.")
    X, y = _features(frame[known].drop(columns=target), keep_text), frame[target][known]
    if y.nunique() == 1 or is_datetime64_any_dtype(y):
        content = "one value only" if y.nunique() == 1 else "dates"
        raise ValueError(f"Column {target!r} holds {content}. Choose another --target.")
    kind = kind or _guess_kind(y, scoring)
    if scoring is not None and _kind_of(scoring) != kind:
        raise ValueError(f"{scoring} is no score for {kind}. Change --scoring or --task.")
    if kind == "regression":
        if not is_numeric_dtype(y):
            raise ValueError(f"Regression needs numbers, but {target!r} holds {y.iloc[0]!r:.60}.")
        return LearningTask(X, y, kind, scoring or "r2", metrics.get_scorer(scoring or "r2"))
    y = _labels(y)
    counts = y.value_counts().sort_index()
    if len(counts) > len(y) / 2 or counts.max() <= FOLDS + 1:
        raise ValueError(
            f"Column {target!r} has {len(counts)} classes in {len(y)} rows, too many to learn. "
            "Choose another --target, or give more rows."
        )
    binary = len(counts) == 2
    scoring = scoring or ("roc_auc" if binary and counts.min() >= _FEWEST_FOR_AUC else "accuracy")
    own = _scorer_of_rarer_class(scoring, counts)
    return LearningTask(X, y, kind, scoring, own or metrics.get_scorer(scoring), own is not None)


def _features(X: pd.DataFrame, keep_text: bool) -> pd.DataFrame:
    def useless(column: pd.Series) -> bool:
        names = not is_numeric_dtype(column) and not is_datetime64_any_dtype(column)
        if names and keep_text and column.count():  # Sentences share words, and names do not.
            names = column.dropna().str.count(r"\s+").mean() < _FEWEST_SPACES
        return not column.count() or (names and column.nunique() > _NAME_LIKE * len(column))

    if dropped := [name for name, column in X.items() if useless(column)]:
        note(f"Left out columns that are empty or differ in every row: {repr(dropped)[1:-1]}.")
    if len(dropped) == X.shape[1]:
        raise ValueError("No column is left to predict from. Add some beside the target.")
    return X.drop(columns=dropped)


def _kind_of(scoring: str) -> str:
    return "regression" if scoring.endswith(_REGRESSION_SCORES) else "classification"


def _guess_kind(y: pd.Series, scoring: str | None) -> str:
    if not is_numeric_dtype(y):
        return "classification"
    if scoring is not None:
        return _kind_of(scoring)
    few = y.nunique() <= min(_MOST_NUMBERED_CLASSES, len(y) / FOLDS)
    return "classification" if y.nunique() == 2 or (few and (y % 1 == 0).all()) else "regression"


def _labels(y: pd.Series) -> pd.Series:
    """Give class labels, spelling each as most of its rows do."""
    if is_numeric_dtype(y):
        return y.astype(int if (y % 1 == 0).all() else str)
    labels = y.value_counts(ascending=True).index
    keys = {label: spelling_key(label) for label in labels}
    usual = {key: label for label, key in keys.items()}
    if len(usual) < len(keys):
        note(f"Classes of {y.name!r} that differ only in case or a final period count as one.")
    return y.map(keys).map(usual)


def _scorer_of_rarer_class(scoring: str, counts: pd.Series) -> Any:
    """Give a scorer that knows the positive class, or None if the named one will do."""
    if len(counts) > 2 and scoring in (*_NEED_A_POSITIVE_CLASS, "roc_auc"):
        other = "roc_auc_ovr" if scoring == "roc_auc" else "f1_macro"
        raise ValueError(f"{scoring} is for two classes, not {len(counts)}. Try --scoring {other}.")
    if scoring not in _NEED_A_POSITIVE_CLASS or counts.index.tolist() in ([0, 1], [-1, 1]):
        return None
    positive = counts.index.tolist()[counts.argmin()]
    note(f"The rarer class, {positive!r}, is the positive one for {scoring}.")
    function, response = _NEED_A_POSITIVE_CLASS[scoring]
    return metrics.make_scorer(function, response_method=response, pos_label=positive)
