"""Calls with a time limit. Only a process can be stopped at any moment, so each runs in one.

The processes are plain subprocesses, since a Dask worker may not start those of `multiprocessing`.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
import weakref
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import IO, Any, NamedTuple

import cloudpickle

CRASHED = "Its process died, and did so again when it was repeated."
_THREAD_LIMITS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"
_SERVE = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class Lost(NamedTuple):
    """Stands for the result of a call that crashed or took too long."""

    reason: str
    seconds: float = 0.0


class TimeLimited:
    """A function whose calls run in child processes, which are kept from one call to the next."""

    def __init__(self, function: Callable[..., Any], seconds: float, n_threads: int) -> None:
        self._function, self._seconds, self._n_threads = function, seconds, n_threads
        self._idle: list[_Child] = []
        self._children: set[_Child] = set()
        self.close = weakref.finalize(self, _end_all, self._children)

    def __reduce__(self) -> tuple[Any, ...]:
        return TimeLimited, (self._function, self._seconds, self._n_threads)

    def __call__(self, *arguments: Any) -> Any:
        start = time.perf_counter()
        for _ in range(2):
            child = self._take()
            try:
                result = child.call(self._function, arguments, self._seconds)
            except _Ended as end:
                child.end()
                self._children.discard(child)
                if end.late:
                    reason = f"It took more than its limit of {self._seconds:g} seconds."
                    return Lost(reason, self._seconds)
            else:
                self._idle.append(child)
                return result.unwrap()
        return Lost(CRASHED, time.perf_counter() - start)

    def _take(self) -> "_Child":
        with suppress(IndexError):
            return self._idle.pop()
        self._children.add(child := _Child(self._n_threads))
        if not self.close.alive:  # The run has been abandoned meanwhile.
            child.end()
        return child


class _Ended(Exception):
    def __init__(self, *, late: bool) -> None:
        self.late = late


class _Reply(NamedTuple):
    value: Any = None
    error: BaseException | None = None

    def unwrap(self) -> Any:
        if self.error is not None:
            raise self.error
        return self.value


class _Child:
    def __init__(self, n_threads: int) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", _SERVE, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=dict.fromkeys(_THREAD_LIMITS, str(n_threads)) | dict(os.environ),
        )
        self._replies: SimpleQueue[bytes | None] = SimpleQueue()
        self._has_function = False
        _listen(self._process.stdout, self._replies, at_end=lambda: self._replies.put(None))

    def call(self, function: Callable[..., Any], arguments: Any, seconds: float) -> _Reply:
        """Give the reply to a call. Loading the function and its libraries is not timed."""
        if not self._has_function:
            if (loaded := self._exchange(function, None)).error is not None:
                return loaded
            self._has_function = True
        return self._exchange(arguments, seconds)

    def _exchange(self, message: Any, seconds: float | None) -> _Reply:
        packed = cloudpickle.dumps(message)
        try:
            _send(self._process.stdin, packed)
            reply = self._replies.get(timeout=seconds)
        except (OSError, ValueError, Empty) as error:  # A closed pipe gives the second.
            raise _Ended(late=isinstance(error, Empty)) from None
        if reply is None:
            raise _Ended(late=False)
        return pickle.loads(reply)

    def end(self) -> None:
        self._process.kill()
        self._process.wait()
        with suppress(OSError):
            assert self._process.stdin is not None
            self._process.stdin.close()


def _end_all(children: set[_Child]) -> None:
    for child in children.copy():
        child.end()


def _send(pipe: IO[bytes] | None, packed: bytes) -> None:
    assert pipe is not None
    pickle.dump(packed, pipe)
    pipe.flush()


def _listen(pipe: IO[bytes] | None, queue: SimpleQueue[Any], at_end: Callable[[], None]) -> None:
    def read() -> None:
        assert pipe is not None
        with pipe, suppress(EOFError, pickle.UnpicklingError):
            while True:
                queue.put(pickle.load(pipe))
        at_end()

    threading.Thread(target=read, daemon=True).start()


def serve() -> None:
    """Load a function, and answer calls of it for as long as the parent lives."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C ends.
    inward, outward = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # What the function prints must not enter the replies.
    messages: SimpleQueue[bytes] = SimpleQueue()
    _listen(inward, messages, at_end=lambda: os._exit(0))
    function = None
    while True:
        try:
            message = pickle.loads(messages.get())
            packed = cloudpickle.dumps(_Reply(None if function is None else function(*message)))
            function = message if function is None else function
        except Exception as error:
            packed = _pack_error(error)
        sys.stdout.flush()
        _send(outward, packed)


def _pack_error(error: Exception) -> bytes:
    trace = "".join(traceback.format_exception(error))
    error.add_note(f"It was raised in a worker:\n{trace}")
    try:
        pickle.loads(packed := cloudpickle.dumps(_Reply(error=error)))
    except Exception:
        return cloudpickle.dumps(_Reply(error=RuntimeError(trace)))
    return packed
