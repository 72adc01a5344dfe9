"""Resuming by replay, for every kind of run.

A checkpoint holds no method's state, but all that the method was told. The same code then repeats
the run without an evaluation, and each request is checked against the record. If they differ, the
run keeps its results and starts afresh from the best of them.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar


class _HasKind(Protocol):
    @property
    def kind(self) -> str: ...


_Event = TypeVar("_Event", bound=_HasKind)
_Result = TypeVar("_Result")


class ReplayError(Exception):
    """A run no longer asks for what its checkpoint recorded."""


def resume(
    events: Sequence[_Event],
    run: Callable[[Sequence[_Event], Sequence[_Event]], _Result],
    kept: str,
) -> _Result:
    """Call `run(past, ahead)`, which takes the results of `past` and replays `ahead`.

    `ahead` begins at the last "start". If `run` raises ReplayError, it is called again with all
    the events as its past, after a warning that says what is `kept`.
    """
    last = max((i for i, event in enumerate(events) if event.kind == "start"), default=0)
    try:
        return run(events[:last], events[last:])
    except ReplayError:
        warnings.warn(
            "The search no longer repeats the checkpoint's steps, perhaps because a library or a "
            f"constraint has changed. {kept}",
            stacklevel=4,
        )
    return run(events, [])
