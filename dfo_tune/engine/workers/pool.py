"""Calls of one function on workers, which may die or hang without ending the run."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from queue import SimpleQueue
from typing import Any, NamedTuple

import joblib

from dfo_tune.checks import check_between, check_count, is_number
from dfo_tune.engine.workers.time_limit import CRASHED, Lost, TimeLimited
from dfo_tune.engine.workers.transports import (
    ExecutorTransport,
    Function,
    JoblibTransport,
    Transport,
    count_joblib_workers,
    find_dask,
)

# One death can end every call on a pool. A call that has met this many runs alone, to be judged.
_DEATHS_BEFORE_TRIAL = 2


class Placement(NamedTuple):
    """Where evaluations run, and for how long each may."""

    n_workers: int = 1
    executor: Executor | None = None
    timeout: float | None = None

    @property
    def here(self) -> bool:
        """Whether they run in the caller's own thread."""
        return self == (1, None, None)


def read_placement(n_jobs: int | None, executor: Any, timeout: float | None) -> Placement:
    if n_jobs is not None:
        if not is_number(n_jobs) or n_jobs == 0:
            raise ValueError(f"n_jobs must be a number of workers, or -1 for all, got {n_jobs!r}.")
        check_count("n_jobs", abs(n_jobs))
    timeout = None if timeout is None else check_between("eval_timeout", timeout)
    if executor is None:
        return Placement(count_joblib_workers(n_jobs), None, timeout)
    if not callable(getattr(executor, "submit", None)):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask client, got {executor!r}."
        )
    if n_jobs is not None and n_jobs > 1:
        return Placement(n_jobs, executor, timeout)
    if dask := find_dask(executor):
        if not (size := sum(dask[0].nthreads().values())):
            raise ValueError(
                "The Dask cluster has no workers yet. Call client.wait_for_workers first."
            )
        return Placement(size, executor, timeout)
    # Executors have no public size. The standard library's and loky's keep it here.
    size = int(getattr(executor, "_max_workers", None) or joblib.cpu_count())
    return Placement(size, executor, timeout)


class _Call(NamedTuple):
    key: Any
    arguments: tuple[Any, ...]
    deaths: int = 0


class Workers:
    """Takes calls, and gives their results as they finish. Its length is the open calls."""

    def __init__(self, transport: Transport) -> None:
        self._transport, self._broken = transport, False
        self._waiting: deque[_Call] = deque()
        self._suspects: deque[_Call] = deque()
        self._running: dict[Future[Any], _Call] = {}
        self._on_trial = False
        self._finished: SimpleQueue[Future[Any]] = SimpleQueue()

    def __len__(self) -> int:
        return len(self._waiting) + len(self._suspects) + len(self._running)

    def submit(self, key: Any, arguments: tuple[Any, ...]) -> None:
        self._waiting.append(_Call(key, arguments))
        self._fill()

    def collect(self) -> tuple[Any, Any]:
        """Wait for a call, and give its key and its result, which may be `Lost`."""
        while True:
            self._fill()
            future = self._finished.get()
            call, alone, self._on_trial = self._running.pop(future), self._on_trial, False
            try:
                return call.key, future.result()
            except self._transport.crashes:
                self._broken, call = True, call._replace(deaths=call.deaths + 1)
            if alone:
                return call.key, Lost(CRASHED)
            (self._waiting if call.deaths < _DEATHS_BEFORE_TRIAL else self._suspects).append(call)

    def salvage(self) -> Iterator[tuple[Any, Any]]:
        """Give the results that have arrived and were not collected, when a run is cut short."""
        for future, call in self._running.items():
            if future.done() and not future.cancelled() and future.exception() is None:
                yield call.key, future.result()

    def close(self) -> None:
        self._transport.close(list(self._running))

    def _fill(self) -> None:
        if self._running and (self._broken or self._suspects or self._on_trial):
            return
        if self._broken:
            self._transport.recover()
            self._broken = False
        if self._suspects:
            self._on_trial = True
            self._start(self._suspects.popleft())
        while self._waiting and not self._on_trial:
            self._start(self._waiting.popleft())

    def _start(self, call: _Call) -> None:
        try:
            future = self._transport.start(call.arguments)
        except self._transport.crashes as error:
            (future := Future()).set_exception(error)
        self._running[future] = call
        future.add_done_callback(self._finished.put)


@contextmanager
def open_workers(function: Function, placement: Placement) -> Iterator[Workers]:
    """Give workers for a function. Leaving the context abandons the calls that are unfinished."""
    n_workers, executor, timeout = placement
    dask = find_dask(executor) if executor is not None or n_workers > 1 else None
    with ExitStack() as stack:
        if timeout is not None:
            if executor is None and dask is None:  # These threads only wait for the processes.
                executor = stack.enter_context(ThreadPoolExecutor(n_workers))
            function = TimeLimited(function, timeout, max(joblib.cpu_count() // n_workers, 1))
            stack.callback(function.close)
        if dask is not None:
            from dfo_tune.engine.workers.dask_transport import DaskTransport

            workers = Workers(DaskTransport(function, *dask))
        elif executor is not None:
            workers = Workers(ExecutorTransport(function, executor))
        else:
            workers = Workers(JoblibTransport(function, n_workers))
        stack.callback(workers.close)
        yield workers
