"""Weigh an ensemble's members for their accuracy, which has no gradient, on batches of rows."""

import numpy as np
from sklearn.datasets import make_classification
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.tree import DecisionTreeClassifier

from dfo_tune import ProbabilitySimplex, minimize

X, y = make_classification(9000, n_informative=12, n_redundant=0, n_classes=4, random_state=0)
train, validation, test = np.split(np.arange(len(y)), [2000, 5500])
members = [
    GaussianNB(),
    LinearDiscriminantAnalysis(),
    QuadraticDiscriminantAnalysis(),
    KNeighborsClassifier(10),
    DecisionTreeClassifier(random_state=0),
]
votes = np.stack([each.fit(X[train], y[train]).predict_proba(X) for each in members], axis=-1)


def error(weights: np.ndarray, rows: np.ndarray) -> float:
    return np.mean((votes[rows] @ weights).argmax(axis=1) != y[rows])


def batch_error(weights: np.ndarray, seed: int) -> float:
    """Both points of a step get one seed, and so the same rows."""
    return error(weights, np.random.default_rng(seed).choice(validation, 256))


space = ProbabilitySimplex(len(members))
result = minimize(
    batch_error, space=space, method="mirror-descent", noise="seeded", max_evals=2000, seed=0
)
for member, weight in zip(members, result.x, strict=True):
    print(f"{weight:.2f} {type(member).__name__}")
equal = error(np.ones(len(members)), test)
print(f"Test error: {equal:.1%} with equal weights, {error(result.x, test):.1%} by {result.method}")
