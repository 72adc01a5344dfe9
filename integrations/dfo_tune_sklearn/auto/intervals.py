"""Prediction intervals by normalized conformal prediction (Papadopoulos et al. 2002).

A small model predicts the size of each row's error. The out-of-fold errors, divided by that, have
much the same distribution in every row, and its quantiles give the interval.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit
from sklearn.ensemble import HistGradientBoostingRegressor

from dfo_tune.types import Array, Indices
from dfo_tune_sklearn.auto.importance import most_correlated
from dfo_tune_sklearn.auto.microaggregation import microaggregate

_MOST_ROWS, _MOST_TRAINING_ROWS, _MOST_COLUMNS = 20_000, 3000, 40
_LEAF_ROWS = 30
_SIZES = 0.05, 20.0  # An error's size is taken to be within these, times the upper quartile's.
_LEVELS = 201


@dataclass
class Intervals:
    """Gives intervals on the working scale.

    Attributes
    ----------
    spreads : list of regressors
        One for each half of the rows. They read the prediction and some `columns`.
    levels, errors : ndarray
        Points of the distribution function of the normalized errors.
    """

    spreads: list[Any]
    columns: Indices
    levels: Array
    errors: Array
    least: float

    def __call__(self, matrix: Array, values: Array, coverage: float) -> Array:
        if not 0 < coverage < 1:
            raise ValueError(f"coverage must be between 0 and 1, such as 0.8, got {coverage!r}.")
        if coverage > (most := self.levels[-1] - self.levels[0]):
            raise ValueError(
                f"The validation rows were too few for coverage={coverage}. Ask for at most "
                f"{np.floor(1e4 * most) / 1e4}, or fit on more rows."
            )
        X = np.column_stack([values, np.nan_to_num(matrix[:, self.columns])])
        sizes = np.sqrt(np.prod([each.predict(X) for each in self.spreads], axis=0))
        ends = np.interp([(1 - coverage) / 2, (1 + coverage) / 2], self.levels, self.errors)
        return np.maximum(values[:, None] + np.outer(sizes, ends), self.least)


def fit_intervals(
    matrix: Array, values: Array, y: Array, weights: Array | None, rng: np.random.Generator
) -> Intervals:
    """Learn from out-of-fold predictions. Each row's size comes from the other half's model."""
    least, rows = 0.0 if y.min() >= 0 else -np.inf, rng.permutation(len(y))[:_MOST_ROWS]
    errors, weights = (y - values)[rows], np.ones(len(rows)) if weights is None else weights[rows]
    columns = most_correlated(matrix := matrix[rows], np.abs(errors), _MOST_COLUMNS)
    X, spreads = np.column_stack([values[rows], np.nan_to_num(matrix[:, columns])]), []
    if len(rows) >= 4 * _LEAF_ROWS and (usual := np.quantile(np.abs(errors), 0.75)) > 0:
        sizes = (np.abs(errors) / usual).clip(*_SIZES)
        for half in (0, 1):
            train, test = (
                np.arange(half, len(rows), 2)[:_MOST_TRAINING_ROWS],
                slice(1 - half, None, 2),
            )
            model = HistGradientBoostingRegressor(
                loss="gamma",
                learning_rate=0.15,
                max_iter=30,
                max_depth=3,
                min_samples_leaf=max(_LEAF_ROWS, len(train) // 30),
                max_bins=32,
            )
            spreads.append(model.fit(microaggregate(X[train]), sizes[train]))
            errors[test] /= model.predict(X[test])
    order = errors.argsort()
    shares = weights[order].cumsum() / (weights.sum() + weights.mean())
    shares += (1 - shares[-1] - shares[0]) / 2
    levels = expit(np.linspace(logit(shares[0]), logit(shares[-1]), _LEVELS))
    ranked = microaggregate(errors[order]) if len(order) > _LEAF_ROWS else errors[order]
    return Intervals(spreads, columns, levels, np.interp(levels, shares, ranked), least)
