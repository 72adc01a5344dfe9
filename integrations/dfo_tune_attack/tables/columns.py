"""A table's columns as numbers, and the way back to their own types."""

import math
from abc import ABC, abstractmethod
from collections.abc import Set
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from dfo_tune.checks import is_number
from dfo_tune.types import Array, Indices, Mask

_EXACT_INTEGERS = 2.0**53


class ColumnCoding(ABC):
    """Gives a search a number for each cell.

    Attributes
    ----------
    kind : {"number", "integer", "category", "other"}
    numbers : ndarray
        NaN for a cell that cannot change, such as a missing one.
    samples : ndarray
        Those of the reference rows.
    low, high : float
    span : float
        The range of its values, which is its default unit of distance.
    ordered : bool
    restricted : bool
        Whether it needs `admit`.
    """

    kind: str
    numbers: Array
    samples: Array
    low = high = 0.0
    span = 1.0
    ordered, restricted = True, False

    def __init__(self, cells: pd.Series) -> None:
        self.name, self._dtype = cells.name, cells.dtype
        self._cells = cells.to_numpy() if isinstance(cells.dtype, np.dtype) else cells.array

    def cells(self, rows: Indices, numbers: Array, changed: Mask) -> Any:
        """Give some rows' cells, with new values where they have changed."""
        cells = self._cells.take(rows)
        if changed.any():
            cells[changed] = self._values(numbers[changed])
        return pd.Series(cells, dtype=object) if types.is_object_dtype(self._dtype) else cells

    def admit(self, numbers: Array, originals: Array) -> Array:
        """Give numbers that its cells can hold, no further from the originals."""
        return numbers

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Give the values that it may take, as plain data."""

    @abstractmethod
    def _values(self, numbers: Array) -> Any: ...


class Numbers(ColumnCoding):
    """A column of whole numbers stays whole, even if a missing cell has made it one of floats."""

    def __init__(self, cells: pd.Series, reference: pd.Series, bounds: Any) -> None:
        super().__init__(cells)
        self.numbers, self.samples = _finite(cells), _finite(reference)
        known = np.concatenate([self.numbers, self.samples])
        known = known[~np.isnan(known)] if (~np.isnan(known)).any() else np.zeros(1)
        self.kind = "integer" if (known == known.round()).all() else "number"
        own = np.dtype(getattr(self._dtype, "numpy_dtype", self._dtype))
        usual = int if self.kind == "integer" else float
        self._type: np.dtype[Any] = np.dtype(usual) if own.kind == "O" else own
        self.restricted = self._type.kind == "f" and self._type.itemsize < 8
        self.low, self.high = (known.min(), known.max()) if bounds is None else self._read(bounds)
        widths = self.high - self.low, np.ptp(known), abs(known).max(), 1
        self.span = float(next(each for each in widths if 0 < each < math.inf))
        if self._type.kind in "iu":
            room = np.iinfo(self._type)
            self.low = max(self.low, room.min, -_EXACT_INTEGERS)
            self.high = min(self.high, room.max, _EXACT_INTEGERS)
            self.numbers[abs(self.numbers) > _EXACT_INTEGERS] = np.nan

    def admit(self, numbers: Array, originals: Array) -> Array:
        rounded = numbers.astype(self._type)
        beyond = abs(rounded - originals) > abs(numbers - originals)
        return np.where(beyond, np.nextafter(rounded, originals.astype(self._type)), rounded)

    def describe(self) -> dict[str, Any]:
        return {"bounds": [self.low, self.high]}

    def _values(self, numbers: Array) -> Any:
        return numbers.astype(self._type)

    def _read(self, bounds: Any) -> tuple[float, float]:
        ends = list(bounds) if types.is_list_like(bounds) else []
        if len(ends) != 2 or not all(end is None or is_number(end) for end in ends):
            raise ValueError(
                f"The bounds of column {self.name!r} must be (low, high), got {bounds!r:.80}. "
                "If its numbers stand for categories, give a set of them."
            )
        low = -math.inf if ends[0] is None else float(ends[0])
        high = math.inf if ends[1] is None else float(ends[1])
        if low > high:
            raise ValueError(f"The bounds of column {self.name!r} are reversed. Give low first.")
        if self.restricted:
            low, high = np.array([low, high], self._type).tolist()
        if len(outside := np.flatnonzero((self.numbers < low) | (self.numbers > high))):
            raise ValueError(
                f"Input {outside[0]} has {self.numbers[outside[0]]:.7g} in column {self.name!r}, "
                f"outside its bounds ({low:g}, {high:g}). Widen them, or leave the input out."
            )
        return (np.ceil(low), np.floor(high)) if self.kind == "integer" else (low, high)


class Categories(ColumnCoding):
    """Its numbers are places among its categories. A change from any to another has size 1.

    Attributes
    ----------
    allowed : ndarray
        The numbers that a cell may be given.
    """

    kind = "category"

    def __init__(self, cells: pd.Series, reference: pd.Series, choices: Any) -> None:
        super().__init__(cells)
        if choices is not None and not types.is_list_like(choices):
            raise ValueError(
                f"Column {self.name!r} holds categories, so its bounds are a list of those that it "
                f"may take. Got {choices!r:.80}."
            )
        given = [] if choices is None else sorted(choices, key=str)
        if isinstance(cells.dtype, pd.CategoricalDtype):
            self._categories, self.ordered = cells.cat.categories, cells.cat.ordered
        elif types.is_bool_dtype(cells.infer_objects()):
            self._categories = pd.Index([False, True])
        else:
            seen = pd.Series([*cells.dropna().unique(), *reference.dropna().unique(), *given])
            self._categories, self.ordered = pd.Index(seen.unique()), False
        self.numbers, self.samples = self._places(cells), self._places(reference)
        self.allowed = np.arange(len(self._categories), dtype=float)
        if choices is not None:
            self.allowed = np.unique(self._places(pd.Series(given, dtype=object)))
            if np.isnan(self.allowed).any():
                raise ValueError(
                    f"Column {self.name!r} cannot hold all of {given!r:.80}. Its type has only "
                    f"{self._categories.tolist()!r:.80}."
                )
        self.high = max(len(self._categories) - 1, 0) if len(self.allowed) else 0
        self.restricted = len(self.allowed) < len(self._categories)

    def admit(self, numbers: Array, originals: Array) -> Array:
        return np.where(np.isin(numbers, self.allowed), numbers, originals)

    def describe(self) -> dict[str, Any]:
        return {"categories": self._values(self.allowed).tolist()}

    def _values(self, numbers: Array) -> Any:
        return self._categories.to_numpy().take(numbers.astype(int))

    def _places(self, cells: pd.Series) -> Array:
        places = self._categories.astype(object).get_indexer(cells.astype(object))
        return np.where(places < 0, np.nan, places)


class Fixed(ColumnCoding):
    """Dates, and whatever else is neither a number nor a category."""

    kind = "other"

    def __init__(self, cells: pd.Series, reference: pd.Series) -> None:
        super().__init__(cells)
        self.numbers, self.samples = np.full(len(cells), np.nan), np.full(len(reference), np.nan)

    def describe(self) -> dict[str, Any]:
        return {}

    def _values(self, numbers: Array) -> Any:
        raise AssertionError("No cell of this column has a number to change.")


def read_column(cells: pd.Series, reference: pd.Series, bounds: Any) -> ColumnCoding:
    """Choose a column's class. `bounds` is None where its values are to show them."""
    content = types.infer_dtype(cells)
    if content in ("integer", "floating", "mixed-integer-float"):
        listed = isinstance(bounds, Set) or (isinstance(bounds, list) and len(bounds) != 2)
        return (Categories if listed else Numbers)(cells, reference, bounds)
    if content in ("string", "categorical", "boolean", "bytes", "mixed", "mixed-integer") and all(
        map(types.is_hashable, cells)
    ):
        return Categories(cells, reference, bounds)
    return Fixed(cells, reference)


def _finite(cells: pd.Series) -> Array:
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(numbers), numbers, np.nan)
