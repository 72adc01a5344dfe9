"""The tables on which defaults are learned, and the others on which they are judged."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.datasets import load_diabetes
from sklearn.metrics import log_loss, root_mean_squared_error
from sklearn.model_selection import train_test_split

from benchmarks import data

MOST_TRAINING_ROWS, MOST_TEST_ROWS = 4000, 10_000
_FEWEST_IN_CLASS = 20  # A class needs rows in every fold and in the test set.

BUNDLED = "diabetes"  # It comes with scikit-learn.
REGRESSION = data.REGRESSION | {BUNDLED}
# Six with text or missing values, or from elsewhere, and every fifth of `more_tables`.
REPORT = (
    *("abalone", "auto_mpg", "hypothyroid", "mammography", "segment", "spambase"),
    *("adult", "car", "kr_vs_kp", "optdigits", "sleep", "vowel"),
    *("swd", "puma8nh", "rmftsa_ladata", "parkinsons"),
)
DEVELOPMENT = [
    name for name, path in data.TABLES.items() if "more_tables" in path and name not in REPORT
]


class Table(NamedTuple):
    X: pd.DataFrame
    y: np.ndarray
    X_test: pd.DataFrame
    y_test: np.ndarray
    regression: bool

    @property
    def scoring(self) -> str:
        return "neg_root_mean_squared_error" if self.regression else "neg_log_loss"

    def test_loss(self, model: Any) -> float:
        """Give the RMSE or the log loss of a fitted model on the test rows."""
        if self.regression:
            return root_mean_squared_error(self.y_test, model.predict(self.X_test))
        chances = np.asarray(model.predict_proba(self.X_test), float).clip(1e-15)
        return log_loss(self.y_test, chances / chances.sum(axis=1, keepdims=True))


def read_table(name: str) -> tuple[pd.DataFrame, np.ndarray]:
    """Give a table's columns, and its target as numbers."""
    if name == BUNDLED:
        frame = load_diabetes(as_frame=True).frame
    else:
        frame = pd.read_csv(data.find(data.TABLES[name])).dropna(axis="columns", how="all")
    if name in REGRESSION:
        return frame.drop(columns="target"), frame["target"].to_numpy(float)
    frame = frame[frame.groupby("target")["target"].transform("size") >= _FEWEST_IN_CLASS]
    return frame.drop(columns="target"), pd.factorize(frame["target"], sort=True)[0]


def load_table(name: str, seed: int, most_rows: int = MOST_TRAINING_ROWS) -> Table:
    """Give a table with its text as categories. The seed decides the test rows."""
    (frame, y), regression = read_table(name), name in REGRESSION
    frame = frame.astype(dict.fromkeys(frame.select_dtypes(exclude="number"), "category"))
    frame.columns = [f"x{i}" for i in range(frame.shape[1])]  # LightGBM refuses some names.
    n_train = min(most_rows, int(0.7 * len(frame)))
    X, X_test, y, y_test = train_test_split(
        frame,
        y,
        train_size=n_train,
        test_size=min(MOST_TEST_ROWS, len(frame) - n_train),
        stratify=None if regression else y,
        random_state=seed,
    )
    return Table(X.reset_index(drop=True), y, X_test.reset_index(drop=True), y_test, regression)
