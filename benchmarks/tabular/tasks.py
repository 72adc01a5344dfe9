"""The tuning tasks: public tables, four kinds of pipeline and their search ranges."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from lightgbm import LGBMClassifier, LGBMRegressor
from scipy import stats
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import SGDClassifier, SGDRegressor
from sklearn.model_selection import KFold, StratifiedKFold, train_test_split
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MinMaxScaler, OneHotEncoder, StandardScaler
from sklearn.svm import SVC, SVR

from benchmarks.tabular.tables import BUNDLED, REGRESSION, read_table

FOLDS = 5
MAX_TRAINING_ROWS = 1000  # The other rows join the test set.

SCORING = {
    BUNDLED: "r2",
    "abalone": "r2",
    "auto_mpg": "neg_mean_absolute_error",
    "concrete": "r2",
    "credit_german": "roc_auc",
    "hypothyroid": "accuracy",
    "ionosphere": "roc_auc",
    "mammography": "average_precision",
    "phoneme": "accuracy",
    "segment": "accuracy",
    "spambase": "roc_auc",
    "vehicle": "accuracy",
}
MODELS = ("boosting", "forest", "svm", "linear")

# The defaults of `bayes` were chosen on the development tasks alone.
DEVELOPMENT = [
    f"{table} {model}"
    for table in ("credit_german", "vehicle", "concrete", "phoneme")
    for model in MODELS
]
REPORT = [
    *("abalone boosting", "abalone svm", "auto_mpg boosting", "auto_mpg forest", "auto_mpg linear"),
    *("hypothyroid forest", "hypothyroid svm", "ionosphere boosting", "ionosphere linear"),
    *("mammography boosting", "mammography forest", "segment svm", "segment linear"),
    *("spambase forest", "spambase svm", "spambase linear"),
]


class Range(NamedTuple):
    """A range that every tuner can be given; it holds integers if its ends are integers."""

    low: float
    high: float
    log: bool = False

    def to_scipy(self) -> Any:
        if not isinstance(self.low, int):
            uniform = stats.uniform(self.low, self.high - self.low)
            return stats.loguniform(self.low, self.high) if self.log else uniform
        values = np.arange(self.low, self.high + 1)
        weights = np.log((values + 0.5) / (values - 0.5)) if self.log else np.ones(len(values))
        return stats.rv_discrete(values=(values, weights / weights.sum()))()


Ranges = dict[str, Range | list[Any]]
SCALERS = [StandardScaler(), MinMaxScaler()]


@dataclass
class Task:
    pipeline: Pipeline
    ranges: Ranges
    scoring: str
    cv: KFold | StratifiedKFold
    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray

    def distributions(self) -> dict[str, Any]:
        """Give the ranges in the form that RandomizedSearchCV and DFOSearchCV both take."""
        return {k: r.to_scipy() if isinstance(r, Range) else r for k, r in self.ranges.items()}


def load_task(name: str, seed: int) -> Task:
    """Build a task from its table and its model. The seed decides the test rows and the folds."""
    table, model = name.split()
    (frame, y), regression = read_table(table), table in REGRESSION
    y = stats.zscore(y) if regression else y
    train, test, y_train, y_test = train_test_split(
        frame,
        y,
        train_size=min(MAX_TRAINING_ROWS, int(0.7 * len(frame))),
        stratify=None if regression else y,
        random_state=seed,
    )
    encoder = make_column_transformer(
        (SimpleImputer(strategy="median"), make_column_selector(dtype_include="number")),
        remainder=OneHotEncoder(handle_unknown="ignore", drop="if_binary", sparse_output=False),
    ).fit(train)
    pipeline, ranges = make_pipeline(model, regression)
    cv = (KFold if regression else StratifiedKFold)(FOLDS, shuffle=True, random_state=seed)
    X, X_test = encoder.transform(train), encoder.transform(test)
    return Task(pipeline, ranges, SCORING[table], cv, X, y_train, X_test, y_test)


def make_pipeline(model: str, regression: bool) -> tuple[Pipeline, Ranges]:
    ranges: Ranges
    if model == "boosting":
        estimator = (LGBMRegressor if regression else LGBMClassifier)(
            subsample_freq=1, max_bin=63, n_jobs=1, random_state=0, verbose=-1
        )
        ranges = {
            "n_estimators": Range(20, 200, log=True),
            "learning_rate": Range(0.005, 0.5, log=True),
            "num_leaves": Range(4, 64, log=True),
            "min_child_samples": Range(2, 100, log=True),
            "subsample": Range(0.4, 1.0),
            "colsample_bytree": Range(0.3, 1.0),
            "reg_lambda": Range(1e-3, 100.0, log=True),
        }
    elif model == "forest":
        forest = RandomForestRegressor if regression else RandomForestClassifier
        estimator = forest(n_estimators=30, random_state=0)
        ranges = {
            "max_features": Range(0.05, 1.0),
            "max_samples": Range(0.2, 1.0),
            "max_depth": Range(2, 30, log=True),
            "min_samples_leaf": Range(1, 30, log=True),
            "min_samples_split": Range(2, 30, log=True),
        }
        if not regression:
            ranges["criterion"] = ["gini", "entropy"]
    elif model == "svm":
        estimator = (SVR if regression else SVC)(max_iter=30_000)
        ranges = {"C": Range(0.01, 1000.0, log=True), "gamma": Range(1e-4, 10.0, log=True)}
        if regression:
            ranges["epsilon"] = Range(0.01, 1.0, log=True)
        else:
            ranges["class_weight"] = [None, "balanced"]
    else:
        estimator = (SGDRegressor if regression else SGDClassifier)(
            penalty="elasticnet", learning_rate="invscaling", eta0=0.01, max_iter=60, random_state=0
        )
        ranges = {
            "alpha": Range(1e-6, 1.0, log=True),
            "l1_ratio": Range(0.0, 1.0),
            "eta0": Range(1e-4, 1.0, log=True),
            "power_t": Range(0.1, 0.7),
            "loss": ["squared_error", "huber"] if regression else ["hinge", "log_loss"],
        }
    ranges = {f"model__{name}": value for name, value in ranges.items()}
    if model in ("boosting", "forest"):
        return Pipeline([("model", estimator)]), ranges
    return Pipeline([("scale", SCALERS[0]), ("model", estimator)]), {**ranges, "scale": SCALERS}
