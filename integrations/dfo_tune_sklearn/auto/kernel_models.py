"""Linear models on Nyström features of a Gaussian kernel (Williams and Seeger 2001).

They do a support vector machine's work in time linear in the rows, and give probabilities.
"""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import LogisticRegression, Ridge

from dfo_tune.types import Array

_STEPS = 150  # Of L-BFGS. Under a weak penalty more would take long and change little.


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
        size = min(self.n_components, len(X))
        self.kernel_ = Nystroem(gamma=gamma, n_components=size, random_state=self.random_state)
        self.kernel_.fit(np.asarray(X, float))  # Its matrix is too ill-conditioned for float32.
        self.linear_ = self._linear().fit(self._features(X), y, sample_weight=sample_weight)
        return self

    def predict(self, X: Any) -> Any:
        return self.linear_.predict(self._features(X))

    def _features(self, X: Any) -> Array:
        return self.kernel_.transform(np.asarray(X, float))

    def _linear(self) -> Any:
        raise NotImplementedError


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
