"""The ways to call one function elsewhere: an executor, or joblib's backend."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future
from functools import partial
from typing import Any

import joblib
from joblib.externals.loky.process_executor import TerminatedWorkerError
from joblib.parallel import BatchedCalls, get_active_backend

Function = Callable[..., Any]


class Transport(ABC):
    """Starts calls of a function.

    Attributes
    ----------
    crashes : tuple of type
        The errors which mean that a worker has died, perhaps of another call.
    """

    crashes: tuple[type[BaseException], ...]

    @abstractmethod
    def start(self, arguments: tuple[Any, ...]) -> Future[Any]: ...

    @abstractmethod
    def recover(self) -> None:
        """Be ready for more calls after a crash."""

    @abstractmethod
    def close(self, unfinished: list[Future[Any]]) -> None: ...


class ExecutorTransport(Transport):
    """An executor that belongs to the user, and so is neither restarted nor shut down."""

    crashes = (BrokenExecutor,)

    def __init__(self, function: Function, executor: Executor) -> None:
        self._function, self._executor = function, executor

    def start(self, arguments: tuple[Any, ...]) -> Future[Any]:
        return self._executor.submit(self._function, *arguments)

    def recover(self) -> None:
        try:
            self._executor.submit(int)
        except BrokenExecutor as error:
            raise RuntimeError(
                "A worker has died, and the executor takes no more work. Use n_jobs or a Dask "
                "client, which replace a worker, or eval_timeout, which shields it."
            ) from error

    def close(self, unfinished: list[Future[Any]]) -> None:
        for future in unfinished:
            future.cancel()


class JoblibTransport(Transport):
    def __init__(self, function: Function, n_workers: int) -> None:
        ray = sys.modules.get("ray.exceptions")
        self.crashes = (TerminatedWorkerError, *([ray.RayActorError] if ray else []))
        self._function, self._n_workers = function, n_workers
        self._pool = _Pool(n_workers).__enter__()

    def start(self, arguments: tuple[Any, ...]) -> Future[Any]:
        return self._pool.submit(partial(self._function, *arguments))

    def recover(self) -> None:
        self._pool.abandon()
        self._pool.__exit__(None, None, None)
        self._pool = _Pool(self._n_workers).__enter__()

    def close(self, unfinished: list[Future[Any]]) -> None:
        if unfinished:
            self._pool.abandon()
        self._pool.__exit__(None, None, None)


class _Pool(joblib.Parallel):
    """joblib's workers, given one job at a time.

    Calling `Parallel` needs all jobs in advance, and we learn each from the results of others.
    Going to its backend keeps what users expect of `n_jobs`: `parallel_config`, memory-mapped
    arrays, and thread limits inside the workers.
    """

    def __enter__(self) -> "_Pool":
        super().__enter__()
        # A call sets up the folder for mapped arrays. It has no job, since loky measures a worker's
        # memory after its first one, and would take the import of torch for a leak.
        self([])
        self._backend.start_call()
        self._calling = True
        return self

    def submit(self, job: Callable[[], Any]) -> Future[Any]:
        backend = self._backend
        future: Future[Any] = Future()

        def finish(reply: Any) -> None:
            try:
                future.set_result(backend.retrieve_result_callback(reply)[0])
            except BaseException as error:
                future.set_exception(error)

        if not backend.supports_retrieve_callback:
            raise ValueError(
                f"joblib's {type(backend).__name__} cannot return results as they finish. "
                "Use the 'loky', 'threading' or 'dask' backend."
            )
        calls = BatchedCalls([(job, (), {})], backend.get_nested_backend(), self._reducer_callback)
        backend.submit(calls, callback=finish)
        return future

    def abandon(self) -> None:
        self._backend.abort_everything(ensure_ready=False)


def count_joblib_workers(n_jobs: int | None) -> int:
    """Give the workers that `n_jobs` stands for. Ray can count them only once it has started."""
    if n_jobs == -1 and type(get_active_backend()[0]).__module__.startswith("ray."):
        with joblib.Parallel(n_jobs):
            pass
    return int(joblib.effective_n_jobs(n_jobs))


def find_dask(executor: Executor | None) -> tuple[Any, dict[str, Any]] | None:
    """Give the Dask client behind an executor, or else joblib's backend, and its task options."""
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    holder = get_active_backend()[0] if executor is None else executor
    for client, options in [
        (holder, {}),
        (getattr(holder, "client", None), getattr(holder, "submit_kwargs", {})),
        (getattr(holder, "_client", None), getattr(holder, "_kwargs", {})),
    ]:
        if isinstance(client, distributed.Client):
            return client, options
    return None
