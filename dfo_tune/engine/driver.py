"""The loop that takes a run to its end: ask, evaluate, tell."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from queue import SimpleQueue
from typing import Any

from dfo_tune.engine.run import OPEN_QUERIES_PER_WORKER, Run
from dfo_tune.engine.session import Ticket
from dfo_tune.engine.workers import Job, Submit, open_workers
from dfo_tune.methods.ledger import Outcome

Objective = Callable[[Any, int, int], Job]  # From x, a sample and a level to the job for them.
Observer = Callable[[], bool]  # Called after each evaluation; True stops the run.


def window_for(n_workers: int) -> int:
    """Give the number of queries to keep open for some workers."""
    return 1 if n_workers == 1 else OPEN_QUERIES_PER_WORKER * n_workers


def drive(
    run: Run,
    objective: Objective,
    observer: Observer | None = None,
    n_workers: int = 1,
    executor: Executor | None = None,
) -> bool:
    """Evaluate until the run is over, and say whether it got there without being stopped.

    However this ends, the run holds every evaluation that finished.
    """
    decode = run.problem.space.decode

    def prepare(ticket: Ticket) -> Job:
        candidate, sample = ticket.query
        return objective(decode(candidate.point), sample, candidate.level)

    try:
        if n_workers > 1 or executor is not None:
            with open_workers(n_workers, executor) as submit:
                return _drive_workers(run, prepare, observer, submit)
        while (ticket := run.ask()) is not None:
            run.tell(ticket, prepare(ticket)())
            if observer is not None and observer():
                return False
        return True
    finally:
        run.session.settle()


def _drive_workers(
    run: Run, prepare: Callable[[Ticket], Job], observer: Observer | None, submit: Submit
) -> bool:
    running: dict[Future[Outcome], Ticket] = {}
    finished: SimpleQueue[Future[Outcome]] = SimpleQueue()
    try:
        while True:
            while (ticket := run.ask()) is not None:
                future = submit(prepare(ticket))
                running[future] = ticket
                future.add_done_callback(finished.put)
            if not running:
                return True
            future = finished.get()
            run.tell(running.pop(future), future.result())
            if observer is not None and observer():
                return False
    finally:
        for future, ticket in running.items():
            if future.done() and not future.cancelled() and future.exception() is None:
                run.tell(ticket, future.result())
