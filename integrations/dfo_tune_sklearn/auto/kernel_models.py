"""Linear models on Nyström features of a Gaussian kernel (Williams and Seeger 2001).

They do a support vector machine's work in time linear in the rows, and give probabilities.
"""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import pairwise_distances_argmin
from sklearn.utils.extmath import row_norms

from dfo_tune.types import Array
from dfo_tune_sklearn.tables.cells import FEWEST_ROWS

_STEPS = 150  # Of L-BFGS. Under a weak penalty more would take long and change little.
_ROWS_PER_LANDMARK = 6  # In the sample that is clustered.


class _KernelModel(BaseEstimator):
    """The kernel falls to 1/e at `width` times the rows' root mean square distance from zero."""

    def __init__(
        self, width: float = 1.5, alpha: float = 0.1, n_components: int = 500, random_state: int = 0
    ) -> None:
        self.width = width
        self.alpha = alpha
        self.n_components = n_components
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        gamma = 1 / (self.width**2 * (float(np.einsum("ij,ij->", X, X)) / len(X) or 1.0))
        size, rng = min(self.n_components, len(X)), np.random.default_rng(self.random_state)
        self.kernel_ = Nystroem(gamma=gamma, n_components=size, random_state=self.random_state)
        self.kernel_.fit(_landmarks(X, size, rng))
        self.linear_ = self._linear().fit(self._features(X), y, sample_weight=sample_weight)
        return self

    def predict(self, X: Any) -> Any:
        return self.linear_.predict(self._features(X))

    def _features(self, X: Any) -> Array:
        """Do as `Nystroem.transform`, whose checks take longer than one row's arithmetic."""
        X, kernel = np.asarray(X, float), self.kernel_  # It is too ill-conditioned for float32.
        distances = row_norms(X, True)[:, None] + row_norms(kernel.components_, True)
        distances -= 2 * X @ kernel.components_.T
        return np.exp(-kernel.gamma * distances) @ kernel.normalization_.T

    def _linear(self) -> Any:
        raise NotImplementedError


def _landmarks(X: Any, size: int, rng: np.random.Generator) -> Array:
    """Give points like the rows that are none of them: means of clusters, and draws near those."""
    rows = np.asarray(X[rng.permutation(len(X))[: _ROWS_PER_LANDMARK * size]], float)
    nearest = pairwise_distances_argmin(rows, rows[: min(size, len(rows) // FEWEST_ROWS or 1)])
    counts = np.bincount(nearest)
    np.add.at(means := np.zeros((len(counts), X.shape[1])), nearest, rows / counts[nearest, None])
    spread, means = (rows - means[nearest]).std(axis=0), means[counts >= FEWEST_ROWS]
    around = rng.choice(means, size - len(means)) if len(means) else np.zeros_like(rows)
    return np.vstack([means, rng.normal(around, spread)])


class KernelRegressor(RegressorMixin, _KernelModel):
    """Kernel ridge regression."""

    def _linear(self) -> Any:
        return Ridge(self.alpha)


class KernelClassifier(ClassifierMixin, _KernelModel):
    """Kernel logistic regression."""

    @property
    def classes_(self) -> Any:
        return self.linear_.classes_

    def predict_proba(self, X: Any) -> Array:
        return self.linear_.predict_proba(self._features(X))

    def _linear(self) -> Any:
        return LogisticRegression(C=1 / self.alpha, max_iter=_STEPS)
