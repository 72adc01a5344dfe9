"""Tensors from what users give."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from scipy.sparse import issparse
from torch import Tensor

from dfo_tune_attack.tensors.modes import plain_arithmetic


def to_tensor(value: Any, dtype: torch.dtype | None = None) -> Tensor:
    """Read a tensor, an array, a data frame or a list. Lists of floats get torch's precision.

    A tensor stays on its device, and all else comes to the CPU, whatever the default device is.
    """
    if isinstance(value, list | tuple) and value and all(isinstance(v, Tensor) for v in value):
        with plain_arithmetic():
            value = torch.stack(list(value))
    if isinstance(value, Tensor):
        value = value.dequantize() if value.is_quantized else value.detach().to_dense()
        return torch.as_tensor(value, dtype=dtype, device=value.device)
    value = value.toarray() if issparse(value) else value
    if hasattr(value, "__array__") or (
        isinstance(value, list | tuple) and value and isinstance(value[0], np.ndarray)
    ):
        value = np.array(value)  # A copy is writable and has no negative strides, as torch needs.
        if value.dtype == object:  # As from a data frame with columns of several types.
            value = np.array(value.tolist())
    return torch.as_tensor(value, dtype=dtype, device="cpu")


def read_tensor(value: Any) -> Tensor | None:
    """Give a value as a tensor, or None if it is no array of numbers."""
    try:
        return to_tensor(value)
    except (TypeError, ValueError, RuntimeError, KeyError):
        return None


def is_array(value: Any) -> bool:
    return hasattr(value, "__array__") or issparse(value)


def named_fields(value: Any) -> dict[Any, Any] | None:
    """Give the fields of a mapping, a named tuple, a dataclass or a plain object, or else None."""
    if isinstance(value, Mapping):
        return dict(value)
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return dict(zip(value._fields, value, strict=True))
    if is_array(value) or hasattr(value, "__array_interface__"):
        return None
    return dict(getattr(value, "__dict__", {})) or None
