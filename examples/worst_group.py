"""Tune a model for the group that it serves worst. The groups' errors are the vector."""

import numpy as np
from sklearn.kernel_ridge import KernelRidge

from dfo_tune import Composite, Float, minimize

SIZES, SHIFTS = [400, 60, 30], [0.0, 0.5, -0.8]  # The small groups follow slightly other laws.
rng = np.random.default_rng(0)


def draw(sizes: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    groups = np.repeat(range(len(sizes)), sizes)
    X = rng.normal(size=(len(groups), 2))
    y = np.sin(2 * X[:, 0]) + np.take(SHIFTS, groups) * X[:, 1] + rng.normal(0, 0.2, len(X))
    return X, y, groups


(X, y, groups), (X_held, y_held, groups_held) = draw(SIZES), draw([300] * 3)


def errors(p: dict[str, float]) -> np.ndarray:
    weights = np.array([1, p["weight_1"], p["weight_2"]])[groups]
    model = KernelRidge(kernel="rbf", alpha=p["alpha"], gamma=p["gamma"]).fit(X, y, weights)
    return np.bincount(groups_held, (model.predict(X_held) - y_held) ** 2) / 300


space = {
    "alpha": Float(0.01, 100, log=True),
    "gamma": Float(0.01, 3, log=True),
    "weight_1": Float(0.1, 100, log=True),
    "weight_2": Float(0.1, 100, log=True),
}
usual = minimize(lambda p: np.average(errors(p), weights=SIZES), space=space, max_evals=40, seed=0)
fair = minimize(errors, space=space, structure=Composite(max), max_evals=40, seed=0)
print(f"Tuned for the mean by {usual.method}: the groups' errors are {errors(usual.x).round(3)}")
print(f"Tuned for the worst by {fair.method}: {fair.components.round(3)}")
