"""Results of real network training: two sets of tables, and LCBench's learning curves."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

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


@cache
def read_table(folder: Path, name: str) -> tuple[Space, np.ndarray]:
    """Give a table's space, in which numbers are indices, and its losses by setting and seed."""
    layout = json.loads((folder / name).with_name("space.json").read_text())
    space = {}
    for axis in layout["axes"][:-1]:
        values = layout["values"][axis]
        named = isinstance(values[0], str)
        space[axis] = (
            CategoricalDistribution(values) if named else IntDistribution(0, len(values) - 1)
        )
    scores = np.load(folder / f"{name}.npz")["scores"].astype(float)
    return space, -scores if layout["direction"] == "maximize" else scores


def cell(space: Space, params: Params) -> tuple[int, ...]:
    return tuple(int(axis.to_internal_repr(params[name])) for name, axis in space.items())


@cache
def _lcbench(folder: Path) -> onnxruntime.InferenceSession:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(folder / "lcbench" / "model.onnx", options)


def validation_errors(folder: Path, task: int, params: Params, first_epoch: int = 1) -> np.ndarray:
    """Give a network's error in percent after each epoch, from some epoch to the last."""
    settings = [params[name] for name in LCBENCH]
    rows = np.array([[epoch, *settings] for epoch in range(first_epoch, EPOCHS + 1)], np.float32)
    inputs = {"x_cat": np.full((len(rows), 1), task, np.int32), "x_cont": rows}
    return 100 - _lcbench(folder).run(None, inputs)[0][:, 1].astype(float)
