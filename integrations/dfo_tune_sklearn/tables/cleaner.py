"""`TableCleaner`: the step that makes a model read a table as it read its training data."""

from collections.abc import Mapping
from copy import copy
from datetime import date
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from dfo_tune.checks import check_choice
from dfo_tune_sklearn.tables.categories import read_categories
from dfo_tune_sklearn.tables.cells import MARKS, Column, Reading, are_marks, split_cells, warn
from dfo_tune_sklearn.tables.dates import ORDERS, may_be_serials
from dfo_tune_sklearn.tables.names import find_columns, list_names
from dfo_tune_sklearn.tables.numbers import ANY_SIGN
from dfo_tune_sklearn.tables.readings import ambiguity, learn, read_values, typed

FORMAT_VERSION = 3  # Of a saved model. One of version 1 had no cleaner.
KINDS = ("number", "date", "category", "text")


class TableCleaner(TransformerMixin, BaseEstimator):
    """Decide from the training data how each column is read, and read every later cell by that.

    Columns are found by name, in any order or letter case. A warning names each cell that does not
    fit its column, and each category that `fit` did not see. A cell that can be read in two ways is
    an error. `DFOClassifier`, `DFORegressor` and saved pipelines begin with this.

    It stores no category that fewer than three rows have. Such a one keeps its text, as an unseen
    one does, and the warning then comes only if a table has many more of them than training had.

    Parameters
    ----------
    kinds : dict, optional
        The columns to use, each with "number", "date", "category" or "text", or with None to tell
        that from its type or values. By default all are used.
    decimal : {".", ","}, optional
        The decimal mark of numbers in text.
    dates : {"day-first", "month-first", "year-first"}, optional
        The order in dates such as 01/02/03.

    Attributes
    ----------
    columns_, kinds_ : list
        The names and the kinds of the columns that are used.

    Examples
    --------
    >>> import pandas as pd
    >>> seen = pd.DataFrame({"city": ["Oslo", "Lima"] * 3, "price": ["$1.50", "n/a"] * 3})
    >>> cleaner = TableCleaner().fit(seen)
    >>> cleaner.transform(pd.DataFrame({"Price": ["2"], "city": [" LIMA."]})).values.tolist()
    [['Lima', 2.0]]
    """

    def __init__(
        self,
        kinds: Mapping[Any, str | None] | None = None,
        decimal: str | None = None,
        dates: str | None = None,
    ) -> None:
        self.kinds = kinds
        self.decimal = decimal
        self.dates = dates

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the kinds, the spellings, and how numbers and dates are written."""
        self.fit_columns(X)
        return self

    def fit_transform(self, X: Any, y: Any = None, *, doubts_points: bool = False) -> pd.DataFrame:
        """Fit, and give the clean table.

        A column such as 1.234 has a decimal point, unless another shows a comma, or none shows a
        point and the caller `doubts_points`. It is then ambiguous.
        """
        table = _as_frame(X)
        return self._join(self.fit_columns(table, np.nan, doubts_points), table.index)

    def transform(self, X: Any) -> pd.DataFrame:
        """Give the columns that are used as floats, datetimes and text."""
        table = _as_frame(X)
        return self._join(self.columns_of(table, np.nan), table.index)

    def fit_columns(self, X: Any, missing: Any = None, doubts_points: bool = False) -> list[Any]:
        """Fit, and give what `columns_of` would."""
        for kind in filter(None, (self.kinds or {}).values()):
            check_choice("kind", kind, KINDS)
        table = _as_frame(X)
        self.columns_ = list(table if self.kinds is None else self.kinds)
        if not (len(table) and self.columns_):
            raise ValueError(f"The table has the shape {table.shape}. Give some rows and columns.")
        self.format_version_, self.n_features_in_ = FORMAT_VERSION, table.shape[1]
        columns = self._select(table)
        self.readings_ = [learn(each.series, (self.kinds or {}).get(each.name)) for each in columns]
        assumed = [
            c.series for c, r in zip(columns, self.readings_, strict=True) if r.pop("assumed", 0)
        ]
        marks = [reading.get("convention") for reading in self.readings_]
        doubted = "," in marks or (doubts_points and marks.count(".") == len(assumed))
        if assumed and doubted and self.decimal is None:
            pointed = assumed[0].astype(str).str.contains(".", regex=False).to_numpy(bool)
            raise ambiguity(assumed[0], pointed, [".", ","])
        clean = self.declare(self.decimal, self.dates)._read(columns, missing)
        for name, values, reading in zip(self.columns_, clean, self.readings_, strict=True):
            if len(units := list(filter(None, reading.get("units", ())))) > 1:
                warn(f"Column {name!r} mixes the currencies {list_names(units)}, unconverted.")
            elif (
                units == [ANY_SIGN] and not (self.kinds or {}).get(name) and may_be_serials(values)
            ):
                warn(f"Column {name!r} is read as numbers. If they are dates, declare that kind.")
        return clean

    def columns_of(self, X: Any, missing: Any = None) -> list[Any]:
        """Give the clean columns as arrays: floats, datetime64, and objects, text or `missing`."""
        check_is_fitted(self)
        if self.format_version_ > FORMAT_VERSION:
            raise ValueError(
                f"The model has format {self.format_version_}, and this dfo-tune reads up to "
                f"{FORMAT_VERSION}. Upgrade dfo-tune."
            )
        if not len(table := _as_frame(X)):
            raise ValueError("The table has no rows. Give at least one.")
        return self._read(self._select(table), missing)

    @property
    def kinds_(self) -> list[str]:
        return [reading["kind"] for reading in self.readings_]

    def declare(self, decimal: str | None = None, dates: str | None = None) -> Self:
        """Make a fitted cleaner read later tables with a decimal mark or an order of dates."""
        for kind, name, given, known in [
            ("number", "decimal", decimal, ".,"),
            ("date", "dates", dates, ORDERS),
        ]:
            if given is not None:
                check_choice(name, given, known)
                declared = {"convention": given, "declared": True}
                self.readings_ = [r | declared if r["kind"] == kind else r for r in self.readings_]
        return self

    def select(self, names: list[Any]) -> Self:
        """Give a fitted copy that uses only some of the columns, and has their kinds as `kinds`."""
        subset, readings = copy(self), dict(zip(self.columns_, self.readings_, strict=True))
        subset.columns_, subset.readings_ = names, [readings[name] for name in names]
        subset.kinds = dict(zip(names, subset.kinds_, strict=True))
        return subset

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Give the names of the columns that are used."""
        return np.fromiter(self.columns_, object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(_from_version_2(state) if state.get("format_version_") == 2 else state)

    def _select(self, table: pd.DataFrame) -> list[Column]:
        """Give the columns that are used. Where only one side is numbered, they go by position."""
        names, positions = table.columns.tolist(), list(range(len(self.columns_)))
        unnamed = positions in (names, self.columns_) and len(names) == len(positions)
        if not unnamed or set(map(str, names)) == set(map(str, self.columns_)):
            positions = find_columns(self.columns_, names)
        arrays = (typed(table._get_column_array(i)) for i in positions)  # Quick, but private.
        return [Column(*pair, table) for pair in zip(self.columns_, arrays, strict=True)]

    def _read(self, columns: list[Column], missing: Any) -> list[Any]:
        return [_read_column(*pair, missing) for pair in zip(columns, self.readings_, strict=True)]

    def _join(self, values: list[Any], index: pd.Index) -> pd.DataFrame:
        # An index with repeats cannot be aligned, and bare arrays would have their types guessed.
        clean = (pd.Series(each, dtype=each.dtype, copy=each.base is not None) for each in values)
        table = pd.DataFrame(dict(enumerate(clean)), copy=False)
        table.columns, table.index = self.columns_, index
        return table


def _as_frame(X: Any) -> pd.DataFrame:
    return X if type(X) is pd.DataFrame else pd.DataFrame(X)


def _read_column(column: Column, reading: Reading, missing: Any) -> Any:
    if (kind := reading["kind"]) == "text":
        texts, codes = split_cells(column.array)
        return np.where(are_marks(texts, MARKS), missing, np.array(texts, object))[codes]
    if kind == "category":
        return read_categories(column, reading, missing)
    return read_values(column, reading)


def _from_version_2(state: dict[str, Any]) -> dict[str, Any]:
    """Give the readings of a cleaner that had one decimal mark, and gave all times in UTC."""
    lists = [state[name] for name in ("kinds_", "orders_", "spellings_")]
    mark, readings = state["decimal_"] or ".", []
    for kind, order, spellings in zip(*lists, strict=True):
        details = {
            "number": {"convention": mark, "units": [ANY_SIGN, "%", ""], "dash_is_gap": True},
            "date": {"convention": order, "first_year": date.today().year - 50, "zone": "UTC"},
            "category": {"spellings": spellings, "gap": None},
        }
        readings.append({"kind": kind, **details.get(kind, {})})
    gone = "kinds_", "orders_", "spellings_", "serials_", "decimal_"
    kept = {name: value for name, value in state.items() if name not in gone}
    return kept | {"readings_": readings, "format_version_": FORMAT_VERSION}
