"""Findings about a table that would make a score on shuffled rows too good."""

import math
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata
from sklearn.utils.validation import column_or_1d

from dfo_tune.types import Array, Indices
from dfo_tune_sklearn.splits import Split
from dfo_tune_sklearn.validation.copies import find_copies
from dfo_tune_sklearn.validation.probes import Probe
from dfo_tune_sklearn.validation.suspects import (
    is_named_as_entity,
    orders_rows,
    rank_entities,
    screen,
)

Finding = dict[str, Any]  # Plain data. Its "kind" is "leak", "groups" or "times".

_FEWEST_ROWS = 100
_MOST_SCREENED, _MOST_PROBED = 20_000, 5000  # Rows.
_MOST_FEATURES, _MOST_CLASSES, _MOST_SUSPECTS = 16, 8, 3
# Measured, with a margin: a cell of the screen, and a cell of one probe beside its fixed cost.
_SCREEN_SECONDS, _PROBE_SECONDS, _FIXED_SECONDS = 2e-7, 3e-6, 0.015
_GIVEN_AWAY = {True: 0.9, False: 0.98}  # The variance explained: of classes, and of numbers' ranks.
_MANY_ENTITIES = 50  # Fewer values are categories, which new rows will have too.
_FEW = 0.1  # Up to this share of copies among the validation rows is not worth a warning.


class LeakageWarning(UserWarning):
    """The validation score is probably better than the score on new data will be."""


def diagnose(
    columns: Mapping[Any, Any],
    y: Any,
    classifies: bool,
    units: Indices | None,
    seconds: float,
    shuffled: bool,
) -> list[Finding]:
    """Find the columns that give the target away, repeat entities, or order the rows.

    `units` are the rows that validation keeps together. Unless it is `shuffled`, only leaks are
    sought. The `seconds` set the number of rows that are used.
    """
    deadline = time.perf_counter() + seconds
    n_rows = int(min(len(y), _MOST_SCREENED, seconds / 3 / (_SCREEN_SECONDS * len(columns))))
    rows = np.random.default_rng(0).choice(len(y), n_rows, replace=False)
    if n_rows < _FEWEST_ROWS or (y[rows] == y[rows[0]]).all():
        return []
    targets = _as_targets(y[rows], True) if classifies else rankdata(y[rows])
    screens = {name: screen(column[rows], targets) for name, column in columns.items()}
    strongest = sorted(screens, key=lambda name: -screens[name].explained)
    leaks = [name for name in strongest if screens[name].explained >= _GIVEN_AWAY[classifies]]
    # If the next value tells nearly as much as the same one, the column measures the target.
    measures = [name for name in leaks if 2 * screens[name].shared < screens[name].explained]
    entities = [name for name in rank_entities(columns, screens) if name not in measures]
    rows.sort()
    clocks = [name for name in strongest if orders_rows(name, columns[name][rows], screens[name])]
    ranked = [(rank, "groups", name) for rank, name in enumerate(entities[:_MOST_SUSPECTS])]
    ranked += [(rank, "times", name) for rank, name in enumerate(clocks[:_MOST_SUSPECTS])]

    findings: list[Finding] = []
    each_has = max(seconds / 2, 2 * _FIXED_SECONDS) if len(ranked) > 1 else seconds
    for _, kind, name in sorted(ranked) if shuffled else ():
        left = min(deadline - time.perf_counter(), each_has) - _FIXED_SECONDS
        names = list(dict.fromkeys([name, *strongest[:_MOST_FEATURES]]))
        n_rows = int(min(left / (_PROBE_SECONDS * len(names)), _MOST_PROBED))
        if n_rows < _FEWEST_ROWS or any(kind == f["kind"] or name == f["column"] for f in findings):
            continue
        features = {each: columns[each] for each in names}
        scores = _probe(kind, features, y, classifies, units, n_rows)
        findings += [{"kind": kind, "column": name, **scores}] if scores else []

    named = [each["column"] for each in findings if each["kind"] == "groups"]
    named += [] if classifies else clocks  # An amount may simply follow a trend.
    return findings + [
        {"kind": "leak", "column": name, "explained": screens[name].explained}
        for name in leaks
        if name not in named and len(columns) > 1
    ]


def explain(finding: Finding, option: Callable[[str, Any], str]) -> str:
    """Put a finding in words. `option` spells the advice for its kind and column."""
    name, advice = finding["column"], option(finding["kind"], finding["column"])
    if finding["kind"] == "leak":
        return (
            f"Column {name!r} gives the target away: alone it explains {finding['explained']:.0%} "
            f"of its variance. If it is not known before the target is, {advice}."
        )
    role, rows = {
        "groups": ("repeats entities", "new ones"),
        "times": ("orders the rows", "later ones"),
    }[finding["kind"]]
    return (
        f"Column {name!r} {role}. A quick model's {finding['metric']} is {finding['shuffled']:.2f} "
        f"on shuffled rows, but {finding['held_out']:.2f} on {rows}. If you will predict for "
        f"{rows}, the scores are too good: {advice}."
    )


def warn_of_copies(X: Any, y: Any, split: Split, classifies: bool) -> None:
    """Warn if a split of a table, or of a list of texts, validates on copies of training rows."""
    if not isinstance(X, pd.DataFrame | pd.Series | np.ndarray | list):
        return
    try:
        columns = [np.asarray(column) for _, column in pd.DataFrame(X, copy=False).items()]
        copies = find_copies(columns, column_or_1d(y), classifies)
    except (TypeError, ValueError):  # These are no table, or there is not one target.
        return
    if copies is not None and (share := np.isin(copies[split[1]], copies[split[0]]).mean()) > _FEW:
        warnings.warn(
            f"{share:.0%} of the validation rows are copies of training rows, beyond what chance "
            "explains, so the scores favour models that memorize. Drop the copies, oversample "
            "inside the pipeline, or give cv=GroupKFold() and groups that keep them together.",
            LeakageWarning,
            stacklevel=5,
        )


def _probe(
    kind: str, columns: dict[Any, Any], y: Any, classifies: bool, units: Indices | None, n_rows: int
) -> dict[str, Any] | None:
    """Try the first of some columns as the groups or the times, on a sample of the rows."""
    name, rng = next(iter(columns)), np.random.default_rng(0)
    if kind == "groups":
        rows = _sample(entities := pd.factorize(columns[name])[0] + 1, n_rows, rng)
    else:
        rows = rng.choice(len(y), min(n_rows, len(y)), replace=False)
    sample = {each: column[rows] for each, column in columns.items()}
    probe = Probe(sample, _as_targets(y[rows], classifies), rows if units is None else units[rows])
    if kind == "times":
        return probe.later_times(name)
    many = entities.max() >= max(_MANY_ENTITIES, math.sqrt(len(y)) / 2)
    return probe.new_entities(name, many or is_named_as_entity(name))


def _as_targets(y: Any, classifies: bool) -> Array:
    """Give a column of numbers, or an indicator for each frequent class; of two, for one."""
    if not classifies:
        return ((y - y.mean()) / (y.std() or 1))[:, None]
    ranks = (-np.bincount(y)).argsort(kind="stable").argsort()[y].clip(max=_MOST_CLASSES - 1)
    return np.eye(ranks.max() + 1)[ranks][:, int(ranks.max() == 1) :]


def _sample(entities: Indices, n_rows: int, rng: np.random.Generator) -> Indices:
    """Draw whole entities, or of large ones as many rows as leave room for many entities."""
    rows = rng.choice(len(entities), min(len(entities), 100 * n_rows), replace=False)
    most = max(n_rows // min(entities.max() + 1, 2 * _MANY_ENTITIES), 10)
    rows = rows[pd.Series(rows).groupby(entities[rows]).cumcount().to_numpy() < most]
    order = rng.permutation(entities.max() + 1)[entities[rows]].argsort()
    return rows[np.sort(order[:n_rows])]  # Still shuffled, or a text's code would tell its entity.
