"""The loop that takes a run to its end: ask, evaluate, tell."""

import math
from collections.abc import Callable
from typing import Any

from dfo_tune.engine.run import Run
from dfo_tune.engine.session import NumberedQuery
from dfo_tune.engine.workers.pool import Placement, Workers, open_workers
from dfo_tune.engine.workers.time_limit import Lost
from dfo_tune.methods.base import Outcome, Query
from dfo_tune.signals import interruptible

Arguments = Callable[[Any, Query], tuple[Any, ...]]  # From x and the query that it stands for.
Observer = Callable[[], bool]  # Called after each evaluation; True stops the run.


def drive(
    run: Run,
    evaluate: Callable[..., Outcome],
    arguments: Arguments,
    observer: Observer | None,
    placement: Placement,
) -> bool:
    """Evaluate until the run is over, and say whether it got there without being stopped.

    `evaluate` holds what all calls share. However this ends, the run has every evaluation that
    finished.
    """
    decode = run.problem.space.decode

    def prepare(numbered: NumberedQuery) -> tuple[Any, ...]:
        return arguments(decode(numbered.query.candidate.point), numbered.query)

    try:
        with interruptible():
            if not placement.here:
                with open_workers(evaluate, placement) as workers:
                    return _drive_workers(run, prepare, observer, workers)
            while (numbered := run.ask()) is not None:
                run.tell(numbered, evaluate(*prepare(numbered)))
                if observer is not None and observer():
                    return False
            return True
    finally:
        run.session.settle()


def _drive_workers(
    run: Run,
    prepare: Callable[[NumberedQuery], tuple[Any, ...]],
    observer: Observer | None,
    workers: Workers,
) -> bool:
    def tell(numbered: NumberedQuery, result: Outcome | Lost) -> None:
        if isinstance(result, Lost):
            result = Outcome(math.nan, result.seconds, f"WorkerError: {result.reason}")
        run.tell(numbered, result)

    try:
        while True:
            while (numbered := run.ask()) is not None:
                workers.submit(numbered, prepare(numbered))
            if not workers:
                return True
            tell(*workers.collect())
            if observer is not None and observer():
                return False
    finally:
        for numbered, result in workers.salvage():
            tell(numbered, result)
