"""Importing skops without torch and Dask, which it would load for no purpose.

skops lists scikit-learn's estimators by importing each of its packages. Two of those only adapt
these libraries' arrays, and cost more time and memory than all the rest of a command.
"""

import sys
from importlib import import_module
from types import ModuleType

_ADAPTERS = [f"sklearn.externals.array_api_compat.{name}" for name in ("torch", "dask")]


def import_skops() -> ModuleType:
    """Give `skops.io`. Its listing passes over a package whose import fails, as these now do."""
    hidden = [name for name in _ADAPTERS if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        return import_module("skops.io")
    finally:
        for name in hidden:
            del sys.modules[name]
