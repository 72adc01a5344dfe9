"""The model families: how each is built for a table, and roughly what a fit of it costs."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

from sklearn.base import clone, is_classifier, is_regressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.utils import get_tags

from dfo_tune.checks import install_hint, unknown_name
from dfo_tune.problem.description import is_estimator
from dfo_tune.problem.spaces.dimensions import Float
from dfo_tune_sklearn.auto import kernel_models
from dfo_tune_sklearn.auto.objectives import Objective
from dfo_tune_sklearn.auto.views import View

_FEWEST_TREES, _MOST_TREES = 40, 120
_ROWS_IN_TREES = 400_000  # Of a forest, over all its trees.
_FOREST_BYTES = 100e6  # On large tables the number of leaves is limited to stay within this.
_ROWS_SEEN = 250_000  # By a network, over all its epochs.
_FEWEST_EPOCHS, _MOST_EPOCHS = 4, 200


class Shape(NamedTuple):
    """A training set's size. A regression has no classes."""

    rows: int
    columns: int
    classes: int

    @property
    def outputs(self) -> int:
        return self.classes if self.classes > 2 else 1

    @property
    def cells(self) -> int:
        return self.rows * self.columns


class Family(NamedTuple):
    """A kind of model.

    Attributes
    ----------
    build : callable
        From a shape and a seed to the untuned estimator.
    seconds : callable
        From a shape to a cautious guess at the first fit's time on one core. For a booster, which
        can be ended early, it is the time to a useful number of rounds.
    native : callable
        From an objective other than squared error to the settings that train for it, or None.
    ranges : callable
        From the estimator to its space, or to None for the built-in one.
    most_rows : float
        It is a default up to here. Past this, its memory or its time is out of proportion.
    custom : bool
        Whether it is the user's estimator, which gets the targets in their own unit.
    """

    build: Callable[[Shape, int], Any]
    seconds: Callable[[Shape], float]
    view: View = "plain"
    native: Callable[[Objective], dict[str, Any] | None] = lambda objective: None
    ranges: Callable[[Any], Mapping[str, Any] | None] = lambda model: None
    library: str | None = None
    most_rows: float = math.inf
    custom: bool = False


def _make(module: str, name: str, shape: Shape, **settings: Any) -> Any:
    task = "Classifier" if shape.classes else "Regressor"
    return getattr(import_module(module), name + task)(**settings)


def _lightgbm(shape: Shape, seed: int) -> Any:
    # Left to choose between rows and columns, it would time both and hold the data twice.
    return _make("lightgbm", "LGBM", shape, verbose=-1, force_col_wise=True, random_state=seed)


def _xgboost(shape: Shape, seed: int) -> Any:
    return _make("xgboost", "XGB", shape, random_state=seed)


def _catboost(shape: Shape, seed: int) -> Any:
    quiet = {"silent": True, "allow_writing_files": False}
    return _make("catboost", "CatBoost", shape, random_seed=seed, **quiet)


def _boosting(shape: Shape, seed: int) -> Any:
    return _make("sklearn.ensemble", "HistGradientBoosting", shape, random_state=seed)


def _trees(shape: Shape) -> int:
    return min(max(_ROWS_IN_TREES // shape.rows, _FEWEST_TREES), _MOST_TREES)


def _forest(name: str) -> Callable[[Shape, int], Any]:
    def build(shape: Shape, seed: int) -> Any:
        leaves = int(_FOREST_BYTES / (2 * _trees(shape) * (64 + 8 * max(shape.classes, 1))))
        limit = {"max_leaf_nodes": max(leaves, 2)} if leaves < shape.rows else {}
        return _make(
            "sklearn.ensemble", name, shape, n_estimators=_trees(shape), random_state=seed, **limit
        )

    return build


def _linear(shape: Shape, seed: int) -> Any:
    return LogisticRegression(max_iter=200) if shape.classes else Ridge()


def _sparse(shape: Shape, seed: int) -> Any:
    return LogisticRegression(C=0.1, tol=1e-3) if shape.classes else Ridge(10.0, tol=1e-3)


def _penalty(model: Any) -> dict[str, Any]:
    return (
        {"C": Float(1e-3, 30, log=True)}
        if is_classifier(model)
        else {"alpha": Float(0.1, 3e3, log=True)}
    )


def _kernel(shape: Shape, seed: int) -> Any:
    return _make(kernel_models.__name__, "Kernel", shape, random_state=seed)


def _neighbors(shape: Shape, seed: int) -> Any:
    return _make("sklearn.neighbors", "KNeighbors", shape)


def _epochs(shape: Shape) -> int:
    return min(max(_ROWS_SEEN // shape.rows, _FEWEST_EPOCHS), _MOST_EPOCHS)


def _mlp(shape: Shape, seed: int) -> Any:
    return _make("sklearn.neural_network", "MLP", shape, max_iter=_epochs(shape), random_state=seed)


def _lightgbm_loss(objective: Objective) -> dict[str, Any]:
    if objective.kind == "quantile":
        return {"objective": "quantile", "alpha": objective.level}
    if 1 < objective.level < 2:
        return {"objective": "tweedie", "tweedie_variance_power": objective.level}
    return {"objective": "poisson" if objective.level == 1 else "gamma"}


def _xgboost_loss(objective: Objective) -> dict[str, Any]:
    if objective.kind == "quantile":
        return {"objective": "reg:quantileerror", "quantile_alpha": objective.level}
    if 1 < objective.level < 2:
        return {"objective": "reg:tweedie", "tweedie_variance_power": objective.level}
    return {"objective": "count:poisson" if objective.level == 1 else "reg:gamma"}


def _catboost_loss(objective: Objective) -> dict[str, Any] | None:
    loss = {"loss_function": f"Quantile:alpha={objective.level}"}
    return loss if objective.kind == "quantile" else None


def _boosting_loss(objective: Objective) -> dict[str, Any]:
    if objective.kind == "quantile":
        return {"loss": "quantile", "quantile": objective.level}
    return {"loss": "gamma" if objective.level >= 2 else "poisson"}


def _boosting_seconds(factor: float) -> Callable[[Shape], float]:
    return lambda shape: factor * (1e-7 * shape.cells + shape.outputs * (0.03 + 1e-7 * shape.cells))


def _forest_seconds(factor: float) -> Callable[[Shape], float]:
    def seconds(shape: Shape) -> float:
        work = shape.rows * (shape.columns + shape.classes) * math.log2(shape.rows + 1)
        return 0.1 + factor * _trees(shape) * work * 1e-9

    return seconds


def _linear_seconds(shape: Shape) -> float:
    return 0.01 + 1e-7 * shape.cells * shape.outputs


FAMILIES = {  # In the order of their first trials.
    "lightgbm": Family(
        _lightgbm, _boosting_seconds(1), "coded", _lightgbm_loss, library="lightgbm"
    ),
    "boosting": Family(_boosting, _boosting_seconds(2), native=_boosting_loss),
    "linear": Family(_linear, _linear_seconds, "scaled"),
    "sparse": Family(_sparse, _linear_seconds, "sparse", ranges=_penalty),
    "extra_trees": Family(_forest("ExtraTrees"), _forest_seconds(4)),
    "kernel": Family(
        _kernel,
        lambda s: 0.05 + s.rows * (5e-5 + 3e-5 * s.outputs + 4e-8 * s.columns),
        "scaled",
        most_rows=40_000,
    ),
    "catboost": Family(_catboost, _boosting_seconds(4), native=_catboost_loss, library="catboost"),
    "mlp": Family(
        _mlp, lambda s: _epochs(s) * s.rows * (4e-6 + 2e-8 * (s.columns + s.classes)), "scaled"
    ),
    "xgboost": Family(_xgboost, _boosting_seconds(1.5), native=_xgboost_loss, library="xgboost"),
    "forest": Family(_forest("RandomForest"), _forest_seconds(8)),
    # It is never a default, since it holds the training rows.
    "neighbors": Family(
        _neighbors, lambda s: 0.01 + 3e-10 * s.rows * s.cells, "scaled", most_rows=0
    ),
}


def read_models(models: Any, classifies: bool) -> dict[str, Family] | None:
    """Check what a user has given, and name each family. Ours come first, in their own order."""
    if models is None:
        return None
    single = not isinstance(models, Sequence) or isinstance(models, str) or _is_pair(models)
    if not (entries := [models] if single else list(models)):
        raise ValueError(f"models is empty. Name some of {', '.join(FAMILIES)}, or leave it out.")
    names = [entry for entry in entries if isinstance(entry, str)]
    for name in names:
        if name not in FAMILIES:
            raise unknown_name("model", name, FAMILIES)
        if not is_installed(name):
            raise ImportError(f"The model {name!r} is not installed. {install_hint('boost', name)}")
    families = {name: family for name, family in FAMILIES.items() if name in names}
    for entry in entries:
        if not isinstance(entry, str):
            model, ranges = entry if _is_pair(entry) else (entry, None)
            name = type(model).__name__
            name += f" {len(families) + 1}" * (name in families)
            families[name] = _custom(model, ranges, classifies)
    return families


def _is_pair(entry: Any) -> bool:
    return isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[1], Mapping)


def _custom(model: Any, ranges: Mapping[str, Any] | None, classifies: bool) -> Family:
    if not (is_estimator(model) and (is_classifier if classifies else is_regressor)(model)):
        raise ValueError(
            f"models holds {model!r}. Give a name, a {'classifier' if classifies else 'regressor'} "
            "object, or a pair of such an object and a dict of ranges."
        )
    if get_tags(model).input_tags.positive_only:
        raise ValueError(
            f"{type(model).__name__} takes no negative values, and a model is given standardized "
            "features. Put it in a pipeline after MinMaxScaler(clip=True)."
        )
    return Family(
        partial(_seeded, model), _linear_seconds, "scaled", ranges=lambda _: ranges, custom=True
    )


def _seeded(model: Any, shape: Shape, seed: int) -> Any:
    unset = (k for k, v in model.get_params().items() if k.endswith("random_state") and v is None)
    return clone(model).set_params(**dict.fromkeys(unset, seed))


def is_installed(name: str) -> bool:
    library = FAMILIES[name].library
    try:
        return library is None or find_spec(library) is not None
    except ImportError:
        return False


def set_threads(model: Any, threads: int) -> None:
    """Tell a model that would otherwise take every core how many it has."""
    library = type(model).__module__.partition(".")[0]
    if library == "catboost":
        model.set_params(thread_count=threads)
    elif library in ("lightgbm", "xgboost") or hasattr(model, "bootstrap"):
        model.set_params(n_jobs=threads)
