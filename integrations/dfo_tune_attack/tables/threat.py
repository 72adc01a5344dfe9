"""A table's threat model: which changes to its rows are allowed, and how large each is.

A *point* is a row's numbers in the columns that may change. Points come with the `rows` of the
table that they stem from.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from dfo_tune.checks import check_choice, is_number, unknown_name
from dfo_tune.types import Array, Indices
from dfo_tune_attack.examples import CellChange
from dfo_tune_attack.request import ThreatOptions
from dfo_tune_attack.tables.columns import ColumnCoding, read_column

_ROUNDING = 1e-12  # A step of exactly eps must not be lost to it.


class TableThreatModel:
    """Has an entry in each of its arrays for every column that may change.

    Attributes
    ----------
    x : ndarray
        The points of the table's rows.
    samples : ndarray
        The same, and then those of the reference rows, with NaN for the cells that have no number.
    low, high : ndarray
        The bounds of each row's point. They are equal where a cell cannot change.
    scale, span : ndarray
    categorical, whole : ndarray of bool
    """

    def __init__(self, table: pd.DataFrame, norm: str, limits: ThreatOptions) -> None:
        _refuse_for_tables(norm, limits)
        self.table, self.norm, names = table, norm, table.columns
        reference = _read_reference(limits.reference, table)
        bounds = _read_bounds(limits, table)
        self._columns = [read_column(table[n], reference[n], bounds.get(n)) for n in names]
        self._directions = _read_directions(limits, self._columns, names)
        self._scales = _read_scales(limits.scale, self._columns, self._directions, names)
        self.free = free = [c for c in self._columns if self._directions[c.name] != "none"]
        if not free:
            raise ValueError(
                "No column can change: each is frozen, holds one value, or is of dates. Give more "
                "rows as reference=, or the columns' ranges as bounds=."
            )
        numbers = np.column_stack([column.numbers for column in free])
        self.x, fixed = np.nan_to_num(numbers), np.isnan(numbers)
        self.samples = np.vstack([numbers, np.column_stack([column.samples for column in free])])
        ways = np.array([self._directions[column.name] for column in free])
        self.low = np.where(fixed | (ways == "up"), self.x, [column.low for column in free])
        self.high = np.where(fixed | (ways == "down"), self.x, [column.high for column in free])
        self.scale = np.array([self._scales[column.name] for column in free])
        self.span = np.array([column.span for column in free])
        self.categorical = np.array([column.kind == "category" for column in free])
        self.whole = np.array([column.kind != "number" for column in free])

    def sizes(self, rows: Indices, points: Array) -> Array:
        """Give the size of the change in each column."""
        changes = abs(points - self.x[rows])
        if self.norm == "l0":
            return (changes > 0).astype(float)
        return np.where(self.categorical, changes > 0, changes) / self.scale

    def admit(self, rows: Indices, points: Array) -> Array:
        """Give allowed points near any, at any distance. Whole numbers round towards the row's."""
        x, points = self.x[rows], points.clip(self.low[rows], self.high[rows])
        points = np.where(self.whole, x + np.trunc((points - x) * (1 + _ROUNDING)), points)
        for j, column in enumerate(self.free):
            if column.restricted:
                points[:, j] = column.admit(points[:, j], x[:, j])
        return points

    def decode(self, rows: Indices, points: Array) -> pd.DataFrame:
        """Give points as a table with the types of the user's."""
        changed = points != self.x[rows]
        cells = {
            column.name: column.cells(rows, points[:, j], changed[:, j])
            for j, column in enumerate(self.free)
        }
        unchanged = np.zeros(len(rows), bool)
        frame = pd.DataFrame(
            {
                i: cells[c.name] if c.name in cells else c.cells(rows, points[:, 0], unchanged)
                for i, c in enumerate(self._columns)
            },
            copy=False,
        )
        frame.columns = self.table.columns
        return frame

    def changes(self, rows: Indices, points: Array) -> list[CellChange]:
        after, sizes, found = self.decode(rows, points), self.sizes(rows, points), []
        for j, column in enumerate(self.free):
            own, name = np.flatnonzero(sizes[:, j]), column.name
            values = self.table[name].iloc[rows[own]].tolist(), after[name].iloc[own].tolist()
            cells = zip(rows[own].tolist(), *values, sizes[own, j].tolist(), strict=True)
            found += [CellChange(number, name, *rest) for number, *rest in cells]
        return found

    def describe(self) -> dict[str, Any]:
        def limits(column: ColumnCoding) -> dict[str, Any]:
            way = self._directions[column.name]
            own = {} if way == "none" else column.describe() | {"scale": self._scales[column.name]}
            return {"name": column.name, "kind": column.kind, "direction": way} | own

        return {"columns": list(map(limits, self._columns))}


def length(sizes: Array, norm: str) -> Array:
    if norm == "l2":
        return np.sqrt(np.square(sizes).sum(-1))
    return sizes.max(-1) if norm == "linf" else sizes.sum(-1)


def _refuse_for_tables(norm: str, limits: ThreatOptions) -> None:
    if norm == "patch":
        raise ValueError("A table has no patches. To count the columns that change, use norm='l0'.")
    if limits.levels is not None:
        raise ValueError("levels is for pixels. A table's whole numbers stay whole without it.")
    if norm == "l0" and limits.scale is not None:
        raise ValueError("norm='l0' counts columns, whatever their scale. Leave out scale=.")


def _by_column(argument: str, value: Any, names: pd.Index) -> dict[Any, Any]:
    """Read a dict of some columns, a list of all, or one value for all."""
    if isinstance(value, Mapping | pd.Series):
        for name in value.keys():  # noqa: SIM118
            if name not in names:
                raise unknown_name(f"column in {argument}", name, map(str, names))
        return dict(value.items())
    values = np.asarray(value).tolist() if hasattr(value, "__array__") else value
    if not is_list_like(values):
        return {} if value is None else dict.fromkeys(names, values)
    if len(values) != len(names):
        raise ValueError(
            f"{argument} has {len(values)} values for {len(names)} columns. Give one for each, "
            "or a dict by column."
        )
    return dict(zip(names, values, strict=True))


def _read_reference(reference: Any, table: pd.DataFrame) -> pd.DataFrame:
    if reference is None:
        return table.iloc[:0]
    if not isinstance(reference, pd.DataFrame):
        if np.shape(reference)[1:] != table.shape[1:]:
            raise ValueError(f"reference must be rows of {table.shape[1]} columns, as x is.")
        return pd.DataFrame(reference, columns=table.columns)
    if missing := [name for name in table if name not in reference]:
        raise ValueError(f"reference lacks the columns {missing!r:.80}. Give all those of x.")
    return reference


def _read_bounds(limits: ThreatOptions, table: pd.DataFrame) -> dict[Any, Any]:
    """Give the bounds that are not left to the data. One pair is for the columns of numbers."""
    bounds, names = limits.bounds, table.columns
    if limits.default_bounds or isinstance(bounds, Mapping):
        return {} if limits.default_bounds else _by_column("bounds", bounds, names)
    if bounds is not None and not (is_list_like(bounds) and len(bounds) == 2):
        raise ValueError(
            "bounds must be a dict by column, or a pair (low, high), each a number or one for "
            f"each column. Got {bounds!r:.80}."
        )
    ends = (None, None) if bounds is None else bounds
    low, high = (_by_column("bounds", end, names) for end in ends)
    return {name: (low.get(name), high.get(name)) for name in table.select_dtypes("number")}


def _read_directions(
    limits: ThreatOptions, columns: list[ColumnCoding], names: pd.Index
) -> dict[Any, str]:
    """Say of each column whether it may go "up", "down", "any" way or "none"."""
    if not isinstance(limits.direction, Mapping | None):
        raise TypeError("direction must be a dict by column, such as {'age': 'up'}.")
    given = _by_column("direction", limits.direction, names)
    listed = limits.freeze if is_list_like(limits.freeze) else [limits.freeze]
    frozen = _by_column("freeze", None if limits.freeze is None else dict.fromkeys(listed), names)
    mask, directions = _by_column("mask", limits.mask, names), {}
    for column in columns:
        if (name := column.name) in given:
            check_choice(f"direction of column {name!r}:", given[name], ["up", "down"])
            if not column.ordered:
                raise ValueError(
                    f"Column {name!r} has categories without an order, so it cannot go "
                    f"{given[name]}. Make it an ordered Categorical, or list its bounds."
                )
        free = name not in frozen and mask.get(name, True) and column.low < column.high
        directions[name] = given.get(name, "any") if free else "none"
    return directions


def _read_scales(
    scale: Any, columns: list[ColumnCoding], directions: dict[Any, str], names: pd.Index
) -> dict[Any, float]:
    scales = {column.name: column.span for column in columns} | _by_column("scale", scale, names)
    for name, value in scales.items():
        if directions[name] != "none" and not (is_number(value) and 0 < value < math.inf):
            raise ValueError(
                f"The scale of column {name!r} must be positive and finite, got {value!r:.80}. "
                "To keep a column as it is, use freeze=."
            )
    return {name: float(scales[name]) for name, way in directions.items() if way != "none"}
