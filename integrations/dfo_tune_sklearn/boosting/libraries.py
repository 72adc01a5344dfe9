"""The boosters that are known. They are told by name, so that no library need be installed."""

from typing import Any

from dfo_tune_sklearn.boosting.booster import Booster
from dfo_tune_sklearn.boosting.catboost import CatBoost
from dfo_tune_sklearn.boosting.lightgbm import LightGBM
from dfo_tune_sklearn.boosting.scikit_learn import GradientBoosting, HistogramBoosting
from dfo_tune_sklearn.boosting.xgboost import XGBoost

_BOOSTERS: dict[tuple[str, str], type[Booster]] = {
    ("catboost", "CatBoost"): CatBoost,
    ("lightgbm", "LGBM"): LightGBM,
    ("sklearn", "GradientBoosting"): GradientBoosting,
    ("sklearn", "HistGradientBoosting"): HistogramBoosting,
    ("xgboost", "XGB"): XGBoost,
}


def find_booster(model: Any) -> Booster | None:
    """Give an estimator's booster, if it is one. A subclass may fit in any way, and is none."""
    library, name = type(model).__module__.partition(".")[0], type(model).__name__
    family = name.removesuffix("Classifier").removesuffix("Regressor")
    kind = _BOOSTERS.get((library, family)) if family != name else None
    return kind(model) if kind else None
