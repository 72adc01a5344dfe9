"""The result of a run, in SciPy's form."""

import math
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from dfo_tune.engine.estimates import methods_estimates
from dfo_tune.engine.history import History
from dfo_tune.engine.jacobian import estimate_jacobian
from dfo_tune.engine.run import Run
from dfo_tune.engine.session import Session
from dfo_tune.methods.base import Recommendation
from dfo_tune.methods.base.endings import BUDGET_USED, STATIONARY
from dfo_tune.methods.base.evaluations import ParetoPoint
from dfo_tune.numerics.pareto.dominance import hypervolume
from dfo_tune.types import Array

_LISTED = 10  # The most indices in a message.


def snapshot(run: Run) -> OptimizeResult:
    """Give a run's answer so far, in bounded time. Its history goes on growing with the run."""
    problem = run.problem
    answer, violation = _front(run) if problem.outputs.objectives > 1 else _best(run)
    level = answer["fun"] if problem.noisy and problem.outputs.objectives == 1 else None
    history = History(run.records, problem, run.first_seed, level, run.given, run.violations)
    if problem.fidelities.cheapest or problem.curves:
        answer["cost"] = run.cost
    return OptimizeResult(
        **answer,
        **(
            {"maxcv": violation}
            if problem.constraints or problem.outputs.constraints or problem.measurements
            else {}
        ),
        nfev=run.n_finished,
        method=run.method.info.name,
        history=history if run.keeps_history else None,
    )


def _best(run: Run) -> tuple[dict[str, Any], float]:
    answer = run.session.answer() or Recommendation(run.problem.x0)
    candidate = run.session.history.candidate(answer.point)
    x = run.problem.space.decode(candidate.point)
    unknown = run.problem.returned.constraints and not candidate.n_successes
    violation = math.nan if unknown else candidate.violation
    if not candidate.n_successes and run.problem.constraints:
        violation = run.problem.constraints.violation(candidate.point) or violation
    value, stderr, interval = float(answer.value), float(answer.stderr), answer.interval
    if interval is None:
        member = ParetoPoint(candidate, np.array([value]), np.array([stderr]))
        _, stderr, *ends = methods_estimates([member], run.session.history, run.problem)[
            0, 0
        ].tolist()
    fields = {"x": x, "fun": value, "stderr": stderr, "interval": interval or tuple(ends)}
    if run.problem.structure.nested:
        fields |= {"x": x.x, "inner": x.inner}
    if run.problem.structure.outer:
        name = "residuals" if run.problem.structure.kind == "Residuals" else "components"
        fields[name] = run.session.vector(answer)
    return fields, violation


def _front(run: Run) -> tuple[dict[str, Any], float]:
    front = run.session.front()
    table = methods_estimates(front, run.session.history, run.problem)
    answer = {
        "x": [run.problem.space.decode(member.candidate.point) for member in front],
        "fun": table[..., 0],
        "stderr": table[..., 1],
        "interval": (table[..., 2], table[..., 3]),
    }
    return answer, max((member.candidate.violation for member in front), default=math.nan)


def conclude(run: Run, interruption: str | None = None) -> OptimizeResult:
    """Give a run's result, with whether it succeeded and why it ended."""
    session, result = run.session, snapshot(run)
    result.history = result.history[:] if run.keeps_history else None
    found = any(candidate.n_successes for candidate in session.history.scored)
    if not found and (breach := _least_breach(run)):
        found, result.maxcv, result.x = True, breach[0], run.problem.space.decode(breach[1])
    infeasible = result.get("maxcv", 0) > 0
    unsolved = run.problem.structure.nested and not math.isfinite(result.fun)
    result.success = found and not (infeasible or unsolved) and interruption is None
    result.converged = result.success and _is_stationary(run)
    if run.problem.structure.outer and not run.problem.structure.elements:
        result.jac = estimate_jacobian(run)
    if run.problem.outputs.objectives > 1:
        result.hypervolume, result.reference = hypervolume(result.fun)
    if (minima := session.minima()) is not None:
        result.xl = [run.problem.space.decode(each.point) for each in minima]
        result.funl = np.array([each.mean for each in minima])
    if interruption is not None:
        result.message = interruption
    elif not found:
        result.message = _why_nothing_was_found(run)
    elif unsolved:
        result.message = "The inner problem was solved at no point. Raise the budget, or move x0."
    elif infeasible:
        result.message = f"The best point found breaks a constraint by {result.maxcv:.3g}."
    elif session.reason is not None:
        result.message = session.reason
    elif run.cost + 1 > (session.limits.max_evals or math.inf):
        result.message = BUDGET_USED.format(session.limits.max_evals)
    else:
        result.message = "The search can go on."
    if result.success and run.problem.n_samples is None and run.problem.outputs.objectives == 1:
        result.message += _left_out(session)
    return result


def _left_out(session: Session) -> str:
    """Say how often the answer itself has failed, since its mean is of the successes."""
    own = session.history.candidate(answer.point) if (answer := session.answer()) else None
    if own is None or not own.failed:
        return ""
    n = len(own.losses)
    return (
        f" {n - own.n_successes} of the answer's {n} evaluations failed, and its mean omits them."
    )


def _is_stationary(run: Run) -> bool:
    """Say whether the method's test has passed on exact values. No such test holds under noise."""
    return run.session.reason in STATIONARY and run.problem.n_samples is not None


def _least_breach(run: Run) -> tuple[float, Array] | None:
    """Find the evaluation that came nearest to passing the barriers, of those that they failed."""
    if (measurements := run.problem.measurements) is None or run.problem.outputs.objectives > 1:
        return None
    measured = ((each.outcome.outputs, each.point) for each in run.records if not each.level)
    breaches = ((measurements.breach(told["constraints"]), x) for told, x in measured if told)
    return min((each for each in breaches if each[0] > 0), key=itemgetter(0), default=None)


def _why_nothing_was_found(run: Run) -> str:
    if not run.records and run.problem.constraints and run.session.reason is not None:
        return "No point that satisfies the constraints was found. Check them, or give one as x0."
    if not run.records:
        return "Nothing has been evaluated."
    if any(record.outcome.loss < math.inf for record in run.records if record.level):
        return "Only cheaper fidelities gave a value. Check the full one, or raise the budget."
    first = run.records[0].outcome
    cause = f"raised {first.error}" if first.error else f"returned {first.outputs or first.value}"
    if first.components is not None:
        bad = np.flatnonzero(~np.isfinite(first.components))
        where = np.array2string(bad, threshold=_LISTED, separator=", ")
        cause = f"had NaN or infinite components at {where}; leave out any that always do"
        cause = cause if len(bad) else "had finite components, but no finite loss"
    return f"All {run.n_finished} evaluations failed. The first {cause}."
