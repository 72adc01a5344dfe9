"""`TableCleaner`: the step that makes a model read a table as it read its training data."""

from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from dfo_tune.checks import check_choice
from dfo_tune_sklearn.tables import columns, dates
from dfo_tune_sklearn.tables.categories import learn_spellings, match_spellings
from dfo_tune_sklearn.tables.cells import MISSING, NONE, read_texts, warn
from dfo_tune_sklearn.tables.names import find_columns, list_names
from dfo_tune_sklearn.tables.numbers import decimal_mark

FORMAT_VERSION = 2  # Of a saved model. One of version 1 had no cleaner.
_KINDS = ("number", "date", "category", "text")
_ORDERS = ("day-first", "month-first")


class TableCleaner(TransformerMixin, BaseEstimator):
    """Give each column of a data frame its type, and each category one spelling.

    Raw text and the output of `pandas.read_csv` give the same result. Columns are found by name,
    in any order or letter case. A warning names each category that `fit` did not see, and each
    cell that cannot be read. `DFOClassifier`, `DFORegressor` and saved pipelines begin with this.

    Parameters
    ----------
    kinds : dict, optional
        The columns to use, each with "number", "date", "category" or "text". By default all are
        used, and their kinds are told from their values.
    decimal : {".", ","}, optional
        The decimal mark, where numbers in text do not show it.
    dates : {"day-first", "month-first"}, optional
        The order of dates such as 01/02/2024, where the others do not show it.

    Attributes
    ----------
    columns_, kinds_ : list
        The names and the kinds of the columns that are used.

    Examples
    --------
    >>> import pandas as pd
    >>> seen = pd.DataFrame({"city": ["Oslo", "Lima"], "price": ["$1.50", "n/a"]})
    >>> cleaner = TableCleaner().fit(seen)
    >>> cleaner.transform(pd.DataFrame({"Price": ["2"], "city": [" LIMA."]})).values.tolist()
    [['Lima', 2.0]]
    """

    def __init__(
        self,
        kinds: dict[str, str] | None = None,
        decimal: str | None = None,
        dates: str | None = None,
    ) -> None:
        self.kinds = kinds
        self.decimal = decimal
        self.dates = dates

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the kinds, the spellings, and how numbers and dates are written."""
        self.fit_transform(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Fit, and give the clean table."""
        self._check_parameters()
        table = _as_frame(X)
        self.columns_ = list(table if self.kinds is None else self.kinds)
        if not (len(table) and self.columns_):
            raise ValueError(f"The table has the shape {table.shape}. Give some rows and columns.")
        self.format_version_, self.n_features_in_ = FORMAT_VERSION, table.shape[1]
        given = self._select(table)
        prepared = [columns.prepare(column) for column in given]
        self.kinds_ = list((self.kinds or {}).values()) or [
            "category" if _is_categorical(raw) else columns.tell_kind(column, self.decimal or ".")
            for raw, column in zip(given, prepared, strict=True)
        ]
        pairs = list(zip(prepared, self.kinds_, strict=True))
        self.decimal_ = self.decimal or self._decimal_mark(prepared, None)
        self.orders_ = [
            columns.date_order(column, self.dates) if kind == "date" else None
            for column, kind in pairs
        ]
        self.spellings_ = [
            learn_spellings(read_texts(column)) if kind == "category" else []
            for column, kind in pairs
        ]
        self.serials_ = [False] * len(pairs)
        clean = self._convert(given, prepared, self.decimal_, table.index)
        self._note_serials(clean)
        return clean

    def transform(self, X: Any) -> pd.DataFrame:
        """Give the columns that are used as floats, datetimes and text."""
        check_is_fitted(self)
        if self.format_version_ > FORMAT_VERSION:
            raise ValueError(
                f"The model has format {self.format_version_}, and this dfo-tune reads up to "
                f"{FORMAT_VERSION}. Upgrade dfo-tune."
            )
        table = _as_frame(X)
        if not len(table):
            raise ValueError("The table has no rows. Give at least one.")
        given = self._select(table)
        prepared = [columns.prepare(column) for column in given]
        return self._convert(
            given, prepared, self._decimal_mark(prepared, self.decimal_), table.index
        )

    def select(self, names: list[Any]) -> Self:
        """Give a fitted copy that uses only some of the columns, and has their kinds as `kinds`."""
        subset, positions = copy(self), [self.columns_.index(name) for name in names]
        for attribute in ("columns_", "kinds_", "orders_", "spellings_", "serials_"):
            setattr(subset, attribute, [getattr(self, attribute)[i] for i in positions])
        subset.kinds = dict(zip(names, subset.kinds_, strict=True))
        return subset

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Give the names of the columns that are used."""
        return np.array(self.columns_, dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def _check_parameters(self) -> None:
        for kind in (self.kinds or {}).values():
            check_choice("kind", kind, _KINDS)
        if self.decimal is not None:
            check_choice("decimal", self.decimal, ".,")
        if self.dates is not None:
            check_choice("dates", self.dates, _ORDERS)

    def _select(self, table: pd.DataFrame) -> list[pd.Series]:
        """Give the columns that are used. Where either side has no names, they go by position."""
        named = all(any(isinstance(name, str) for name in each) for each in (table, self.columns_))
        positions = range(len(self.columns_))
        if named or table.shape[1] != len(self.columns_):
            positions = find_columns(self.columns_, list(table))  # type: ignore[assignment]
        return [
            table.iloc[:, i].rename(name) for i, name in zip(positions, self.columns_, strict=True)
        ]

    def _decimal_mark(self, prepared: list[pd.Series], usual: str | None) -> str | None:
        pairs = zip(prepared, self.kinds_, strict=True)
        return decimal_mark(
            (c for c, kind in pairs if kind == "number" and c.dtype == object), usual
        )

    def _convert(
        self, given: list[pd.Series], prepared: list[pd.Series], decimal: str | None, index: Any
    ) -> pd.DataFrame:
        clean = {}
        for i, (kind, column) in enumerate(zip(self.kinds_, prepared, strict=True)):
            if kind in ("category", "text"):
                clean[i] = self._read_words(i, given[i], column)
                continue
            clean[i] = self._read_values(i, column, decimal or ".")
            cause, count = columns.find_slips(column, clean[i], kind)
            if count:
                warn(f"{cause}. {count:,} such cell(s) count as missing.")
        # An index with repeats cannot be aligned, and bare arrays would have their types guessed.
        table = pd.DataFrame({i: c.reset_index(drop=True) for i, c in clean.items()}, copy=False)
        table.columns, table.index = self.columns_, index
        return table

    def _read_values(self, i: int, column: pd.Series, decimal: str) -> pd.Series:
        if self.kinds_[i] == "number" and not self.serials_[i]:
            return columns.as_numbers(column, decimal)
        found = columns.as_dates(column, decimal, columns.date_order(column, self.orders_[i]))
        if self.kinds_[i] == "date":
            return found
        numbers = columns.as_numbers(column, decimal)
        return numbers.mask(numbers.isna(), dates.to_serials(found))

    def _read_words(self, i: int, given: pd.Series, prepared: pd.Series) -> pd.Series:
        known = self.spellings_[i]
        if any(text.casefold() == NONE for text in known):  # In a model of version 1.
            prepared = read_texts(given, MISSING)
        texts = prepared if prepared.dtype == object else read_texts(given)
        if self.kinds_[i] == "text":
            return texts
        texts = match_spellings(texts, known)
        if len(unseen := texts[texts.notna() & ~texts.isin(known)]):
            warn(
                f"Column {given.name!r} has categories that the model has not seen, in "
                f"{len(unseen):,} row(s): {list_names(unseen.unique().tolist())}."
            )
        return texts

    def _note_serials(self, clean: pd.DataFrame) -> None:
        for i, (name, column) in enumerate(clean.items()):
            self.serials_[i] = self.kinds_[i] == "number" and bool(dates.may_be_serials(column))
            if self.serials_[i] and self.kinds is None:
                first, last = dates.from_numbers(column.agg(["min", "max"])).dt.date
                warn(
                    f"Column {name!r} was read as numbers, but they may be a spreadsheet's dates "
                    f"from {first} to {last}. If so, save them as dates or put 'date' in its name."
                )


def _as_frame(X: Any) -> pd.DataFrame:
    return X if isinstance(X, pd.DataFrame) else pd.DataFrame(X)


def _is_categorical(column: pd.Series) -> bool:
    """Say whether a column's own type makes it categories, unless they are ordered numbers."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return False
    return column.cat.categories.dtype.kind in "iuf" and not column.cat.ordered
