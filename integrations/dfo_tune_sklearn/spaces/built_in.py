"""Built-in search spaces for common estimators.

Each holds the few parameters that matter most, over ranges that suit standardized features.
Estimators are recognized by name, so that the boosting libraries need not be installed.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from sklearn.frozen import FrozenEstimator

from dfo_tune.problem.spaces.dimensions import Float, Int
from dfo_tune_sklearn import private
from dfo_tune_sklearn.spaces.applicability import applicable

Ranges = dict[str, Any]
Settings = dict[str, Any]


class Rounds(Int):
    """A booster's numbers of rounds, which may come free."""


ROUNDS = Rounds(5, 20_000, log=True)  # A fit ends long before, once more rounds do not help.
_CATBOOST_ROUNDS = Rounds(5, 5000, log=True)  # Its callbacks take time quadratic in them.
_SLOW_ROUNDS = Rounds(1, 20_000, log=True)  # With many classes, one exact round takes seconds.
PAID_ROUNDS = Int(20, 2000, log=True)  # Where each number of them takes a fit of its own.
_RATE = Float(0.008, 0.3, log=True)
_ROWS_IN_LEAF = 100  # Large tables get more than 128 leaves, while each holds this many rows.
_LIBRARIES = ("sklearn", "catboost", "lightgbm", "xgboost", "dfo_tune_sklearn")


def known_parts(estimator: Any) -> dict[str, Any]:
    """Give the estimators inside one that have a space, by what their parameters begin with."""
    frozen = frozen_paths(estimator)
    return {  # No subclasses: LogisticRegressionCV, for one, lacks its parent's parameter.
        path: part
        for path, part in _parts(estimator).items()
        if type(part).__module__.partition(".")[0] in _LIBRARIES
        and type(part).__name__ in _SPACES
        and not path.startswith(frozen)
    }


def built_in_space(estimator: Any, n_rows: int, fit_params: Iterable[str] = ()) -> Ranges:
    """Give ranges for every known estimator inside one, to be fitted on `n_rows` rows."""
    ranges: Ranges = {}
    given = dict.fromkeys((name.rpartition("__")[2] for name in fit_params), True)
    for path, part in (parts := known_parts(estimator)).items():
        kind, settings = type(part).__name__, part.get_params()
        family = re.sub("Classifier|Regressor", "", kind)
        own = applicable(family, _SPACES[kind](settings, n_rows), given | settings)
        ranges |= {path + key: values for key, values in own.items()}
    if not parts:
        frozen = frozen_paths(estimator)
        raise ValueError(
            f"There is no built-in space for {type(estimator).__name__}"
            f"{', and a FrozenEstimator has nothing to tune' if frozen else ''}. Give "
            "param_distributions, such as {'alpha': Float(1e-4, 1.0, log=True)}."
        )
    inner = _searched_inside(estimator)
    return {name: values for name, values in ranges.items() if name not in inner}


def frozen_paths(estimator: Any) -> tuple[str, ...]:
    """Give what the parameters of each `FrozenEstimator` inside an estimator begin with."""
    return tuple(
        path for path, part in _parts(estimator).items() if isinstance(part, FrozenEstimator)
    )


def _parts(estimator: Any) -> dict[str, Any]:
    return {"": estimator} | {f"{name}__": part for name, part in estimator.get_params().items()}


def _searched_inside(estimator: Any) -> set[str]:
    """Give the parameters that a search within an estimator sets, whatever they were before."""
    names = set()
    for path, part in _parts(estimator).items():
        if isinstance(part, private.BaseSearchCV):
            given = getattr(part, "param_grid", getattr(part, "param_distributions", None)) or []
            for ranges in [given] if isinstance(given, Mapping) else given:
                names |= {f"{path}estimator__{name}" for name in ranges}
    return names


def _log(low: float, high: float) -> Float:
    return Float(low, high, log=True)


def _rows(low: int, high: int, n_rows: int) -> Int:
    """Give a range for a count of rows, which small data cut short."""
    return Int(low, max(low + 1, min(high, n_rows // 4)), log=True)


def _leaves(n_rows: int) -> Int:
    return Int(3, min(max(n_rows // _ROWS_IN_LEAF, 128), 1024), log=True)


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
        "learning_rate": _RATE,
        "n_estimators": _SLOW_ROUNDS,
        "max_depth": Int(1, 10),
        "min_samples_leaf": _rows(1, 100, n_rows),
        "subsample": Float(0.4, 1.0),
        "max_features": Float(0.1, 1.0),
    }


def _histogram_boosting(settings: Settings, n_rows: int) -> Ranges:
    ranges = {
        "learning_rate": _RATE,
        "max_iter": ROUNDS,
        "max_leaf_nodes": _leaves(n_rows),
        "min_samples_leaf": _rows(1, 100, n_rows),
        "l2_regularization": _log(1e-3, 100.0),
        "max_features": Float(0.1, 1.0),
    }
    # From 10,000 rows it would hold some out, and stop after ten idle rounds.
    return ranges | ({"early_stopping": [False]} if settings["early_stopping"] == "auto" else {})


def _lightgbm(settings: Settings, n_rows: int) -> Ranges:
    return {
        "learning_rate": _RATE,
        "n_estimators": ROUNDS,
        "num_leaves": _leaves(n_rows),
        "min_child_samples": _rows(1, 100, n_rows),
        "reg_lambda": _log(1e-3, 100.0),
        "colsample_bytree": Float(0.15, 1.0),
        "subsample": Float(0.4, 1.0),
        "subsample_freq": [settings["subsample_freq"] or 1],  # At 0, `subsample` does nothing.
        "extra_trees": [False, True],
    }


_xgboost = _fixed(
    learning_rate=_RATE,
    n_estimators=ROUNDS,
    max_depth=Int(1, 12),
    min_child_weight=_log(0.01, 50.0),
    reg_lambda=_log(1e-3, 100.0),
    colsample_bytree=Float(0.2, 1.0),
    colsample_bynode=Float(0.1, 1.0),
    subsample=Float(0.4, 1.0),
)


def _catboost(settings: Settings, n_rows: int) -> Ranges:
    ranges = {  # It refuses a parameter that is set under two of its names.
        ("learning_rate", "eta"): _log(0.02, 0.3),
        ("iterations", "n_estimators", "num_boost_round", "num_trees"): _CATBOOST_ROUNDS,
        ("depth", "max_depth"): Int(2, 9),
        ("l2_leaf_reg", "reg_lambda"): _log(0.1, 30.0),
        ("random_strength",): _log(0.1, 10.0),
        ("rsm", "colsample_bylevel"): Float(0.15, 1.0),
        ("border_count", "max_bin"): Int(32, 254, log=True),
        ("leaf_estimation_iterations",): Int(1, 4),
    }
    return {next((n for n in names if n in settings), names[0]): v for names, v in ranges.items()}


def _kernel_features(settings: Settings, n_rows: int) -> Ranges:
    return {"width": _log(0.3, 10.0), "alpha": _log(1e-4, 10.0)}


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
            "CatBoost": _catboost,
            "DecisionTree": _tree,
            "ExtraTrees": _forest,
            "GradientBoosting": _gradient_boosting,
            "HistGradientBoosting": _histogram_boosting,
            "KNeighbors": _neighbors,
            "Kernel": _kernel_features,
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
