"""Calling a user's function, and reading what it returns."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfo_tune.checks import read_components, read_number
from dfo_tune.engine.trainings import ReportError, Reports, UndeclaredTrainingError
from dfo_tune.methods.base import Outcome
from dfo_tune.methods.base.evaluations import StoppingRule
from dfo_tune.problem.constraints.algebraic import Constraints
from dfo_tune.problem.constraints.kinds import TOLERANCE
from dfo_tune.problem.problem import Outputs, Problem
from dfo_tune.problem.structure.outer import Outer
from dfo_tune.types import Array


def read_outcome(
    returned: Any, outputs: Outputs, outer: Outer | None, seconds: float = 0.0
) -> Outcome:
    """Read what an objective returned. Whatever it should have been, a lone NaN is a failure."""
    if outer is not None:
        loss = outer(vector := read_components(returned))
        kept = vector if len(vector) > 1 or np.isfinite(vector[0]) else None
        return Outcome(loss if loss < math.inf else math.nan, seconds, components=kept)
    if outputs.plain:
        return Outcome(_read_number(returned), seconds)
    if isinstance(returned, float) and not math.isfinite(returned):
        return Outcome(returned, seconds)
    try:
        objectives, constraints = returned if outputs.constraints else (returned, [])
        return Outcome.of(
            _read_numbers(objectives, outputs.objectives),
            _read_numbers(constraints, outputs.constraints),
            seconds,
        )
    except (TypeError, ValueError):
        wanted = "one number" if outputs.objectives == 1 else f"{outputs.objectives} numbers"
        if outputs.constraints:
            wanted = f"a pair: {wanted}, then a list of {outputs.constraints} for the constraints"
        raise TypeError(
            f"With n_objectives={outputs.objectives} and n_constraints={outputs.constraints}, the "
            f"objective must return {wanted}. It returned {returned!r:.80}."
        ) from None


def as_seen(problem: Problem, point: Array, outcome: Outcome) -> Outcome:
    """Put an outcome in a method's terms, in which a broken barrier is a failure."""
    if problem.measurements is None or outcome.loss == math.inf:
        return outcome
    outputs = outcome.outputs or {"objectives": [outcome.value], "constraints": []}
    if problem.measurements.breach(outputs["constraints"]):
        return Outcome(math.nan, outcome.seconds)
    rows = problem.measurements.rows(point, outputs["constraints"])
    return Outcome.of(outputs["objectives"], rows.tolist(), outcome.seconds)


def relaxed_violation(rules: Constraints, point: Array) -> float:
    """Give the most by which relaxed constraints are broken, which is at most 0 where they hold."""
    values = rules.values(point)
    worst = float(np.where(rules.equal, np.abs(values) - TOLERANCE * rules.units, values).max())
    return math.inf if math.isnan(worst) else worst


@dataclass(frozen=True)
class Caller:
    """Evaluates one of a user's functions. If `forgiving`, an exception is a failed evaluation."""

    functions: tuple[Callable[..., Any], ...]
    outputs: Outputs
    outer: Outer | None
    forgiving: bool
    curves: bool = False

    def __call__(
        self, which: int, arguments: tuple[Any, ...], rule: StoppingRule | None = None
    ) -> Outcome:
        start, reports = time.perf_counter(), Reports(rule) if self.curves else None
        try:
            returned = self.functions[which](*arguments)
            if reports is not None and isinstance(returned, Iterator):
                return reports.follow(returned).outcome(time.perf_counter() - start)
        except Exception as error:
            if not self.forgiving or isinstance(error, ReportError):
                raise
            seconds, cause = time.perf_counter() - start, f"{type(error).__name__}: {error}"
            return reports.outcome(seconds, cause) if reports else Outcome(math.nan, seconds, cause)
        return read_outcome(returned, self.outputs, self.outer, time.perf_counter() - start)


def _read_number(value: Any) -> float:
    if (number := read_number(value)) is None:
        if isinstance(value, Iterator):
            raise UndeclaredTrainingError(
                "The objective gave a generator in place of a number. Let every call give one, "
                "with one objective and no fidelities. An Optimizer also needs curves=True."
            )
        raise TypeError(
            f"The objective's value must be one number, got {value!r:.80}. Use NaN for a failure. "
            "To return more, give n_objectives, n_constraints or structure, or use least_squares."
        )
    return number


def _read_numbers(values: Any, count: int) -> list[float]:
    if isinstance(values, bytes | dict | set):  # These would iterate, but not as meant.
        raise TypeError(values)
    numbers = [_read_number(value) for value in ([values] if count == 1 else values)]
    if len(numbers) != count:
        raise ValueError(values)
    return numbers
