"""The loop that takes a run to its end: ask, evaluate, tell."""

import math
from collections.abc import Callable
from typing import Any

from dfo_tune.engine.checkpoint.records import Reader, outputs_of
from dfo_tune.engine.history import Record
from dfo_tune.engine.run import Run
from dfo_tune.engine.session import NumberedQuery
from dfo_tune.engine.workers.pool import Placement, Workers, open_workers
from dfo_tune.engine.workers.time_limit import Lost
from dfo_tune.methods.base import Candidate, Outcome, Query
from dfo_tune.signals import interruptible

Arguments = Callable[[Any, Query], tuple[Any, ...]]  # From x and the query that it stands for.
Observer = Callable[[], bool]  # Called after each evaluation; True stops the run.


def drive(
    run: Run,
    evaluate: Callable[..., Outcome],
    arguments: Arguments,
    observer: Observer | None,
    placement: Placement,
    *,
    to_repeat: Arguments | None = None,
    read: Reader = outputs_of,
) -> bool:
    """Evaluate until the run is over, and say whether it got there without being stopped.

    `evaluate` holds what all calls share. However this ends, the run has every evaluation that
    finished. A resumed run first checks its records, with the arguments `to_repeat` if those
    differ, by what `read` gives of their outcomes. A stopping rule is one more argument.
    """
    decode = run.problem.space.decode

    def prepare(numbered: NumberedQuery) -> tuple[Any, ...]:
        given = arguments(decode(numbered.query.candidate.point), numbered.query)
        return given if numbered.rule is None else (*given, numbered.rule)

    def again(record: Record) -> tuple[Any, ...]:
        query = Query(Candidate(record.point, record.level), record.sample)
        return (to_repeat or arguments)(decode(record.point), query)

    def evaluate_here(given: tuple[Any, ...]) -> Outcome:
        outcome = evaluate(*given)
        raise_if_interrupted()  # The outcome of half an evaluation must not be recorded.
        return outcome

    def repeat_on_workers(record: Record) -> Outcome:
        workers.submit(None, again(record))
        return _as_outcome(workers.collect()[1])

    try:
        with interruptible() as raise_if_interrupted:
            if not placement.here:
                with open_workers(evaluate, placement) as workers:
                    run.check_records(repeat_on_workers, read)
                    return _drive_workers(run, prepare, observer, workers)
            run.check_records(lambda record: evaluate_here(again(record)), read)
            while (numbered := run.ask()) is not None:
                run.tell(numbered, evaluate_here(prepare(numbered)))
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
    try:
        while True:
            while (numbered := run.ask()) is not None:
                workers.submit(numbered, prepare(numbered))
            if not workers:
                return True
            numbered, result = workers.collect()
            run.tell(numbered, _as_outcome(result))
            if observer is not None and observer():
                return False
    finally:
        for numbered, result in workers.salvage():
            run.tell(numbered, _as_outcome(result))


def _as_outcome(result: Outcome | Lost) -> Outcome:
    if isinstance(result, Lost):
        return Outcome(math.nan, result.seconds, f"WorkerError: {result.reason}")
    return result
