"""Calling a user's function, and reading what it returns."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from dfo_tune.methods.ledger import Outcome
from dfo_tune.problem.problem import Outputs


def read_outcome(returned: Any, outputs: Outputs, seconds: float = 0.0) -> Outcome:
    """Read what an objective returned. Whatever it should have been, a lone NaN is a failure."""
    if outputs.plain:
        return Outcome(_read_number(returned), seconds)
    if isinstance(returned, float) and not math.isfinite(returned):
        return Outcome(returned, seconds)
    try:
        objectives, constraints = returned if outputs.constraints else (returned, [])
        return Outcome.of(
            _read_numbers(objectives, outputs.objectives),
            _read_numbers(constraints, outputs.constraints),
            seconds,
        )
    except (TypeError, ValueError):
        wanted = "one number" if outputs.objectives == 1 else f"{outputs.objectives} numbers"
        if outputs.constraints:
            wanted = f"a pair: {wanted}, then a list of {outputs.constraints} for the constraints"
        raise TypeError(
            f"With n_objectives={outputs.objectives} and n_constraints={outputs.constraints}, the "
            f"objective must return {wanted}. It returned {returned!r:.80}."
        ) from None


def call(
    fun: Callable[..., Any], x: Any, seed: int | None, outputs: Outputs, forgiving: bool
) -> Outcome:
    """Evaluate a function once. If `forgiving`, an exception is a failed evaluation."""
    start = time.perf_counter()
    try:
        returned = fun(x) if seed is None else fun(x, seed)
    except Exception as error:
        if not forgiving:
            raise
        return Outcome(math.nan, time.perf_counter() - start, f"{type(error).__name__}: {error}")
    return read_outcome(returned, outputs, time.perf_counter() - start)


def _read_number(value: Any) -> float:
    """Give a value as a float. An array or tensor of one element will do."""
    if isinstance(value, float):
        return float(value)
    try:
        if not isinstance(value, str | bytes):
            return float(value.item() if hasattr(value, "item") else np.asarray(value).item())
    except (TypeError, ValueError, RuntimeError):
        pass
    raise TypeError(
        f"The objective's value must be one number, got {value!r:.80}. Use NaN for a failure. "
        "To return more, give n_objectives or n_constraints."
    )


def _read_numbers(values: Any, count: int) -> list[float]:
    if isinstance(values, bytes | dict | set):  # These would iterate, but not as meant.
        raise TypeError(values)
    numbers = [_read_number(value) for value in ([values] if count == 1 else values)]
    if len(numbers) != count:
        raise ValueError(values)
    return numbers
