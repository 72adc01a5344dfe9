"""The columns that may flatter a score, from one sort of each and without a model."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dfo_tune.types import Array
from dfo_tune_sklearn.tables.names import name_key

SIGNIFICANT = 3.5  # Standard errors. Several columns of each table are tested.
_FEWEST_PAIRS = 30
_ENOUGH_ROWS = 2000  # Of a measurement whose values do not repeat among them.
_FEWEST_ENTITIES, _FEWEST_STEPS = 10, 20  # Distinct values, of an entity and of a counter.
_TREND = 0.1  # Of the target's variance. Less shows no trend.
_YEARS = 1800, 2200
_TIME_NAME = re.compile(
    r"\b(year|yr|season|quarter|month|week|day|date|time|timestamp|period|wave|step|t)$"
)
_CYCLES = (4, 6, 7, 11, 12, 23, 24, 30, 31, 52, 53)  # A calendar begins again at these.


class Screen(NamedTuple):
    """What a column alone tells of the target, as shares of its variance.

    Attributes
    ----------
    explained : float
        By the row with the nearest value.
    shared : float
        By a row with the same value, beyond one with the next value. An entity's rows are alike,
        and unlike those of its neighbour. It is zero unless significant.
    """

    explained: float
    shared: float


def screen(column: Any, targets: Array) -> Screen:
    """Compare each row's target with the next one's, once shuffled rows are sorted by a column."""
    if column.dtype.kind == "f" and len(np.unique(head := column[:_ENOUGH_ROWS])) == _ENOUGH_ROWS:
        column, targets = (head, targets[:_ENOUGH_ROWS]) if (head % 1).any() else (column, targets)
    codes = pd.factorize(column, sort=column.dtype != object)[0]
    order = codes.argsort(kind="stable")
    same, steps = np.diff(codes[order]) == 0, np.diff(targets[order], axis=0)
    errors = (steps**2).reshape(len(same), -1).sum(axis=1) / (2 * np.var(targets, axis=0).sum())
    within, between = errors[same], errors[~same]
    explained = 1 - float(errors.mean())
    if len(within) < _FEWEST_PAIRS or len(between) < _FEWEST_ENTITIES - 1:
        return Screen(explained, 0.0)
    # Names have no neighbours, so any other row serves, and its error is known to be 1.
    ordered = column.dtype != object
    gap = (min(between.mean(), 1) if ordered else 1) - within.mean()
    error = np.sqrt(errors.var() * (1 / len(within) + ordered / len(between)))
    return Screen(explained, float(gap) if gap > (SIGNIFICANT - 1) * error else 0.0)


def orders_rows(name: Any, column: Any, screened: Screen) -> bool:
    """Say whether a column, in the table's order, looks like a date, a year or a counter."""
    if column.dtype == object or len(values := np.unique(column[pd.notna(column)])) < 2:
        return False
    if column.dtype.kind == "M":
        return True
    if _YEARS[0] <= values[0] and values[-1] <= _YEARS[1] and not (values % 1).any():
        return True
    rises = bool((np.diff(column) >= 0).all())
    if _TIME_NAME.search(name_key(name)):
        return rises or values[-1] not in _CYCLES
    if (values % 1).any():
        return False
    numbered = len(values) == len(column) == values[-1] - values[0] + 1
    # A table may also be sorted by its entities' numbers, whose neighbours are not alike.
    smooth = len(values) >= _FEWEST_STEPS and screened.explained > max(2 * screened.shared, _TREND)
    return numbered or (rises and (smooth or len(values) > len(column) / 2))


def rank_entities(columns: Mapping[Any, Any], screens: Mapping[Any, Screen]) -> list[Any]:
    """Give the columns whose values repeat with like targets. Names come before amounts."""

    def priority(name: Any) -> tuple[bool, float]:
        column = columns[name][:_ENOUGH_ROWS]
        amounts = column.dtype.kind == "f" and bool((column % 1 > 0).any())
        return amounts, -screens[name].shared * (1 + is_named_as_entity(name))

    found = (name for name, each in screens.items() if each.shared)
    return sorted((name for name in found if columns[name].dtype.kind != "M"), key=priority)


def is_named_as_entity(name: Any) -> bool:
    return bool(re.search(r"(?i:(\b|_)id|patient|subject|customer|user)$|[a-z]I[dD]$", str(name)))
