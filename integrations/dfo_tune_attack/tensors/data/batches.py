"""The inputs and the labels in one item of a source: a tensor, a tuple or a record."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from dfo_tune_attack.tensors.conversion import named_fields, read_tensor

# The usual names of fields, the likeliest first.
_INPUT_NAMES = (
    *("pixel_values", "input_values", "input_features", "x", "image", "images", "img", "imgs"),
    *("input", "inputs", "data", "features"),
)
_LABEL_NAMES = "labels", "label", "y", "target", "targets"
_OTHER_LABEL_NAMES = re.compile(
    r"((true|gt|ground|class|target|fine|coarse)_?)?"
    r"(label|lbl|target|tgt|class|cls|category|truth|gt|y)(e?s)?(_?(id|idx|index|true|name)s?)?"
)
_SUM_ERROR = 0.02  # Of soft labels that were rounded.


class Batch(NamedTuple):
    """Inputs with their labels and targets, where those are given."""

    x: Tensor
    y: Tensor | None
    target: Tensor | None = None

    def part(self, start: int, stop: int | None) -> "Batch":
        return Batch._make(None if each is None else each[start:stop] for each in self)


class Fields(NamedTuple):
    """An item's inputs and labels as they came, and by name whatever else it holds."""

    x: Any
    y: Any
    others: dict[Any, Any]


def is_record(item: Any) -> bool:
    return isinstance(item, Mapping) or dataclasses.is_dataclass(item)


def split_item(item: Any) -> Fields:
    """Find the inputs and the labels by their names, or in a tuple by their places."""
    fields, ordered = named_fields(item), isinstance(item, list | tuple)
    if fields is None:
        if not ordered or not item:
            return Fields(item, None, {})
        fields = dict(enumerate(item))
    first, second, *_ = [*fields, None] if ordered else [None, None]
    own = {key: value for key, value in fields.items() if not is_record(value)}
    inner = [value for value in fields.values() if is_record(value)]
    fields = dict(own)
    for record in inner:
        for name, value in (named_fields(record) or {}).items():
            fields[f"inner {name}" if name in fields else name] = value
    fields = {key: value for key, value in fields.items() if value is not None}
    if second in fields:  # Only a field of the tuple's own that has the name can take its place.
        numeric = {key: value for key, value in own.items() if read_tensor(value) is not None}
        y = fields.pop(_label_key(numeric) or second)
    else:
        y = fields.pop(_label_key(fields), None)
    return Fields(fields.pop(_input_key(fields, first)), y, fields)


def _label_key(fields: dict[Any, Any]) -> Any:
    keys = {str(key).lower(): key for key in fields}
    usual = [keys[name] for name in _LABEL_NAMES if name in keys]
    others = [key for name, key in keys.items() if _OTHER_LABEL_NAMES.fullmatch(name)]
    numeric = [key for key in usual + others if read_tensor(fields[key]) is not None]
    if len(numeric) > 1 and numeric[0] not in usual:
        raise ValueError(f"Any of the fields {numeric} may hold the labels. Name one 'label'.")
    return next(iter(numeric + usual + others), None)


def _input_key(fields: dict[Any, Any], first: Any) -> Any:
    if _is_real_array(fields.get(first)):
        return first
    keys = {str(key).lower(): key for key in fields}
    usual = [keys[name] for name in _INPUT_NAMES if name in keys]
    real = [key for key, value in fields.items() if _is_real_array(value)]
    likely = [key for key in usual if key in real] + usual + [first] * (first in fields)
    if not likely and len(real) != 1:
        raise ValueError(
            f"It is not clear which of a batch's fields, {list(fields)}, holds the inputs. Name "
            "it 'x', or give pairs (x, y). Inputs must be real numbers, not tokens."
        )
    return (likely + real)[0]


def _is_real_array(value: Any) -> bool:
    tensor = read_tensor(value)
    return tensor is not None and tensor.is_floating_point() and tensor.ndim > 0


def read_inputs(value: Any, *, single: bool = False) -> Tensor:
    """Read a batch of inputs, or make one of a single input."""
    if (x := read_tensor(value)) is None:
        raise TypeError(
            f"x must be a tensor, an array of numbers, a Dataset or a source of batches, got "
            f"{value!r:.80}. A batch is x or (x, y), where x is one array; for images, use "
            "ToTensor()."
        )
    x = x[None] if single else x
    if x.numel() and x.ndim < 2:
        raise ValueError(
            f"x has the shape {tuple(x.shape)}. Its first axis counts inputs: for one, use x[None]."
        )
    if not x.is_floating_point():
        raise ValueError(f"x has the type {x.dtype}. Give real numbers, such as x / 255.")
    return x


def read_batch(fields: Fields, *, single: bool) -> Batch:
    """Read an item of a source into tensors of our own, since the source may reuse its."""
    x, y = read_inputs(fields.x, single=single).clone(), fields.y
    if y is None:
        return Batch(x, None)
    if (rows := read_tensor(y)) is not None:
        y = rows[None] if single else rows
        if y.ndim == 2 and are_distributions(y):
            y = _likeliest(y)
    return Batch(x, read_classes("A batch's y", y, len(x)))


def are_distributions(rows: Tensor) -> bool:
    """Say whether the last axis holds one-hot or soft labels."""
    rows = rows.cpu().double()
    sums_to_one = ((rows.sum(-1) - 1).abs() < _SUM_ERROR).all()
    return rows.shape[-1] > 1 and bool(sums_to_one and (rows >= 0).all())


def _likeliest(rows: Tensor) -> Tensor:
    shares, classes = rows.cpu().double().topk(2)
    if (shares[:, 0] == shares[:, 1]).any():
        raise ValueError("A soft label has two likeliest classes. Give each input one class.")
    return classes[:, 0]


def read_classes(name: str, value: Any, n: int | None) -> Tensor:
    """Read a class number for each of `n` inputs."""
    if (classes := read_tensor(value)) is None:
        shown = value.tolist() if isinstance(value, np.ndarray) else value
        raise TypeError(
            f"{name} must hold class numbers, got {shown!r:.80}. Give each class's index among "
            "the model's outputs, as in [class_names.index(name) for name in names]."
        )
    shape, classes = tuple(classes.shape), classes.cpu().to(torch.float64)
    if shape[1:] not in ((), (1,)) or n not in (None, classes.numel()):
        raise ValueError(
            f"{name} has the shape {shape}. Give one class number for each input, "
            f"as the shape ({n or 'n'},); for one-hot rows, their argmax."
        )
    if (wrong := classes[(classes != classes.long()) | (classes < 0)]).numel():
        raise ValueError(
            f"{name} holds {wrong[0].item():g}. Classes are numbered 0, 1, 2, ... Number them "
            "so, and leave out inputs that have none."
        )
    return classes.long().flatten()


def check_classes(name: str, classes: Tensor | None, n_classes: int) -> None:
    if classes is not None and (highest := int(classes.max())) >= n_classes:
        raise ValueError(
            f"{name} holds the class {highest}, but the model has {n_classes}, numbered from 0 to "
            f"{n_classes - 1}. Give each class's index among the model's outputs."
        )
