"""The model families: how each is built for a table, and roughly what a fit of it costs."""

import math
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import has_fit_parameter

from dfo_tune.checks import install_hint, unknown_name
from dfo_tune_sklearn.auto import kernel_models

_TREES = 120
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
    scaled : bool
        Whether it needs features that are complete and of like size.
    most_rows : float
        Past this, its memory or its time to predict is out of proportion.
    """

    build: Callable[[Shape, int], Any]
    seconds: Callable[[Shape], float]
    scaled: bool = False
    library: str | None = None
    most_rows: float = math.inf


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


def _forest(name: str) -> Callable[[Shape, int], Any]:
    def build(shape: Shape, seed: int) -> Any:
        leaves = int(_FOREST_BYTES / (2 * _TREES * (64 + 8 * max(shape.classes, 1))))
        limit = {"max_leaf_nodes": max(leaves, 2)} if leaves < shape.rows else {}
        return _make(
            "sklearn.ensemble", name, shape, n_estimators=_TREES, random_state=seed, **limit
        )

    return build


def _linear(shape: Shape, seed: int) -> Any:
    return LogisticRegression(max_iter=200) if shape.classes else Ridge()


def _kernel(shape: Shape, seed: int) -> Any:
    return _make(kernel_models.__name__, "Kernel", shape, random_state=seed)


def _neighbors(shape: Shape, seed: int) -> Any:
    return _make("sklearn.neighbors", "KNeighbors", shape)


def _epochs(shape: Shape) -> int:
    return min(max(_ROWS_SEEN // shape.rows, _FEWEST_EPOCHS), _MOST_EPOCHS)


def _mlp(shape: Shape, seed: int) -> Any:
    model = _make(
        "sklearn.neural_network", "MLP", shape, max_iter=_epochs(shape), random_state=seed
    )
    if shape.classes:
        return model
    return TransformedTargetRegressor(model, transformer=StandardScaler(), check_inverse=False)


def _boosting_seconds(factor: float) -> Callable[[Shape], float]:
    return lambda shape: factor * (1e-7 * shape.cells + shape.outputs * (0.03 + 1e-7 * shape.cells))


def _forest_seconds(factor: float) -> Callable[[Shape], float]:
    return lambda shape: 0.1 + factor * _TREES * shape.cells * math.log2(shape.rows + 1) * 1e-9


FAMILIES = {  # In the order of their first trials.
    "lightgbm": Family(_lightgbm, _boosting_seconds(1), library="lightgbm"),
    "boosting": Family(_boosting, _boosting_seconds(2)),
    "linear": Family(_linear, lambda s: 0.01 + 1e-7 * s.cells * s.outputs, scaled=True),
    "extra_trees": Family(_forest("ExtraTrees"), _forest_seconds(2.5)),
    "kernel": Family(
        _kernel,
        lambda s: 0.05 + s.rows * (5e-5 + 3e-5 * s.outputs + 4e-8 * s.columns),
        scaled=True,
        most_rows=40_000,
    ),
    "catboost": Family(_catboost, _boosting_seconds(4), library="catboost"),
    "mlp": Family(_mlp, lambda s: _epochs(s) * s.rows * (4e-6 + 2e-8 * s.columns), scaled=True),
    "xgboost": Family(_xgboost, _boosting_seconds(1.5), library="xgboost"),
    "forest": Family(_forest("RandomForest"), _forest_seconds(6)),
    "neighbors": Family(
        _neighbors, lambda s: 0.01 + 3e-10 * s.rows * s.cells, scaled=True, most_rows=40_000
    ),
}


def read_models(models: Sequence[str] | str | None) -> list[str] | None:
    """Check the names that a user has given, and put them in the order of their first trials."""
    if models is None:
        return None
    names = [models] if isinstance(models, str) else list(models)
    if not names:
        raise ValueError(f"models is empty. Name some of {', '.join(FAMILIES)}, or leave it out.")
    for name in names:
        if not isinstance(name, str) or name not in FAMILIES:
            raise unknown_name("model", name, FAMILIES)
        if not is_installed(name):
            raise ImportError(f"The model {name!r} is not installed. {install_hint('boost', name)}")
    return [name for name in FAMILIES if name in names]


def is_installed(name: str) -> bool:
    library = FAMILIES[name].library
    try:
        return library is None or find_spec(library) is not None
    except ImportError:
        return False


def takes_weights(model: Any) -> bool:
    return has_fit_parameter(getattr(model, "regressor", model), "sample_weight")


def set_threads(model: Any, threads: int) -> None:
    """Tell a model that would otherwise take every core how many it has."""
    library = type(model).__module__.partition(".")[0]
    if library == "catboost":
        model.set_params(thread_count=threads)
    elif library in ("lightgbm", "xgboost") or hasattr(model, "bootstrap"):
        model.set_params(n_jobs=threads)
