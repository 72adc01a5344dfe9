"""From a typed table to a learning task: features, target, kind and scorer."""

import re
import warnings
from argparse import Namespace
from collections.abc import Container
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_datetime64_any_dtype, is_numeric_dtype
from sklearn import metrics

from dfo_tune_cli.terminal import note
from dfo_tune_sklearn import TableCleaner
from dfo_tune_sklearn.search import check_scorer_name
from dfo_tune_sklearn.tables.categories import (
    are_phrases,
    learn_spellings,
    match_spellings,
    spelling_key,
)
from dfo_tune_sklearn.tables.cells import MARKS, TableWarning, name_cell, split_cells
from dfo_tune_sklearn.tables.names import list_names

FOLDS = 5
_FEWEST_ROWS = 20  # Enough for a test set and five folds of a few rows each.
_MOST_NUMBERED_CLASSES = 20  # More distinct whole numbers than this are a quantity.
_FEWEST_FOR_AUC = 2 * FOLDS  # The area under the curve needs both classes in every fold.
_NAME_LIKE = 0.9  # Text that is this distinct identifies rows, and cannot generalize.
_SAMPLED_TEXTS = 1000
_WHOLE = r"0|-?[1-9][0-9]{0,14}"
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


def read_target(cells: pd.Series, options: Namespace, doubts_points: bool) -> tuple[pd.Series, str]:
    """Give a target's numbers, or its labels as they were typed, and the kind of the task."""
    check_scorer_name(options.scoring)
    kind, declared = options.task, "number" if options.task == "regression" else None
    if kind != "classification":
        # Dates are refused in any order.
        cleaner = TableCleaner({cells.name: declared}, options.decimal, "day-first")
        try:
            with warnings.catch_warnings(action="ignore", category=TableWarning):
                warnings.filterwarnings("error", ".* count as missing", TableWarning)
                y = cleaner.fit_transform(cells.to_frame(), doubts_points=doubts_points).iloc[:, 0]
        except TableWarning as slip:
            cause = str(slip).rpartition(". ")[0]
            raise ValueError(f"{cause}. Correct it, or give --task classification.") from None
        if is_datetime64_any_dtype(y):
            raise ValueError(f"Column {cells.name!r} holds dates. Choose another --target.")
        kind = kind or _guess_kind(y.dropna(), options.scoring)
    return (y if kind == "regression" else _labels(cells)), kind


def make_task(
    X: pd.DataFrame,
    y: pd.Series,
    kind: str,
    scoring: str | None,
    kept: Container[str],
    keep_text: bool,
) -> LearningTask:
    """Decide how to score a target, where the user has not said, and leave out what cannot help."""
    target, known = y.name, y.notna()
    if known.sum() < _FEWEST_ROWS:
        raise ValueError(
            f"Only {known.sum()} rows have a value for {target!r}. Give at least {_FEWEST_ROWS}."
        )
    if not known.all():
        note(f"Left out {(~known).sum()} row(s) without a value for {target!r}.")
    X, y = (
        _features(X[known], kept, keep_text),
        pd.Series(y[known].tolist(), y.index[known], name=target),
    )
    if y.nunique() == 1:
        raise ValueError(f"Column {target!r} holds one value only. Choose another --target.")
    if scoring is not None and _kind_of(scoring) != kind:
        raise ValueError(f"{scoring} is no score for {kind}. Change --scoring or --task.")
    if kind == "regression":
        return LearningTask(X, y, kind, scoring or "r2", metrics.get_scorer(scoring or "r2"))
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


def _features(X: pd.DataFrame, kept: Container[str], keep_text: bool) -> pd.DataFrame:
    def useless(column: pd.Series) -> bool:
        if column.name in kept or column.dtype != object:
            return not column.count()
        if keep_text and are_phrases(column.dropna().iloc[:_SAMPLED_TEXTS].tolist()):
            return False  # Sentences share words, and names do not.
        return not column.count() or column.nunique() > _NAME_LIKE * len(column)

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


def _labels(cells: pd.Series) -> pd.Series:
    """Spell each label as most of its rows do. They become numbers only if those print the same."""
    classes = learn_spellings(cells, marks := MARKS - {"none"})
    classes = [each for each in classes if not (each.endswith(".0") and each[:-2] in classes)]
    frequent = learn_spellings(cells)
    unmarked = [each for each in classes if each in frequent and spelling_key(each) not in marks]
    whole = (int, _WHOLE), (float, rf"(?:{_WHOLE})\.0")
    types = [kind for kind, form in whole if all(re.fullmatch(form, each) for each in unmarked)]
    if numbered := types and len(unmarked) > 1:  # Among numbers, a mark is a gap however frequent.
        classes = unmarked
    if doubtful := [each for each in classes if spelling_key(each) in MARKS]:
        note(f"{list_names(doubtful)} counts as a class. If it marks a gap, empty those cells.")
    y, (texts, codes) = match_spellings(cells, classes), split_cells(cells)
    if (respelt := (y.notna() & (y != np.array(texts, object)[codes])).to_numpy()).any():
        note(f"Rare spellings of a class count as that class: {name_cell(cells, respelt)}.")
    if not numbered:
        return y
    return pd.Series([x if pd.isna(x) else types[0](x) for x in y], y.index, object, y.name)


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
