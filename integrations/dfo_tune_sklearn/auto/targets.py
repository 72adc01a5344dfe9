"""What comes with each row of a table: its target, weight, group and time."""

import math
import warnings
from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import is_classifier
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, column_or_1d

from dfo_tune.types import Array, Indices
from dfo_tune_sklearn import private
from dfo_tune_sklearn.tables.cells import TableWarning, name_cell
from dfo_tune_sklearn.tables.cleaner import TableCleaner
from dfo_tune_sklearn.tables.names import find_column
from dfo_tune_sklearn.validation.copies import find_copies
from dfo_tune_sklearn.validation.diagnostics import Finding, LeakageWarning, diagnose, explain

_MOST_LONE_CLASSES = 50  # Past this, most classes need more than one row.
_DIAGNOSTICS = 0.03  # Their share of the time limit.


class Targets(NamedTuple):
    """A classifier's `y` holds positions in `classes`.

    `rows` lists those that are kept, unless all are. A splitter sees every row, through `strata`,
    `groups`, `times` and `copies`. The last three are numbers from zero, or None.
    """

    y: Any
    classes: Any
    weights: Array | None
    strata: Any
    groups: Any
    rows: Indices | None
    times: Indices | None = None
    copies: Indices | None = None


def read_targets(
    estimator: Any, table: pd.DataFrame, y: Any, weights: Any, groups: Any, times: Any
) -> tuple[pd.DataFrame, Targets]:
    """Check what `fit` was given, and give the features and targets of the rows that have weight.

    A column that `groups` names is no feature, since it says nothing of a new group.
    """
    n_rows, classifies = len(table), is_classifier(estimator)
    if isinstance(times, str | Integral):
        times = table[find_column(times, list(table))]
    if isinstance(groups, str | Integral):
        groups = table[column := find_column(groups, list(table))]
        table = table.drop(columns=column)
    name = type(estimator).__name__
    if y is None:
        raise ValueError(f"{name} requires y to be passed, but the target y is None.")
    if isinstance(y, str):
        raise ValueError(f"y must hold the targets, not their name. Give X.pop({y!r}).")
    y = _values(y, classifies)
    for what, given in [("y", y), ("groups", groups), ("times", times)]:
        if given is not None and len(given) != n_rows:
            raise ValueError(
                f"Found input variables with inconsistent numbers of samples: X has {n_rows:,} "
                f"rows and {what} has {len(given):,}. Give one for each row."
            )
    groups = None if groups is None else pd.factorize(np.ravel(groups), use_na_sentinel=False)[0]
    times = None if times is None else rank_times(times, estimator.decimal, estimator.dates)
    rows, strata = None, np.unique(y, return_inverse=True)[1] if classifies else y
    if weights is not None:
        weights = private.check_sample_weight(weights, y, dtype=float, ensure_non_negative=True)
        if not weights.any():
            raise ValueError("All sample weights are zero. Give some rows a weight above that.")
        if not weights.all():
            rows = np.flatnonzero(weights)
            table, y, weights = table.iloc[rows], y[rows], weights[rows]
    if len(y) < 2:
        raise ValueError(f"{name} cannot learn from {len(y)} sample. Give more rows.")
    classes = None
    if classifies:
        classes, y = np.unique(y, return_inverse=True)
        if len(classes) < 2:
            raise ValueError(f"y holds only one class, {classes[0]}. Give rows of two or more.")
        if len(classes) > max(len(y) / 2, _MOST_LONE_CLASSES):
            raise ValueError(
                f"y has {len(classes):,} classes in {len(y):,} rows, as an identifier would. Give "
                "another target, or for quantities use DFORegressor."
            )
    return table, Targets(y, classes, weights, strata, groups, rows, times)


def rank_times(times: Any, decimal: str | None, dates: str | None) -> Indices:
    """Rank the rows' times: dates or numbers, which may be text, or ordered categories."""
    cells = pd.Series(times if np.ndim(times) == 1 else np.ravel(times))
    cells = values = cells.rename("times" if cells.name is None else cells.name)
    if not (cells.dtype.kind in "iuM" or getattr(cells.dtype, "ordered", False)):
        with warnings.catch_warnings(action="ignore", category=TableWarning):
            cleaner = TableCleaner(None, decimal, dates)
            values = cleaner.fit_transform(cells.astype(object).to_frame()).iloc[:, 0]
    if (unknown := values.isna().to_numpy() | (values.dtype == object)).any():
        cells = cells.astype(object).where(cells.notna(), "")
        raise ValueError(
            f"Each row's time must be a date or a number, but in {cells.name!r}, "
            f"{name_cell(cells, unknown)}. Correct such rows, or leave them out."
        )
    return pd.factorize(values, sort=True)[0]


def with_copies(targets: Targets, columns: Mapping[Any, Any]) -> Targets:
    """Add the copies among the rows that are kept, whose clean columns are given."""
    copies = find_copies(list(columns.values()), targets.y, targets.classes is not None)
    if copies is not None and targets.rows is not None:
        kept, copies = targets.rows[copies], np.arange(len(targets.strata))
        copies[targets.rows] = kept
    return targets._replace(copies=copies)


def warn_of_leakage(
    targets: Targets, columns: Mapping[Any, Any], cv: Any, max_time: float | None
) -> list[Finding]:
    """Give what would make the validation score too good, with a warning for each finding."""
    units = targets.copies if targets.groups is None else targets.groups
    units = units if units is None or targets.rows is None else units[targets.rows]
    shuffled = targets.times is None and (cv is None or isinstance(cv, Integral))
    seconds, classifies = _DIAGNOSTICS * (max_time or math.inf), targets.classes is not None
    findings = diagnose(columns, targets.y, classifies, units, seconds, shuffled)
    for finding in findings:
        warnings.warn(explain(finding, _advice), LeakageWarning, stacklevel=5)
    return findings


def _advice(kind: str, column: Any) -> str:
    return "drop it" if kind == "leak" else f"give fit(X, y, {kind}={column!r})"


def _values(y: Any, classifies: bool) -> Any:
    if isinstance(y, pd.Series):  # A nullable or categorical type would make an array of objects.
        y = y.astype(object).infer_objects() if not isinstance(y.dtype, np.dtype) else y
        y = y.to_numpy()
    y = column_or_1d(y, warn=True)
    if missing := int(pd.isna(y).sum()):
        raise ValueError(
            f"Input y contains NaN: {missing:,} target(s) are missing. Drop those rows first."
        )
    if not classifies:
        try:
            return check_array(y, dtype=float, ensure_2d=False, input_name="y")
        except ValueError as error:
            hint = " For classes, use DFOClassifier." * (y.dtype.kind in "OSU")
            raise ValueError(f"{error}{hint}") from None
    if y.dtype == object and len({isinstance(each, str) for each in y}) > 1:
        raise ValueError("y mixes text with labels of other types. Give y.astype(str).")
    check_array(y, dtype=None, ensure_2d=False, input_name="y")
    check_classification_targets(y)
    return y
