"""Descriptions of values as plain data, equal in every process for equal values.

Checkpoints store them, so a description must not change from one release to the next.
"""

import hashlib
import inspect
import re
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def describe(value: Any) -> Any:
    """Turn a value into nested lists, dicts and text that JSON keeps unchanged."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray):  # An array's repr leaves out its middle.
        return hashlib.sha256(repr(describe(value.tolist())).encode()).hexdigest()
    if isinstance(value, Mapping):
        return {str(key): describe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if isinstance(value, Set):
        return sorted(map(repr, value))
    if is_estimator(value):
        return {type(value).__name__: changed_options(value)}
    return _ADDRESS.sub("", repr(value))


def is_estimator(value: Any) -> bool:
    """Say whether a value is an object with options, in scikit-learn's convention."""
    return hasattr(value, "get_params") and not isinstance(value, type)


def changed_options(configured: Any) -> dict[str, Any]:
    """Describe the options that differ from their defaults, since a release may add others."""
    parameters = inspect.signature(type(configured).__init__).parameters
    defaults = {name: describe(parameter.default) for name, parameter in parameters.items()}
    options = describe(configured.get_params(deep=False))
    return {name: value for name, value in options.items() if value != defaults.get(name, "None")}
