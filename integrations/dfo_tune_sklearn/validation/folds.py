"""Folds that keep groups whole, and splits in the order of time."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from dfo_tune.types import Indices
from dfo_tune_sklearn.splits import Split


def deal(groups: Indices, classes: Indices | None, folds: int, seed: int) -> Indices:
    """Give each row's fold. Like groups go to the folds in turn, which balances rows and classes.

    `StratifiedGroupKFold` tries each fold for each group, and takes minutes on many small ones.
    """
    rng, groups = np.random.default_rng(seed), np.unique(groups, return_inverse=True)[1]
    sizes = np.bincount(groups)
    keys = [rng.random(len(sizes)), sizes]
    if classes is not None:  # A group is known by its rarest class, and its rows of that.
        ranks = np.bincount(classes).argsort(kind="stable").argsort()[classes]
        rarest = np.full(len(sizes), ranks.max())
        np.minimum.at(rarest, groups, ranks)
        keys += [np.bincount(groups, ranks == rarest[groups]), rarest]
    return rng.permutation(folds)[np.lexsort(keys).argsort() % folds][groups]


def in_turn(folds: Indices) -> Iterator[Split]:
    """Validate on each fold, and train on the others."""
    for fold in np.unique(folds):
        yield np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)


def forward(times: Indices, share: float, n_splits: int) -> Iterator[Split]:
    """Cut the latest `share` of the rows into periods, and train for each on all earlier rows.

    `times` are ranks from zero. A period begins where the time changes, so there may be fewer.
    """
    before = np.bincount(times).cumsum()[:-1] / len(times)  # Of the times from 1 on.
    wanted = np.linspace(1 - share, 1, n_splits, endpoint=False)
    starts = sorted({int(np.abs(before - each).argmin()) + 1 for each in wanted})
    for start, end in pairwise([*starts, times.max() + 1]):
        yield np.flatnonzero(times < start), np.flatnonzero((start <= times) & (times < end))
