"""The saved model: a skops file that holds a pipeline. Loading one runs none of its code.

The pipeline's first step is a `TableCleaner`, and the others take the clean table.
"""

import json
import os
import sys
import zipfile
from collections.abc import Iterable
from copy import copy
from dataclasses import is_dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from dfo_tune.checks import install_hint
from dfo_tune.files import replace_file
from dfo_tune_sklearn.tables.cleaner import TableCleaner
from dfo_tune_sklearn.tables.names import list_names
from dfo_tune_sklearn.tables.numbers import PLAIN

_MOST_GIGABYTES = 8  # Unpacked.
# Beside scikit-learn's estimators, which skops trusts, and `_is_our_data`. Each only holds data.
_TRUSTED = {
    "catboost.core.CatBoostClassifier",
    "catboost.core.CatBoostRegressor",
    "collections.OrderedDict",
    "collections.defaultdict",
    "dfo_tune_sklearn.auto.target_encoding.TargetEncoding",
    "dfo_tune_sklearn.auto.views.Views",
    "lightgbm.basic.Booster",
    "lightgbm.sklearn.LGBMClassifier",
    "lightgbm.sklearn.LGBMRegressor",
    "numpy.dtype",
    "sklearn.compose._column_transformer._RemainderColsList",
    "sklearn.ensemble._hist_gradient_boosting.predictor.TreePredictor",
    "sklearn.metrics._dist_metrics.EuclideanDistance64",
    "sklearn.metrics._dist_metrics.ManhattanDistance64",
    "sklearn.model_selection._split.KFold",
    "sklearn.neighbors._kd_tree.KDTree",
    "sklearn.neural_network._stochastic_optimizers.AdamOptimizer",
    "sklearn.tree._tree.Tree",
    "xgboost.core.Booster",
    "xgboost.sklearn.XGBClassifier",
    "xgboost.sklearn.XGBRegressor",
}
_FORMER_KINDS = {"numbers": "number", "dates": "date", "categories": "category"}
_ADAPTERS = [f"sklearn.externals.array_api_compat.{name}" for name in ("torch", "dask")]


class Saveable:
    """Gives `save` and `load` to an estimator that reads tables by its `_cleaner`."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model, in the format of `dfo-tune search --save`.

        Parameters that are not plain data, such as a scorer or a splitter, are saved as None.
        """
        check_is_fitted(self)
        model: Any = copy(self)
        cleaner, model._cleaner = model._cleaner, copy(model._cleaner)
        model._cleaner.readings_ = [  # The numbers that reach it have lost their units.
            PLAIN | {"convention": "."} if each["kind"] == "number" else each
            for each in cleaner.readings_
        ]
        save_pipeline(Pipeline([("clean", cleaner), ("model", model)]), Path(path))

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, trusted: Iterable[type | str] = ()) -> Self:
        """Read a model that `save` or the command wrote. The arguments are `load_model`'s."""
        if not isinstance(model := load_model(path, trusted=trusted), cls):
            raise ValueError(
                f"{str(path)!r} holds a {type(model).__name__}, not a {cls.__name__}. "
                "Read it with dfo_tune.load_model."
            )
        return model


def load_model(path: str | os.PathLike[str], *, trusted: Iterable[type | str] = ()) -> Any:
    """Read a model that `save` or `dfo-tune search --save` wrote, without running any of its code.

    Parameters
    ----------
    path : path
        The file.
    trusted : list of classes, or of their full names
        Further types that the file may hold, such as an estimator of your own among the `models`.

    Returns
    -------
    DFOClassifier or DFORegressor
        Or a `Pipeline`, for some files of earlier releases. Each predicts from a raw table.

    Examples
    --------
    >>> import tempfile
    >>> from dfo_tune import DFORegressor
    >>> X, y = [[i, i % 3] for i in range(12)], list(range(12))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     DFORegressor().fit(X, y).save(f"{folder}/model.skops")
    ...     load_model(f"{folder}/model.skops").predict(X).shape
    (12,)
    """
    cleaner, model, *rest = pipeline = load_pipeline(Path(path), trusted)
    if rest or not isinstance(model, Saveable) or vars(model)["_cleaner"].kinds_ != cleaner.kinds_:
        return pipeline
    vars(model)["_cleaner"] = cleaner
    return model


def save_pipeline(pipeline: Pipeline, path: Path) -> bytes:
    """Write a pipeline, and give the file's contents."""
    name, model = pipeline.steps[-1]
    if isinstance(model := copy(model), Saveable):
        options = model.get_params(deep=False)  # type: ignore[attr-defined]
        vars(model).update({key: _plain(value) for key, value in options.items()})
    plain = Pipeline([*pipeline.steps[:-1], (name, model)])
    data = import_skops().dumps(plain, compression=zipfile.ZIP_DEFLATED, compresslevel=1)
    replace_file(path, data)
    return data


def load_pipeline(path: Path, trusted: Iterable[type | str] = ()) -> Pipeline:
    """Read a pipeline of any format, and give one that begins with its `TableCleaner`."""
    name, data, skops = repr(str(path)), path.read_bytes(), import_skops()
    foreign = f"{name} is not a model that dfo-tune saved"
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        types = skops.get_untrusted_types(data=data) if size < _MOST_GIGABYTES * 1e9 else None
    except Exception:  # Another kind of file can fail in any way.
        raise ValueError(f"{foreign}, or it is damaged. A pickle is never loaded.") from None
    if types is None:
        raise ValueError(f"{name} unpacks to over {_MOST_GIGABYTES} GB. Use skops.io.load.")
    allowed = _TRUSTED | {each if isinstance(each, str) else _full_name(each) for each in trusted}
    if unknown := sorted(each for each in set(types) - allowed if not _is_our_data(each)):
        raise ValueError(
            f"{name} holds {list_names(unknown)}, which could run code. If you trust that, give "
            "dfo_tune.load_model(path, trusted=[...]) in Python."
        )
    try:
        pipeline = skops.loads(data, trusted=types)
    except ModuleNotFoundError as error:
        boosts = error.name in ("catboost", "lightgbm", "xgboost")
        hint = install_hint("boost", str(error.name)) if boosts else "Install it."
        raise ImportError(f"The model needs {error.name}, which is not installed. {hint}") from None
    first = pipeline.steps[0][0] if isinstance(pipeline, Pipeline) else None
    if first == "columns":
        return Pipeline([("clean", _former_cleaner(pipeline[0])), *pipeline.steps])
    if first != "clean" or not isinstance(pipeline[0], TableCleaner):
        raise ValueError(f"{foreign}. Use skops.io.load.")
    return pipeline


def import_skops() -> ModuleType:
    """Give `skops.io`, without loading torch and Dask.

    It lists scikit-learn's estimators by importing each package, and passes over one whose import
    fails. Two only adapt those libraries' arrays, and cost more than all the rest of a command.
    """
    hidden = [name for name in _ADAPTERS if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        return import_module("skops.io")
    finally:
        for name in hidden:
            del sys.modules[name]


def _plain(value: Any) -> Any:
    """Give a value that JSON could hold, or else None."""
    try:
        json.dumps(value := value.item() if isinstance(value, np.generic) else value)
    except TypeError:
        return None
    return value


def _full_name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__name__}"


def _is_our_data(name: str) -> bool:
    """Say whether a full name is of an estimator, a named tuple or a dataclass of this package.

    Their constructors and `__setstate__` must do nothing but store data.
    """
    module, _, own = name.rpartition(".")
    try:
        kind = module.startswith(f"{__package__}.") and getattr(import_module(module), own, None)
    except ImportError:
        return False
    if not isinstance(kind, type) or _full_name(kind) != name:
        return False
    return issubclass(kind, BaseEstimator | tuple) or is_dataclass(kind)


def _former_cleaner(encoder: Any) -> TableCleaner:
    """Give the cleaner that a pipeline of version 1 lacks, from what its encoder knows."""
    groups = {group: names for group, _, names in encoder.transformers if group in _FORMER_KINDS}
    kinds = {name: _FORMER_KINDS[group] for group, names in groups.items() for name in names}
    learned = (
        encoder.named_transformers_["categories"].categories_ if "categories" in groups else []
    )
    seen = dict(zip(groups.get("categories", ()), learned, strict=True))
    spellings = [[each for each in seen.get(name, ()) if isinstance(each, str)] for name in kinds]
    state = {"format_version_": 2, "columns_": list(kinds), "kinds_": list(kinds.values())}
    state |= {"spellings_": spellings, "orders_": [None] * len(kinds), "decimal_": None}
    (cleaner := TableCleaner(kinds)).__setstate__(state | {"n_features_in_": len(kinds)})
    return cleaner
