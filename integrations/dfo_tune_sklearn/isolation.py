"""What a fit on a worker takes from its caller, and what it must not share with other fits."""

import os
import socket
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from sklearn import config_context, get_config
from sklearn.frozen import FrozenEstimator

from dfo_tune_sklearn import private


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


@dataclass(frozen=True)
class CallerState:
    """scikit-learn's configuration, which is a thread's, and the warning filters, a process's."""

    config: dict[str, Any] = field(default_factory=get_config)
    filters: list[Any] = field(default_factory=lambda: list(warnings.filters))
    process: tuple[str, int] = field(default_factory=_process)

    @contextmanager
    def restored(self) -> Iterator[None]:
        with config_context(**self.config), ExitStack() as stack:
            # Threads that each saved and restored the caller's own filters would garble them.
            if self.process != _process():
                stack.enter_context(warnings.catch_warnings())
                warnings.filters = list(self.filters)
            yield


def unshared(value: Any) -> Any:
    """Give a copy of anything that may hold state, as a worker process would get.

    Arrays, tables and frozen estimators are only read, and may be large, so they are not copied.
    Nor is what cannot be, such as an object with a lock.
    """
    if isinstance(value, int | float | str):  # A list may hold a million weights.
        return value
    if type(value) in (list, tuple):
        return type(value)(map(unshared, value))
    if type(value) is dict:
        return {key: unshared(item) for key, item in value.items()}
    if hasattr(value, "shape") or isinstance(value, FrozenEstimator) or private.is_own_score(value):
        return value
    try:
        return deepcopy(value)
    except Exception:
        return value
