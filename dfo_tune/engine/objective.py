"""Calling a user's function, and reading what it returns."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from dfo_tune.methods.ledger import Outcome


def read_value(value: Any) -> float:
    """Give an objective's value as a float. An array or tensor of one element will do."""
    if isinstance(value, float):
        return float(value)
    try:
        if not isinstance(value, str | bytes):
            return float(value.item() if hasattr(value, "item") else np.asarray(value).item())
    except (TypeError, ValueError, RuntimeError):
        pass
    raise TypeError(
        f"The objective's value must be one number, got {value!r:.80}. Use NaN for a failure."
    )


def call(fun: Callable[..., Any], x: Any, seed: int | None, forgiving: bool) -> Outcome:
    """Evaluate a function once. If `forgiving`, an exception is a failed evaluation."""
    start = time.perf_counter()
    try:
        value = fun(x) if seed is None else fun(x, seed)
    except Exception as error:
        if not forgiving:
            raise
        return Outcome(math.nan, time.perf_counter() - start, f"{type(error).__name__}: {error}")
    return Outcome(read_value(value), time.perf_counter() - start)
