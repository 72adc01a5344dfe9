"""Driving a run on a user's function, with its callbacks, to a result."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from dfo_tune.checks import check_function
from dfo_tune.engine.driver import drive
from dfo_tune.engine.history import seed_of
from dfo_tune.engine.objective import Caller
from dfo_tune.engine.progress import progress_bar
from dfo_tune.engine.result import conclude, snapshot
from dfo_tune.engine.run import Run
from dfo_tune.engine.trainings import FirstLoss, first_loss
from dfo_tune.engine.workers.pool import Placement
from dfo_tune.methods.base import Query
from dfo_tune.methods.base.endings import CALLED_OFF, INTERRUPTED
from dfo_tune.problem.nested_space import Pair

Callback = Callable[[OptimizeResult], object]


def read_callbacks(callback: Callback | Sequence[Callback] | None) -> list[Callback]:
    callbacks = list(callback) if isinstance(callback, Sequence) else [callback] if callback else []
    for each in callbacks:
        check_function("callback", each)
    return callbacks


def finish(
    run: Run, caller: Caller, placement: Placement, callbacks: list[Callback], progress: bool
) -> OptimizeResult:
    """Drive a run, and give its result or attach that to the exception which ended it."""
    fidelities = run.problem.fidelities
    several = fidelities.cheapest > 0

    def arguments(x: Any, query: Query) -> tuple[int, tuple[Any, ...]]:
        if isinstance(x, Pair):
            return -1 if x.lower_level else 0, (x.x, x.inner)
        given: tuple[Any, ...] = (
            (x,) if run.first_seed is None else (x, seed_of(query.sample, run.first_seed))
        )
        return 0, (*given, fidelities.values[query.candidate.level]) if several else given

    def first_checkpoint(x: Any, query: Query) -> tuple[Any, ...]:
        return *arguments(x, query), FirstLoss()

    curves = run.problem.curves
    checks: dict[str, Any] = {"to_repeat": first_checkpoint, "read": first_loss} if curves else {}

    def observer() -> bool:
        redraw()
        return bool(callbacks) and _wants_to_stop(callbacks, snapshot(run))

    try:
        with progress_bar(run, progress, unit="trainings" if curves else "evaluations") as redraw:
            watch = observer if progress or callbacks else None
            finished = drive(run, caller, arguments, watch, placement, **checks)
    except KeyboardInterrupt:
        warnings.warn("Interrupted: the result is the best so far.", stacklevel=3)
        return conclude(run, INTERRUPTED)
    except Exception as error:
        partial_result = conclude(run, f"The run ended with {type(error).__name__}.")
        vars(error)["partial_result"] = partial_result
        if run.n_finished:
            error.add_note(f"The {run.n_finished} finished evaluations are in its partial_result.")
        raise
    return conclude(run, None if finished else CALLED_OFF)


def _wants_to_stop(callbacks: list[Callback], result: OptimizeResult) -> bool:
    try:
        replies = [callback(result) for callback in callbacks]
    except StopIteration:
        return True
    # Only a real True counts: a callback that logs may return a count of characters.
    return any(reply is True or reply is np.True_ for reply in replies)
