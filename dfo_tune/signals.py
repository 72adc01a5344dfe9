"""Ctrl-C, and a request to terminate, which is taken in the same way."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_USUAL: dict[int, Any] = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
_forking = threading.local()
_received: list[int] = []


@contextmanager
def interruptible(*, sigterm: bool = True) -> Iterator[Callable[[], None]]:
    """Make SIGTERM raise KeyboardInterrupt, unless the program has or sets a handler of its own.

    The function that it gives raises once more if either signal has come. Some code catches the
    exception and returns as if it had finished, as scikit-learn's networks do.
    """
    main, before = threading.current_thread() is threading.main_thread(), len(_received)
    wanted = [signal.SIGINT, signal.SIGTERM][: 1 + sigterm] if main else []
    taken = [number for number in wanted if signal.getsignal(number) == _USUAL[number]]

    def raise_if_interrupted() -> None:
        if main and len(_received) > before:
            raise KeyboardInterrupt

    for number in taken:
        signal.signal(number, _interrupt)
    try:
        yield raise_if_interrupted
    finally:
        for number in taken:
            _restore(number)


def _interrupt(number: int, frame: FrameType | None) -> None:
    _received.append(number)
    raise KeyboardInterrupt


def _restore(number: signal.Signals) -> None:
    if signal.getsignal(number) is _interrupt:
        signal.signal(number, _USUAL[number])


def _before_fork() -> None:
    """Hold the signal back. Python drops one that reaches a child before it has begun to run."""
    ours = signal.getsignal(signal.SIGTERM) is _interrupt
    _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM]) if ours else None


def _after_fork() -> None:
    if (mask := getattr(_forking, "mask", None)) is not None:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _in_forked_child() -> None:
    _restore(signal.SIGTERM)
    _after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_forked_child
    )
