"""The estimators for which priors are learned, and how much is spent on each."""

from typing import Any, NamedTuple

from catboost import CatBoostClassifier, CatBoostRegressor
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn import ensemble, linear_model, neighbors, neural_network, svm
from xgboost import XGBClassifier, XGBRegressor

from dfo_tune_sklearn.auto.kernel_models import KernelClassifier, KernelRegressor
from dfo_tune_sklearn.spaces.built_in import Rounds, built_in_space

_NOMINAL_ROWS = 3000  # The ranges that depend on the rows are taken at this many.


class Subject(NamedTuple):
    """A family's two estimators, and how much to spend on them."""

    classifier: Any
    regressor: Any
    n_random: int
    n_shared: int
    n_refined: int = 0
    rows: int = 1600
    seconds: float = 0.8  # At which a booster's fit is ended.
    scaled: bool = False


def _pair(classifier: type, regressor: type, **settings: Any) -> tuple[Any, Any]:
    return classifier(**settings), regressor(**settings)


_FOREST = {"n_estimators": 60, "random_state": 0}
SUBJECTS = {
    "lightgbm": Subject(
        *_pair(LGBMClassifier, LGBMRegressor, n_jobs=1, verbose=-1),
        30,
        26,
        16,
        rows=3200,
        seconds=1.5,
    ),
    "kernel": Subject(KernelClassifier(), KernelRegressor(), 8, 8, 4, scaled=True),
    "extra_trees": Subject(
        *_pair(ensemble.ExtraTreesClassifier, ensemble.ExtraTreesRegressor, **_FOREST), 8, 7, 4
    ),
    "forest": Subject(
        *_pair(ensemble.RandomForestClassifier, ensemble.RandomForestRegressor, **_FOREST), 8, 7, 4
    ),
    "linear": Subject(linear_model.LogisticRegression(), linear_model.Ridge(), 6, 6, scaled=True),
    "neighbors": Subject(
        neighbors.KNeighborsClassifier(), neighbors.KNeighborsRegressor(), 8, 8, scaled=True
    ),
    "svm": Subject(*_pair(svm.SVC, svm.SVR, max_iter=20_000), 10, 8, rows=1000, scaled=True),
    "mlp": Subject(
        *_pair(
            neural_network.MLPClassifier, neural_network.MLPRegressor, max_iter=80, random_state=0
        ),
        8,
        7,
        6,
        scaled=True,
    ),
    "catboost": Subject(*_pair(CatBoostClassifier, CatBoostRegressor, thread_count=1), 10, 9),
    "xgboost": Subject(*_pair(XGBClassifier, XGBRegressor, n_jobs=1), 14, 12),
    "histogram": Subject(
        *_pair(
            ensemble.HistGradientBoostingClassifier,
            ensemble.HistGradientBoostingRegressor,
            random_state=0,
        ),
        10,
        9,
    ),
    "gradient": Subject(
        *_pair(
            ensemble.GradientBoostingClassifier, ensemble.GradientBoostingRegressor, random_state=0
        ),
        7,
        6,
        rows=800,
    ),
}


def explored_ranges(estimator: Any) -> dict[str, Any]:
    """Give the built-in ranges, less the rounds that come free."""
    ranges = built_in_space(estimator, _NOMINAL_ROWS)
    return {name: values for name, values in ranges.items() if not isinstance(values, Rounds)}
