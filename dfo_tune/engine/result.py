"""The result of a run, in SciPy's form."""

import math

from scipy.optimize import OptimizeResult

from dfo_tune.engine.history import History
from dfo_tune.engine.run import Run


def snapshot(run: Run) -> OptimizeResult:
    """Give a run's answer so far, in constant time. Its history goes on growing with the run."""
    answer, space = run.session.answer(), run.problem.space
    return OptimizeResult(
        x=space.decode(space.snap(run.problem.x0 if answer is None else answer.point)),
        fun=math.nan if answer is None else float(answer.value),
        stderr=math.nan if answer is None else float(answer.stderr),
        nfev=len(run.records),
        method=run.method.info.name,
        history=History(run.records, space, run.first_seed),
    )


def conclude(run: Run, interruption: str | None = None) -> OptimizeResult:
    """Give a run's result, with whether it succeeded and why it ended."""
    session, result = run.session, snapshot(run)
    result.history = result.history[:]
    found = any(outcome.loss < math.inf for _, outcome in session.ledger.results)
    result.success = found and interruption is None
    if interruption is not None:
        result.message = interruption
    elif not found:
        result.message = _why_nothing_was_found(run)
    elif session.reason is not None:
        result.message = session.reason
    elif len(run.records) >= (session.limits.max_evals or math.inf):
        result.message = f"The budget of {session.limits.max_evals} evaluations was used."
    else:
        result.message = "The search can go on."
    return result


def _why_nothing_was_found(run: Run) -> str:
    if not run.records and run.problem.constraints and run.session.reason is not None:
        return "No point that satisfies the constraints was found. Check them, or give one as x0."
    if not run.records:
        return "Nothing has been evaluated."
    first = run.records[0].outcome
    cause = f"raised {first.error}" if first.error else f"returned {first.value}"
    return f"All {len(run.records)} evaluations failed. The first {cause}."
