"""Results of real network training: two sets of tables, and LCBench's learning curves."""

from functools import cache
from typing import Any

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from benchmarks import data

Params = dict[str, Any]
Space = dict[str, BaseDistribution]

EPOCHS = 50
LCBENCH: Space = {  # In the order of the model's inputs.
    "batch_size": IntDistribution(16, 512, log=True),
    "learning_rate": FloatDistribution(1e-4, 0.1, log=True),
    "momentum": FloatDistribution(0.1, 0.99),
    "weight_decay": FloatDistribution(1e-5, 0.1),
    "layers": IntDistribution(1, 5),
    "units": IntDistribution(64, 1024, log=True),
    "dropout": FloatDistribution(0, 1),
}

# The axes of each set's tables. A number is searched by its place among the values that were tried.
_AXES = {
    "hpolib": "activation_1 activation_2 batch dropout_1 dropout_2 rate schedule units_1 units_2",
    "hpobench": "alpha batch depth rate width",
}
_UNORDERED = "activation_1", "activation_2", "schedule"


@cache
def read_table(name: str) -> tuple[Space, np.ndarray]:
    """Give a table's space, and its losses by setting and seed."""
    scores, kind = np.load(data.find(f"hpo/{name}.npz"))["scores"].astype(float), name.split("/")[0]
    space = {
        axis: CategoricalDistribution(range(n)) if axis in _UNORDERED else IntDistribution(0, n - 1)
        for axis, n in zip(_AXES[kind].split(), scores.shape[:-1], strict=True)
    }
    return space, -scores if kind == "hpobench" else scores  # Those are accuracies.


def cell(space: Space, params: Params) -> tuple[int, ...]:
    return tuple(int(axis.to_internal_repr(params[name])) for name, axis in space.items())


@cache
def _lcbench() -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(data.find("hpo/lcbench/model.onnx"), options)


def validation_errors(task: int, params: Params, first_epoch: int = 1) -> np.ndarray:
    """Give a network's error in percent after each epoch, from some epoch to the last."""
    settings = [params[name] for name in LCBENCH]
    rows = np.array([[epoch, *settings] for epoch in range(first_epoch, EPOCHS + 1)], np.float32)
    inputs = {"x_cat": np.full((len(rows), 1), task, np.int32), "x_cont": rows}
    return 100 - _lcbench().run(None, inputs)[0][:, 1].astype(float)
