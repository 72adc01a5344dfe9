"""What comes with each row of a table: its target, weight and group."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, column_or_1d

from dfo_tune.types import Array, Indices
from dfo_tune_sklearn import private

_MOST_LONE_CLASSES = 50  # Past this, most classes need more than one row.


class Targets(NamedTuple):
    """A classifier's `y` holds positions in `classes`.

    `rows` lists those that are kept, unless all are. `strata` and `groups` are for a splitter,
    which sees every row.
    """

    y: Any
    classes: Any
    weights: Array | None
    strata: Any
    groups: Any
    rows: Indices | None


def read_targets(
    estimator: Any, n_rows: int, y: Any, weights: Any, groups: Any, classifies: bool
) -> Targets:
    """Check what `fit` was given. Rows of no weight are left out."""
    name = type(estimator).__name__
    if y is None:
        raise ValueError(f"{name} requires y to be passed, but the target y is None.")
    if isinstance(y, str):
        raise ValueError(f"y must hold the targets, not their name. Give X.pop({y!r}).")
    y = _values(y, classifies)
    for what, given in [("y", y), ("groups", groups)]:
        if given is not None and len(given) != n_rows:
            raise ValueError(
                f"Found input variables with inconsistent numbers of samples: X has {n_rows:,} "
                f"rows and {what} has {len(given):,}. Give one for each row."
            )
    groups = None if groups is None else pd.factorize(np.ravel(groups), use_na_sentinel=False)[0]
    rows, strata = None, np.unique(y, return_inverse=True)[1] if classifies else y
    if weights is not None:
        weights = private.check_sample_weight(weights, y, dtype=float, ensure_non_negative=True)
        if not weights.any():
            raise ValueError("All sample weights are zero. Give some rows a weight above that.")
        if not weights.all():
            rows = np.flatnonzero(weights)
            y, weights = y[rows], weights[rows]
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
    return Targets(y, classes, weights, strata, groups, rows)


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
