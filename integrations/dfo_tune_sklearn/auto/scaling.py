"""Features for the models that need them complete and of like size."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin

BOUND = 4.0  # In standard deviations.
_SKEWED = 2.0  # A column more skewed than this is compressed first.
_MOST_ROWS = 50_000  # Enough to estimate the moments.
_ROWS_AT_ONCE = 10_000


class SmoothScaler(TransformerMixin, BaseEstimator):
    """Standardize, compress long tails, and clip smoothly, so that no outlier can dominate.

    A missing value becomes the mean, and a column that had some in `fit` gets an indicator.
    """

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        every = len(X) // _MOST_ROWS + 1
        X = np.asarray(X[::every], float)
        weights = np.ones(len(X)) if sample_weight is None else np.asarray(sample_weight)[::every]
        weights = weights[:, None] * ~np.isnan(X)
        self.gappy_ = np.flatnonzero(np.isnan(X).any(axis=0))
        self.mean_, self.scale_ = _moments(X, weights)
        scores = np.nan_to_num((X - self.mean_) / self.scale_)
        self.skewed_ = np.flatnonzero(np.abs(_moments(scores**3, weights)[0]) > _SKEWED)
        self.tail_mean_, self.tail_scale_ = _moments(
            _compress(scores[:, self.skewed_]), weights[:, self.skewed_]
        )
        return self

    def transform(self, X: Any) -> Any:
        scaled = np.empty((len(X), X.shape[1] + len(self.gappy_)), np.result_type(X, np.float32))
        for start in range(0, len(X), _ROWS_AT_ONCE):
            scaled[start : start + _ROWS_AT_ONCE] = self._scale(X[start : start + _ROWS_AT_ONCE])
        return scaled

    def _scale(self, X: Any) -> Any:
        missing = np.isnan(X)
        scores = np.where(missing, 0, (X - self.mean_) / self.scale_)
        tails = _compress(scores[:, self.skewed_])
        scores[:, self.skewed_] = (tails - self.tail_mean_) / self.tail_scale_
        return np.hstack([scores / np.sqrt(1 + (scores / BOUND) ** 2), missing[:, self.gappy_]])


def _moments(X: Any, weights: Any) -> tuple[Any, Any]:
    """Give each column's weighted mean and deviation, which is 1 where the column is constant."""
    total, X = np.maximum(weights.sum(axis=0), np.finfo(float).tiny), np.nan_to_num(X)
    mean = (weights * X).sum(axis=0) / total
    deviation = np.sqrt((weights * (X - mean) ** 2).sum(axis=0) / total)
    return mean, np.where(deviation > 1e-10 * np.abs(mean), deviation, 1.0)


def _compress(scores: Any) -> Any:
    return np.arcsinh(BOUND * scores)
