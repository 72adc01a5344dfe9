"""The splits on which the two estimators validate."""

import warnings
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
from sklearn.model_selection import KFold, StratifiedKFold, TimeSeriesSplit, check_cv

from dfo_tune.types import Indices
from dfo_tune_sklearn.auto.families import FAMILIES, Shape
from dfo_tune_sklearn.auto.targets import Targets
from dfo_tune_sklearn.cross_validation import seeded_splitter
from dfo_tune_sklearn.splits import Split
from dfo_tune_sklearn.validation.folds import deal, forward, in_turn

_FOLDS = 5
_CROSS_VALIDATIONS = 60  # Five folds are used if the time holds this many of the cheapest booster.
_FEW_ROWS = 5000  # Up to here they always are: a fifth of the rows is too few to choose by.
_ENOUGH_ROWS, _LEAST_SHARE = 5000, 20  # A single split validates on these rows, or one in so many.
_LATEST = 0.5  # Folds in time cover this share. A model of the first few rows would tell little.


def wants_single_split(shape: Shape, seconds: float | None) -> bool:
    """Say whether folds would cost too much of the seconds that all the cores have together."""
    cost = _FOLDS * FAMILIES["lightgbm"].seconds(shape)
    slow = seconds is not None and _CROSS_VALIDATIONS * cost > seconds
    return slow and shape.rows > _FEW_ROWS


def make_splits(cv: Any, single: bool, targets: Targets, seed: int) -> list[Split]:
    """Give the user's splits, or ones in which no group, time or copy is on both sides."""
    if cv is None and single:
        parts = min(max(len(targets.strata) // _ENOUGH_ROWS, _FOLDS), _LEAST_SHARE)
        return [hold_out(targets, parts, seed)]
    if isinstance(cv, int | np.integer):
        return _kept(_own_splits(targets, int(cv), int(cv), seed), targets)
    if cv is not None:
        return _users_splits(seeded_splitter(check_cv(cv), seed), targets)
    for folds in range(_FOLDS, 1, -1):  # A class may be in too few groups or periods for five.
        splits = _kept(_own_splits(targets, folds, folds, seed), targets)
        if not _apart(targets) or all(np.ptp(targets.y[test]) for _, test in splits):
            return splits
    return make_splits(_FOLDS, single, targets, seed)


def hold_out(targets: Targets, parts: int, seed: int) -> Split:
    """Give the split that validates on one part of the rows: the latest, or a random one."""
    return _kept(_own_splits(targets, parts, 1, seed), targets)[0]


def _apart(targets: Targets) -> list[Indices]:
    return [each for each in (targets.groups, targets.times, targets.copies) if each is not None]


def _own_splits(targets: Targets, parts: int, n_splits: int, seed: int) -> Iterator[Split]:
    strata, groups, times = targets.strata, targets.groups, targets.times
    classes = None if targets.classes is None else strata
    if parts < 2:
        raise ValueError(f"cv={parts} leaves no rows to validate on. Give n_splits=2 or more.")
    if groups is not None and not groups.any():
        raise ValueError("The rows for the search are all in one group. Give more groups.")
    if times is not None and not times.any():
        raise ValueError("The rows for the search all have the same time. Give rows of several.")
    if times is not None:
        splits = forward(times, 1 / parts if n_splits == 1 else _LATEST, n_splits)
        if groups is None:
            return splits
        folds = deal(groups, classes, parts := min(parts, groups.max() + 1), seed)
        return ((a[folds[a] != i % parts], b) for i, (a, b) in enumerate(splits))
    if (units := targets.copies if groups is None else groups) is not None:
        return islice(in_turn(deal(units, classes, parts, seed)), n_splits)
    parts = min(parts, len(strata))
    stratified = classes is not None and np.bincount(classes).max() >= parts
    splitter = (StratifiedKFold if stratified else KFold)(parts, shuffle=True, random_state=seed)
    return islice(splitter.split(strata, strata), n_splits)


def _users_splits(splitter: Any, targets: Targets) -> list[Split]:
    if (times := targets.times) is None:
        rows = np.zeros((len(targets.strata), 1))
        splits = splitter.split(rows, targets.strata, targets.groups)
        return _kept(splits, targets._replace(groups=None, copies=None))
    if not isinstance(splitter, TimeSeriesSplit):
        raise ValueError("With times, cv must be a number or a TimeSeriesSplit. Leave one out.")
    splits = splitter.split(np.arange(times.max() + 1))
    return _kept(((np.isin(times, a), np.isin(times, b)) for a, b in splits), targets)


def _kept(splits: Iterable[Any], targets: Targets) -> list[Split]:
    """Number the rows as those that are kept, and validate on none that training has seen."""
    rows = slice(None) if targets.rows is None else targets.rows
    positions, sound = np.full(len(targets.strata), -1), []
    positions[rows] = np.arange(len(targets.y))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class")
        for sides in splits:
            train, test = (kept[kept >= 0] for kept in (positions[side] for side in sides))
            if targets.classes is not None:
                train, test = _with_every_class((train, test), targets.y)
            for units in (each[rows] for each in _apart(targets)):
                test = test[~np.isin(units[test], units[train])]
            sound += [(train, test)] if len(train) and len(test) else []
    if not sound:
        raise ValueError(
            "No split has rows both to train and to validate on. Give more rows, or, if cv is a "
            "generator that was used, a list."
        )
    return sound


def _with_every_class(split: Split, y: Indices) -> Split:
    """Move a row of each class that the training rows lack, so that all models know all classes."""
    train, test = split
    lacking = np.flatnonzero(np.bincount(y[train], minlength=y.max() + 1) == 0)
    moved = [int(np.argmax(y == label)) for label in lacking]
    return (np.union1d(train, moved), np.setdiff1d(test, moved)) if moved else split
