"""The tables on which defaults are learned, and the others on which they are judged."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss, root_mean_squared_error
from sklearn.model_selection import train_test_split

MOST_TRAINING_ROWS, MOST_TEST_ROWS = 4000, 10_000
_FEWEST_IN_CLASS = 20  # A class needs rows in every fold and in the test set.

# Six with text or missing values, or from elsewhere, and every fifth of `more_tables`.
REPORT = (
    *("abalone", "auto_mpg", "hypothyroid", "mammography", "segment", "spambase"),
    *("adult", "car", "kr_vs_kp", "optdigits", "sleep", "vowel"),
    *("swd", "puma8nh", "rmftsa_ladata", "parkinsons"),
)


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


def development(folder: Path) -> list[str]:
    """Give the names of the tables that may shape a default."""
    names = pd.read_csv(folder / "more_tables" / "index.csv")["name"]
    return [name for name in names if name not in REPORT]


def load_table(folder: Path, name: str, seed: int, most_rows: int = MOST_TRAINING_ROWS) -> Table:
    """Read a table with its text as categories. The seed decides the test rows."""
    path = next(folder.glob(f"*/{name}.csv*"))
    index = pd.read_csv(path.with_name("index.csv"), index_col="name")
    regression = index["task"][name] == "regression"
    frame = pd.read_csv(path).dropna(axis="columns", how="all")
    if not regression:
        frame = frame[frame.groupby("target")["target"].transform("size") >= _FEWEST_IN_CLASS]
    target = frame.pop("target")
    y = target.to_numpy(float) if regression else pd.factorize(target, sort=True)[0]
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
