"""The saved model: a skops file that holds a pipeline. Loading one runs none of its code."""

import zipfile
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.pipeline import Pipeline

from dfo_tune.checks import install_hint
from dfo_tune.files import replace_file
from dfo_tune_cli.private import import_skops
from dfo_tune_cli.tables.reading import read_table
from dfo_tune_sklearn import TableCleaner
from dfo_tune_sklearn.tables.names import list_names

_skops = import_skops()

_MOST_GIGABYTES = 8  # Unpacked.
# Beside scikit-learn's estimators, which skops trusts. Each of these only holds data.
_TRUSTED = {
    "catboost.core.CatBoostClassifier",
    "catboost.core.CatBoostRegressor",
    "collections.OrderedDict",
    "collections.defaultdict",
    "dfo_tune_sklearn.auto.encoding.TableEncoder",
    "dfo_tune_sklearn.auto.ensemble.Ensemble",
    "dfo_tune_sklearn.auto.estimators.DFOClassifier",
    "dfo_tune_sklearn.auto.estimators.DFORegressor",
    "dfo_tune_sklearn.auto.kernel_models.KernelClassifier",
    "dfo_tune_sklearn.auto.kernel_models.KernelRegressor",
    "dfo_tune_sklearn.auto.scaling.SmoothScaler",
    "dfo_tune_sklearn.dates.DateFeatures",
    "dfo_tune_sklearn.tables.cleaner.TableCleaner",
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


def save_model(pipeline: Pipeline, path: Path) -> str:
    """Write a pipeline, and give the Python that reads it."""
    data = _skops.dumps(pipeline, compression=zipfile.ZIP_DEFLATED, compresslevel=1)
    replace_file(path, data)
    return f"skops.io.load({str(path)!r}, trusted={_skops.get_untrusted_types(data=data)})"


def load_model(path: Path) -> Pipeline:
    """Read a pipeline of any format, and give one that begins with its `TableCleaner`."""
    name, data = repr(str(path)), path.read_bytes()
    foreign = f"{name} is not a model from `dfo-tune search --save`"
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        types = _skops.get_untrusted_types(data=data) if size < _MOST_GIGABYTES * 1e9 else None
    except Exception:  # Another kind of file can fail in any way.
        raise ValueError(f"{foreign}, or it is damaged. A pickle is never loaded.") from None
    if types is None:
        raise ValueError(f"{name} unpacks to over {_MOST_GIGABYTES} GB. Load it from Python.")
    if unknown := sorted(set(types) - _TRUSTED):
        raise ValueError(f"{foreign}: it holds {list_names(unknown)}, which could run code.")
    try:
        pipeline = _skops.loads(data, trusted=types)
    except ModuleNotFoundError as error:
        hint = install_hint("boost", str(error.name))
        raise ImportError(f"The model needs {error.name}, which is not installed. {hint}") from None
    first = pipeline.steps[0][0] if isinstance(pipeline, Pipeline) else None
    if first == "columns":
        return Pipeline([("clean", _former_cleaner(pipeline[0])), *pipeline.steps])
    if first != "clean" or not isinstance(pipeline[0], TableCleaner):
        raise ValueError(f"{foreign}. Use it from Python.")
    return pipeline


def read_table_for(model: Pipeline, path: Path, options: Namespace) -> pd.DataFrame:
    """Read a table, and tell a model's cleaner what the options say about its spelling."""
    cleaner = model[0].declare(options.decimal, options.dates)
    return read_table(path, options.encoding, cleaner.columns_)[0]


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
