"""Built-in search spaces for common estimators.

Each holds the few parameters that matter most, over ranges that suit standardized features.
Estimators are recognized by name, so that LightGBM and XGBoost need not be installed.
"""

from collections.abc import Callable
from typing import Any

from dfo_tune.problem.dimensions import Float, Int

Ranges = dict[str, Any]
Settings = dict[str, Any]
_SMALL_DATA = 2500  # Rows.
_LIBRARIES = ("sklearn", "lightgbm", "xgboost")


def built_in_space(estimator: Any, n_rows: int) -> Ranges:
    """Give ranges for every known estimator inside one, to be fitted on `n_rows` rows."""
    parts = {f"{name}__": value for name, value in estimator.get_params().items()}
    ranges: Ranges = {}
    for prefix, part in {"": estimator, **parts}.items():
        # No subclasses: LogisticRegressionCV, for one, lacks its parent's parameter.
        kind = type(part)
        if kind.__module__.partition(".")[0] in _LIBRARIES and kind.__name__ in _SPACES:
            own = _SPACES[kind.__name__](part.get_params(), n_rows)
            ranges |= {prefix + name: values for name, values in own.items()}
    if not ranges:
        raise ValueError(
            f"There is no built-in space for {type(estimator).__name__}. Give param_distributions, "
            "such as {'alpha': Float(1e-4, 1.0, log=True)}."
        )
    return ranges


def _log(low: float, high: float) -> Float:
    return Float(low, high, log=True)


def _rows(low: int, high: int, n_rows: int) -> Int:
    """Give a range for a count of rows, which small data cut short."""
    return Int(low, max(low + 1, min(high, n_rows // 4)), log=True)


def _fixed(**ranges: Any) -> Callable[[Settings, int], Ranges]:
    return lambda settings, n_rows: ranges


def _tree(settings: Settings, n_rows: int) -> Ranges:
    return {
        "max_depth": Int(2, 30, log=True),
        "min_samples_leaf": _rows(1, 100, n_rows),
        "min_samples_split": _rows(2, 100, n_rows),
    }


def _forest(settings: Settings, n_rows: int) -> Ranges:
    ranges = {
        "max_features": Float(0.05, 1.0),
        "min_samples_leaf": _rows(1, 30, n_rows),
        "min_samples_split": _rows(2, 30, n_rows),
    }
    return ranges | ({"max_samples": Float(0.3, 1.0)} if settings["bootstrap"] else {})


def _gradient_boosting(settings: Settings, n_rows: int) -> Ranges:
    return {
        "learning_rate": _log(0.01, 0.5),
        "n_estimators": Int(30, 400, log=True),
        "max_depth": Int(1, 8),
        "min_samples_leaf": _rows(1, 100, n_rows),
        "subsample": Float(0.4, 1.0),
        "max_features": Float(0.1, 1.0),
    }


def _histogram_boosting(settings: Settings, n_rows: int) -> Ranges:
    # Its time goes by the number of leaves however few the rows, so small data get small models.
    size = min(max(n_rows / _SMALL_DATA, 1), 4)
    return {
        "learning_rate": _log(0.01, 0.5),
        "max_iter": Int(20, int(120 * size), log=True),
        "max_leaf_nodes": Int(3, int(32 * size), log=True),
        "min_samples_leaf": _rows(2, 100, n_rows),
        "l2_regularization": _log(1e-3, 100.0),
        "max_features": Float(0.1, 1.0),
    }


def _lightgbm(settings: Settings, n_rows: int) -> Ranges:
    return {
        "learning_rate": _log(0.01, 0.5),
        "n_estimators": Int(30, 500, log=True),
        "num_leaves": Int(3, 128, log=True),
        "min_child_samples": _rows(2, 100, n_rows),
        "reg_lambda": _log(1e-3, 100.0),
        "colsample_bytree": Float(0.2, 1.0),
        "subsample": Float(0.4, 1.0),
        "subsample_freq": [settings["subsample_freq"] or 1],  # At 0, `subsample` does nothing.
    }


_xgboost = _fixed(
    learning_rate=_log(0.01, 0.5),
    n_estimators=Int(30, 500, log=True),
    max_depth=Int(1, 10),
    min_child_weight=_log(0.1, 50.0),
    reg_lambda=_log(1e-3, 100.0),
    colsample_bytree=Float(0.2, 1.0),
    subsample=Float(0.4, 1.0),
)


def _kernel_machine(settings: Settings, n_rows: int) -> Ranges:
    ranges = {"C": _log(0.01, 1000.0)}
    if settings["kernel"] in ("rbf", "poly", "sigmoid"):
        ranges["gamma"] = _log(1e-4, 10.0)
    return ranges | ({"epsilon": _log(1e-3, 1.0)} if "epsilon" in settings else {})


def _stochastic_gradient(settings: Settings, n_rows: int) -> Ranges:
    ranges: Ranges = {"alpha": _log(1e-7, 1.0), "penalty": ["l2", "l1", "elasticnet"]}
    return ranges | ({} if settings["learning_rate"] == "optimal" else {"eta0": _log(1e-4, 0.3)})


def _neighbors(settings: Settings, n_rows: int) -> Ranges:
    ranges = {"n_neighbors": _rows(1, 100, n_rows), "weights": ["uniform", "distance"]}
    return ranges | ({"p": [1, 2]} if settings["metric"] == "minkowski" else {})


_perceptron = _fixed(
    alpha=_log(1e-6, 10.0),
    learning_rate_init=_log(1e-4, 0.03),
    hidden_layer_sizes=[(30,), (100,), (300,), (100, 100)],
)
_SPACES: dict[str, Callable[[Settings, int], Ranges]] = {
    **{
        family + task: space
        for family, space in {
            "AdaBoost": _fixed(n_estimators=Int(20, 400, log=True), learning_rate=_log(0.01, 2.0)),
            "DecisionTree": _tree,
            "ExtraTrees": _forest,
            "GradientBoosting": _gradient_boosting,
            "HistGradientBoosting": _histogram_boosting,
            "KNeighbors": _neighbors,
            "LGBM": _lightgbm,
            "MLP": _perceptron,
            "RandomForest": _forest,
            "SGD": _stochastic_gradient,
            "XGB": _xgboost,
        }.items()
        for task in ("Classifier", "Regressor")
    },
    **dict.fromkeys(["SVC", "SVR"], _kernel_machine),
    **dict.fromkeys(["LinearSVC", "LinearSVR", "LogisticRegression"], _fixed(C=_log(1e-4, 1e4))),
    **dict.fromkeys(["Ridge", "RidgeClassifier"], _fixed(alpha=_log(1e-4, 1e4))),
    **dict.fromkeys(["BernoulliNB", "ComplementNB", "MultinomialNB"], _fixed(alpha=_log(1e-3, 10))),
    "ElasticNet": _fixed(alpha=_log(1e-5, 100.0), l1_ratio=Float(0.01, 1.0)),
    "GaussianNB": _fixed(var_smoothing=_log(1e-12, 1.0)),
    "Lasso": _fixed(alpha=_log(1e-5, 100.0)),
}
