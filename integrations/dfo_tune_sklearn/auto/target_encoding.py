"""Target encoding (Micci-Barreca 2001) of categories, of numbers that are codes, and of crosses.

A *key* is a pair of the matrix's columns, or the same one twice. Its *levels* are the pairs of
values that the rows have.
"""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dfo_tune.types import Array, Indices
from dfo_tune_sklearn.auto.encoding import Layout
from dfo_tune_sklearn.tables.cells import FEWEST_ROWS

Key = tuple[int, int]

_FEW_LEVELS = 8  # Up to here, indicators tell a model as much as the means would.
_FOLDS = 5  # A training row is encoded by the other folds' targets.
# Unless its level has this many rows. Trees would read the fold from the small differences between
# such a level's means, which misleads them more than a row's own small part in the mean does.
_AMPLE_ROWS = 10
_LEAST_PRIOR, _MOST_PRIOR = 1.0, 100.0  # The weight of the overall mean in a level's, in rows.

_SCREENED_ROWS, _SCREENED_COLUMNS = 30_000, 16
_BINS = 16  # Of a number, in the additive model whose residuals a further key must explain.
_MANY_LEVELS = 30  # Trees find a cross with fewer by themselves.
_SIGNIFICANT = 5.0  # In standard errors. Hundreds of keys are tested.
_LEAST_GAIN = 0.002  # Of the residuals' sum of squares.
_MOST_FURTHER_FEATURES = 10


class Encoded(NamedTuple):
    """For each row and key, the number of its level among those of all keys, and its means."""

    levels: Indices
    means: Array


class TargetEncoding:
    """Gives each level the mean of its targets, shrunk as a random effect would be."""

    def __init__(self, keys: list[Key]) -> None:
        self.columns = np.array(keys, int).reshape(-1, 2)

    def fit_transform(
        self, matrix: Array, targets: Array, weights: Array | None, rng: np.random.Generator
    ) -> Encoded:
        found = (np.unique(each, return_counts=True) for each in _packed(matrix, self.columns).T)
        self.known = [values[counts >= FEWEST_ROWS] for values, counts in found]
        sizes = [len(each) + 1 for each in self.known]  # A key's last level is all the others.
        self.starts = np.cumsum([0, *sizes])
        self.averaged = np.flatnonzero(np.greater(sizes, _FEW_LEVELS + 1))
        self.means = np.zeros((self.starts[-1], targets.shape[1]), np.float32)

        levels, folds = self._levels(matrix), rng.permutation(len(matrix)) % _FOLDS
        weights = np.ones(len(matrix)) if weights is None else weights / weights.mean()
        targets = targets - np.average(targets, 0, weights)
        means: Any = np.empty((len(matrix), len(self.averaged), targets.shape[1]), np.float32)
        for i, key in enumerate(self.averaged):
            own = levels[:, key] - self.starts[key]
            totals = _sums(
                own * _FOLDS + folds,
                np.c_[weights, weights[:, None] * targets],
                sizes[key] * _FOLDS,
            )
            by_fold, prior = totals.reshape(sizes[key], _FOLDS, -1), _prior_weight(own, targets)
            whole = by_fold.sum(axis=1)
            others = whole[own] - by_fold[own, folds] * (whole[own, :1] < _AMPLE_ROWS)
            means[:, i] = others[:, 1:] / (others[:, :1] + prior)
            self.means[self.starts[key] : self.starts[key + 1]] = whole[:, 1:] / (
                whole[:, :1] + prior
            )
        return Encoded(levels, means.reshape(len(matrix), -1))

    def transform(self, matrix: Array) -> Encoded:
        levels = self._levels(matrix)
        return Encoded(levels, self.means[levels[:, self.averaged]].reshape(len(matrix), -1))

    def _levels(self, matrix: Array) -> Indices:
        levels = _packed(matrix, self.columns)
        for values, known in zip(levels.T, self.known, strict=True):
            after = known.searchsorted(values, "right")
            values[:] = np.where(after > known.searchsorted(values), after - 1, len(known))
        return levels + self.starts[:-1]


def choose_keys(matrix: Array, targets: Array, layout: Layout) -> list[Key]:
    """Give every category, and the further keys that explain most of an additive model's errors."""
    every = len(matrix) // _SCREENED_ROWS + 1
    matrix, residuals = matrix[::every], targets[::every] - targets.mean(axis=0)
    keys = [(i, i) for i in layout.codes]

    def levels_of(key: Key) -> Indices:
        return pd.factorize(_packed(matrix, np.array([key]))[:, 0])[0]

    exact = {i: levels_of((i, i)) for i in layout.codes + layout.numbers}
    repeated = [i for i, levels in exact.items() if FEWEST_ROWS * levels.max() < len(matrix)]
    if not repeated:
        return keys
    coarse = exact | {i: _bins(matrix[:, i]) for i in layout.numbers if exact[i].max() > _BINS}
    strengths = {i: _explained(exact[i], residuals)[0] for i in repeated}
    for levels in 2 * list(coarse.values()):
        residuals = _less_effects(levels, residuals)
    crossed = sorted(repeated, key=strengths.__getitem__)[-_SCREENED_COLUMNS:]
    options = [(i, i) for i in crossed if i in layout.numbers] + list(combinations(crossed, 2))
    left = {key: each for key in options if (each := levels_of(key)).max() >= _MANY_LEVELS}
    for _ in range(max(_MOST_FURTHER_FEATURES // targets.shape[1], 1)):
        gains = {key: _gain(levels, residuals) for key, levels in left.items()}
        if not (left := {key: left[key] for key in left if gains[key] > _LEAST_GAIN}):
            break
        keys.append(best := max(left, key=gains.__getitem__))
        residuals = _less_effects(left.pop(best), residuals)
        left = {key: left[key] for key in sorted(left, key=gains.__getitem__)[-_SCREENED_COLUMNS:]}
    return keys


def _packed(matrix: Array, keys: Indices) -> Any:
    """Give a column for each key, with its two values as one integer."""
    values = np.ascontiguousarray(matrix[:, keys.ravel()], np.float32)
    values[values != values] = np.inf  # NaN has several spellings.
    return values.view(np.int64) if len(keys) else values.astype(np.int64)


def _bins(column: Array) -> Indices:
    edges = np.nanquantile(column, np.arange(1, _BINS) / _BINS)
    return np.where(np.isnan(column), _BINS, edges.searchsorted(column))


def _sums(levels: Indices, values: Array, size: int = 0) -> Array:
    return np.column_stack([np.bincount(levels, each, size) for each in values.T])


def _explained(levels: Indices, centred: Array) -> tuple[float, float]:
    """Give the sum of squares that the levels explain beyond chance, and its standard error.

    It sums the products of different rows in a level, so it is zero on average if they are
    independent, whatever their variances.
    """
    counts, squares = np.bincount(levels).clip(1), np.einsum("ij,ij->i", centred, centred)
    own, fourth = np.bincount(levels, squares), np.bincount(levels, squares**2)
    products = (_sums(levels, centred) ** 2).sum(axis=1) - own
    variance = 2 * np.sum((own**2 - fourth).clip(0) / counts**2) / centred.shape[1]
    return float(np.sum(products / counts)), float(np.sqrt(variance))


def _gain(levels: Indices, residuals: Array) -> float:
    """Give the share of the residuals' squares that the levels' shrunk means would predict."""
    explained, error = _explained(levels, residuals)
    if not explained > _SIGNIFICANT * error:
        return 0.0
    others = np.bincount(levels)[levels] - 1
    reliability = np.mean(others / (others + _prior_weight(levels, residuals)))
    return explained / np.sum(residuals**2) * reliability / np.mean(others / (others + 1))


def _prior_weight(levels: Indices, centred: Array) -> float:
    """Give the ratio of the variance within levels to that between them."""
    between = _explained(levels, centred)[0] / max(
        len(levels) - np.bincount(levels).astype(bool).sum(), 1
    )
    ratio = np.sum(centred**2) / len(levels) / between - 1 if between > 0 else np.inf
    return min(max(ratio, _LEAST_PRIOR), _MOST_PRIOR)


def _less_effects(levels: Indices, residuals: Array) -> Array:
    counts = np.bincount(levels)[:, None] + _prior_weight(levels, residuals)
    return residuals - (_sums(levels, residuals) / counts)[levels]
