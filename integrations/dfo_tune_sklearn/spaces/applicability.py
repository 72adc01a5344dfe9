"""Adapting a built-in space to the user's settings.

A range is dropped where those settings forbid it or leave it without effect, and it takes the name
under which the user has set its parameter. An estimator at its defaults keeps all its ranges.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from dfo_tune.problem.spaces.dimensions import Float

Ranges = dict[str, Any]
Settings = Mapping[str, Any]  # An estimator's parameters, and the names of its fit parameters.

_LIGHTGBM_NAMES = [  # Of each parameter, from the one that LightGBM obeys first.
    ("boosting", "boost", "boosting_type"),
    (
        *("num_iterations", "num_iteration", "n_iter", "num_tree", "num_trees", "num_round"),
        *("num_rounds", "nrounds", "num_boost_round", "max_iter", "n_estimators"),
    ),
    (
        *("min_data_in_leaf", "min_data", "min_samples_leaf", "min_child_samples"),
        "min_data_per_leaf",
    ),
    ("lambda_l2", "lambda", "reg_lambda", "l2_regularization"),
    ("feature_fraction", "sub_feature", "colsample_bytree"),
    ("bagging_fraction", "bagging", "sub_row", "subsample"),
    ("bagging_freq", "subsample_freq"),
    ("extra_trees", "extra_tree"),
]
_XGBOOST_NAMES = [("learning_rate", "eta"), ("reg_lambda", "lambda")]
_EXACT_LOSSES = ("MAE", "MAPE", "Quantile", "MultiQuantile", "LogCosh")  # CatBoost's, by default.
_SAMPLED_ROWS = Float(0.4, 0.95)  # LightGBM's random forest refuses to give each tree all rows.
_LINEAR_PENALTY = Float(1e-6, 1.0, log=True)  # XGBoost's linear model multiplies it by the rows.


def applicable(family: str, ranges: Ranges, settings: Settings) -> Ranges:
    """Give those of a family's ranges that apply under some settings."""
    return _RULES[family](ranges, settings) if family in _RULES else ranges


def _without(ranges: Ranges, dropped: Mapping[str, Any]) -> Ranges:
    return {name: values for name, values in ranges.items() if not dropped.get(name)}


def _obeyed(name: str, synonyms: Sequence[tuple[str, ...]], settings: Settings) -> str:
    names = next((names for names in synonyms if name in names), ())
    return next((each for each in names if settings.get(each) is not None), name)


def _lightgbm(ranges: Ranges, settings: Settings) -> Ranges:
    def obeyed(name: str) -> str:
        return _obeyed(name, _LIGHTGBM_NAMES, settings)

    kind = str(settings.get(obeyed("boosting_type"))).lower()
    goss = "goss" in (kind, str(settings.get("data_sample_strategy")).lower())
    forest = kind in ("rf", "random_forest")
    by_class = any(  # Shares for each class replace the common one.
        (value or 1) < 1
        for name, value in settings.items()
        if name.startswith(("pos_", "neg_")) and ("bagging" in name or "sub" in name)
    )
    ranges = ranges | {"subsample_freq": [settings.get(obeyed("subsample_freq")) or 1]}
    ranges |= {"subsample": _SAMPLED_ROWS} if forest else {}
    dropped = {"subsample": goss or by_class, "subsample_freq": goss, "learning_rate": forest}
    dropped["num_leaves"] = settings.get("max_depth") == 1
    return {obeyed(name): values for name, values in _without(ranges, dropped).items()}


def _xgboost(ranges: Ranges, settings: Settings) -> Ranges:
    if settings.get("booster") == "gblinear":
        kept = {name: ranges[name] for name in ("learning_rate", "n_estimators")}
        ranges = kept | {"reg_lambda": _LINEAR_PENALTY}
    exact = settings.get("tree_method") == "exact" or "colmaker" in str(settings.get("updater"))
    ranges = _without(ranges, {"colsample_bynode": exact})
    return {_obeyed(name, _XGBOOST_NAMES, settings): values for name, values in ranges.items()}


def _catboost(ranges: Ranges, settings: Settings) -> Ranges:
    loss = str(settings.get("loss_function", settings.get("objective"))).partition(":")[0]
    usual = "Exact" if loss in _EXACT_LOSSES else None
    one_step = settings.get("leaf_estimation_method", usual) in ("Exact", "Simple")
    on_gpu = settings.get("task_type") == "GPU"
    dropped = {"leaf_estimation_iterations": one_step, "rsm": on_gpu, "colsample_bylevel": on_gpu}
    return _without(ranges, dropped)


def _histogram_boosting(ranges: Ranges, settings: Settings) -> Ranges:
    stumps = settings.get("max_depth") == 1
    return _without(ranges, {"early_stopping": "X_val" in settings, "max_leaf_nodes": stumps})


def _stochastic_gradient(ranges: Ranges, settings: Settings) -> Ranges:
    return ranges | {"penalty": ["l2", "l1"]} if settings["l1_ratio"] is None else ranges


_RULES: dict[str, Callable[[Ranges, Settings], Ranges]] = {
    "CatBoost": _catboost,
    "HistGradientBoosting": _histogram_boosting,
    "KNeighbors": lambda r, s: _without(r, {"p": "p" in (s["metric_params"] or ())}),
    "LGBM": _lightgbm,
    "LogisticRegression": lambda r, s: _without(r, {"C": s.get("penalty", "l2") is None}),
    "MLP": lambda r, s: _without(r, {"learning_rate_init": s["solver"] == "lbfgs"}),
    "SGD": _stochastic_gradient,
    "XGB": _xgboost,
}
