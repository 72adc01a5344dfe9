"""A table's target: its values, the kind of the task, and the score."""

import re
import warnings
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_datetime64_any_dtype, is_numeric_dtype

from dfo_tune.checks import unknown_name
from dfo_tune_cli.terminal import note
from dfo_tune_sklearn import TableCleaner
from dfo_tune_sklearn.tables.categories import learn_spellings, match_spellings, spelling_key
from dfo_tune_sklearn.tables.cells import MARKS, TableWarning, name_cell, split_cells
from dfo_tune_sklearn.tables.names import list_names

FOLDS = 5
PINBALL = "neg_mean_pinball_loss"  # The score under --quantile.
_MOST_NUMBERED_CLASSES = 20  # More distinct whole numbers than this are a quantity.
_FEWEST_FOR_AUC = 2 * FOLDS  # The area under the curve needs both classes in every fold.
_WHOLE = r"0|-?[1-9][0-9]{0,14}"
_REGRESSION_SCORES = ("r2", "explained_variance", "_error", "_error_score", "_deviance", PINBALL)
_NEED_A_POSITIVE_CLASS = ("average_precision", "f1", "jaccard", "precision", "recall")


def read_target(
    cells: pd.Series, kind: str | None, options: Namespace, doubts_points: bool
) -> tuple[pd.Series, str]:
    """Give a target's numbers, or its labels as they were typed, and the kind of the task."""
    declared = "number" if kind == "regression" else None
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
        kind = kind or _guess_kind(y.dropna(), PINBALL if options.quantile else options.scoring)
    return (y if kind == "regression" else _labels(cells)), kind


def as_classes(cells: pd.Series, y: pd.Series) -> pd.Series:
    """Give the classes of `y` that some cells spell, with gaps where they have none."""
    classes = {str(each): each for each in y.unique().tolist()}
    labels = match_spellings(cells, classes)
    if len(unknown := labels[labels.notna() & ~labels.isin(list(classes))]):
        raise unknown_name(f"class in {cells.name}:", unknown.iloc[0], classes)
    return pd.Series([classes.get(each) for each in labels], cells.index, object)


def choose_scoring(y: pd.Series, kind: str, options: Namespace) -> tuple[str, Any]:
    """Give the score's name and any positive class, once the target is seen to be learnable."""
    scoring, given = PINBALL if options.quantile else options.scoring, options.pos_label
    if y.nunique() == 1:
        raise ValueError(f"Column {y.name!r} holds one value only. Choose another --target.")
    if scoring is not None and _kind_of(scoring) != kind:
        flag = "--quantile" if options.quantile else "--scoring"
        raise ValueError(f"{scoring} is no score for {kind}. Change {flag} or --task.")
    if given is not None and (kind == "regression" or y.nunique() > 2):
        raise ValueError("--pos-label is for a target of two classes. Leave it out.")
    if kind == "regression":
        return scoring or "r2", None
    counts = y.value_counts().sort_index()
    if len(counts) > len(y) / 2 or counts.max() <= FOLDS + 1:
        raise ValueError(
            f"Column {y.name!r} has {len(counts)} classes in {len(y)} rows, too many to learn. "
            "Choose another --target, or give more rows."
        )
    binary = len(counts) == 2
    scoring = scoring or ("roc_auc" if binary and counts.min() >= _FEWEST_FOR_AUC else "accuracy")
    if not binary and scoring in (*_NEED_A_POSITIVE_CLASS, "roc_auc"):
        other = "roc_auc_ovr" if scoring == "roc_auc" else "f1_macro"
        raise ValueError(f"{scoring} is for two classes, not {len(counts)}. Try --scoring {other}.")
    if given is not None:
        if (positive := as_classes(pd.Series([given], name="--pos-label"), y)[0]) is None:
            raise unknown_name("class in --pos-label:", given, map(str, counts.index))
        return scoring, positive
    if scoring not in _NEED_A_POSITIVE_CLASS or counts.index.tolist() in ([0, 1], [-1, 1]):
        return scoring, None
    positive = counts.index.tolist()[counts.argmin()]
    note(f"The rarer class, {positive!r}, is the positive one for {scoring}. See --pos-label.")
    return scoring, positive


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
    spelt = learn_spellings(cells, marks := MARKS - {"none"})
    classes = [each for each in spelt if not (each.endswith(".0") and each[:-2] in spelt)]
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
