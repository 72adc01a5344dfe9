"""Where evaluations run: on joblib's active backend, or on the user's executor."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from functools import partial
from typing import Any

import joblib
from joblib.parallel import BatchedCalls

from dfo_tune.checks import check_count, is_number
from dfo_tune.methods.ledger import Outcome

Job = Callable[[], Outcome]
Submit = Callable[[Callable[[], Any]], "Future[Any]"]


def count_workers(n_jobs: int | None, executor: Executor | None = None) -> int:
    """Give the number of evaluations that can run at once."""
    if n_jobs is not None:
        if not is_number(n_jobs) or n_jobs == 0:
            raise ValueError(f"n_jobs must be a number of workers, or -1 for all, got {n_jobs!r}.")
        check_count("n_jobs", abs(n_jobs))
    if executor is None:
        return int(joblib.effective_n_jobs(n_jobs))
    if not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor must be a concurrent.futures executor, got {executor!r}.")
    if n_jobs is not None and n_jobs > 1:
        return n_jobs
    # Executors have no public size. The standard library's and loky's keep it here.
    return int(getattr(executor, "_max_workers", None) or joblib.cpu_count())


@contextmanager
def open_workers(n_workers: int, executor: Executor | None) -> Iterator[Submit]:
    """Give a function that starts a job. Leaving the context abandons jobs that are unfinished."""
    unfinished: set[Future[Any]] = set()

    def submit(start: Submit, job: Callable[[], Any]) -> Future[Any]:
        future = start(job)
        unfinished.add(future)
        future.add_done_callback(unfinished.discard)
        return future

    if executor is not None:
        try:
            yield partial(submit, executor.submit)
        finally:
            for future in unfinished.copy():
                future.cancel()
        return
    with _Pool(n_workers) as pool:
        try:
            yield partial(submit, pool.submit)
        finally:
            if unfinished:
                pool.abandon()


class _Pool(joblib.Parallel):
    """joblib's workers, given one job at a time.

    Calling `Parallel` needs all jobs in advance, and we learn each from the results of others.
    Going to its backend keeps what users expect of `n_jobs`: `parallel_config`, memory-mapped
    arrays, and thread limits inside the workers.
    """

    def __enter__(self) -> "_Pool":
        super().__enter__()
        self([joblib.delayed(int)()])  # An ordinary call sets up the folder for mapped arrays.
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
