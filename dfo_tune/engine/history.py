"""The history of a run, as users see it."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, overload

import numpy as np

from dfo_tune.methods.base import Outcome
from dfo_tune.problem.constraints.kinds import MeasuredConstraint
from dfo_tune.problem.fidelities import Fidelities
from dfo_tune.problem.nested_space import Pair
from dfo_tune.problem.problem import Outputs, Problem
from dfo_tune.types import Array

if TYPE_CHECKING:
    import pandas as pd

SEEDS = 2**31  # Every library accepts a seed below this.


class Record(NamedTuple):
    """A finished evaluation in the engine's terms."""

    id: int
    point: Array
    sample: int
    outcome: Outcome
    level: int = 0

    def cost(self, fidelities: Fidelities) -> float:
        """Give its share of a full evaluation."""
        return self.outcome.share or fidelities.costs[self.level]


@dataclass(frozen=True)
class Evaluation:
    """One call of the objective.

    Attributes
    ----------
    x : ndarray or dict
        In a nested problem, a named tuple of `x`, `inner` and `lower_level`.
    fun : float or ndarray
        Its value, or one for each objective. NaN if it raised.
    seed : int or None
        The seed that it was given, under `noise="seeded"`.
    seconds : float
    error : str or None
        What it raised, under `on_error="continue"`.
    constraints : tuple of float
        The values of the constraints that it measures.
    components : ndarray or None
        The residuals or other vector that it returned, of which `fun` is the loss.
    fidelity : object
        The one that it was given, where there are `fidelities`.
    violation : float or None
        The most by which it breaks a `Relaxable` constraint, if the method relaxed any. It is at
        most zero where they hold.
    curve : tuple of float
        The losses that a training yielded, up to the last finite one.
    stopped : bool
        Whether the training was closed early. `fun` is then its last loss.
    """

    x: Any
    fun: Any
    seed: int | None
    seconds: float
    error: str | None
    constraints: tuple[float, ...] = ()
    components: Array | None = None
    fidelity: Any = None
    violation: float | None = None
    curve: tuple[float, ...] = ()
    stopped: bool = False


def seed_of(sample: int, first_seed: int | None) -> int | None:
    """Give the seed that stands for a sample, in a run that uses seeds."""
    return None if first_seed is None else (first_seed + sample) % SEEDS


def variables(x: Any, prefix: str = "") -> dict[str, Any]:
    """Name the parts of an `x`: a dict's by their keys after a prefix, an array's x0, x1, ..."""
    if isinstance(x, Pair):
        inner = {f"inner_{name}": value for name, value in variables(x.inner).items()}
        return variables(x.x, prefix) | inner | {"lower_level": x.lower_level}
    if isinstance(x, dict):
        return {f"{prefix}{name}": value for name, value in x.items()}
    return {f"x{i}": value for i, value in enumerate(x)}


def cumulative_regret(losses: Array, best: float | None) -> Array:
    """Sum the excess over a level: for None the least loss, and for NaN the last quarter's mean."""
    if not len(finite := losses[np.isfinite(losses)]):
        return np.zeros(len(losses))
    best = finite.min() if best is None else best
    best = finite[3 * len(finite) // 4 :].mean() if math.isnan(best) else best
    return np.where(np.isfinite(losses), losses - best, 0.0).cumsum()


class History(Sequence[Evaluation]):
    """The evaluations of a run, in the order in which they were asked."""

    # For a history that was pickled without them.
    _outputs, _level, _fidelities = Outputs(), None, Fidelities()
    _kinds: Sequence[MeasuredConstraint] = ()
    _given: Sequence[Record] = ()
    _violations: Mapping[bytes, float] | None = None

    def __init__(
        self,
        records: list[Record],
        problem: Problem,
        first_seed: int | None,
        level: float | None,
        given: Sequence[Record] = (),
        violations: Mapping[bytes, float] | None = None,
    ) -> None:
        self._records, self._first_seed = records, first_seed
        self._given, self._violations = given, violations
        self._space, self._outputs = problem.space, problem.returned  # Its rules may not pickle.
        self._fidelities = problem.fidelities
        self._kinds = problem.measurements.widened_kinds() if problem.measurements else ()
        self._level = level  # The estimate of the answer's mean, under noise.

    def __len__(self) -> int:
        return len(self._records)

    @overload
    def __getitem__(self, index: int) -> Evaluation: ...

    @overload
    def __getitem__(self, index: slice) -> "History": ...

    def __getitem__(self, index: int | slice) -> "Evaluation | History":
        if isinstance(index, slice):
            part = copy(self)
            part._records = self._records[index]
            return part
        record = self._records[index]
        return self._evaluation(record, seed_of(record.sample, self._first_seed))

    @property
    def given(self) -> list[Evaluation]:
        """The `initial_points` that had `initial_values`, and so were not evaluated."""
        return [self._evaluation(record, None) for record in self._given]

    def _evaluation(self, record: Record, seed: int | None) -> Evaluation:
        _, point, _, outcome, level = record
        x, (fun, constraints) = self._space.decode(point), self._returned(outcome)
        components = None if outcome.components is None else outcome.components.copy()
        details = outcome.seconds, outcome.error, constraints, components
        violation = self._violations.get(point.tobytes()) if self._violations else None
        curve = outcome.learning_curve.by_step() if outcome.learning_curve else ()
        fidelity = self._fidelities.values[level]
        return Evaluation(x, fun, seed, *details, fidelity, violation, curve, outcome.stopped)

    def _returned(self, outcome: Outcome) -> tuple[Any, tuple[float, ...]]:
        if self._outputs.plain:
            return outcome.value, ()
        n_objectives, n_constraints = self._outputs
        outputs = outcome.outputs or {}
        values = outputs.get("objectives", [outcome.value] * n_objectives)
        constraints = tuple(outputs.get("constraints", [math.nan] * n_constraints))
        return (values[0] if n_objectives == 1 else np.array(values)), constraints

    def __repr__(self) -> str:
        return f"<History of {len(self)} evaluations>"

    @property
    def x(self) -> list[Any]:
        """The points that were evaluated."""
        return [self._space.decode(record.point) for record in self._records]

    @property
    def fun(self) -> Array:
        """The values that they gave, with a column for each objective if there are several."""
        return np.array([self._returned(record.outcome)[0] for record in self._records])

    @property
    def cost(self) -> Array:
        """The share of a full evaluation that each cost, by its fidelity or its checkpoints."""
        return np.array([record.cost(self._fidelities) for record in self._records])

    def regret(self, best: float | None = None) -> Array:
        """Give the cumulative regret: the running sum of each value's excess over the best mean.

        Parameters
        ----------
        best : float, optional
            The least mean of any point. By default it is the result's `fun` or, while a method
            has no estimate yet, the mean of the last quarter of the values. Failures,
            stopped trainings and cheaper fidelities add nothing.
        """
        if self._outputs.objectives > 1:
            raise ValueError("Regret needs one objective. Take a column of `fun` instead.")
        values = np.where(self.cost < 1, math.nan, self.fun)
        return cumulative_regret(values, self._level if best is None else best)

    def to_frame(self) -> "pd.DataFrame":
        """Give a data frame with a row for each evaluation.

        Its columns are `x0`, `x1`, ... for an array or `param_<name>` for named parameters,
        then `fun` (or `fun0`, `fun1`, ...), any `constraint0`, `constraint1`, ... and `fidelity`,
        `curve` and `stopped` for trainings, and `seed`, `seconds` and `error`. With noise and one
        objective, the last is `regret`.
        """
        import pandas as pd

        evaluations = list(self)
        frame = pd.DataFrame([variables(evaluation.x, "param_") for evaluation in evaluations])
        n_objectives, n_constraints = self._outputs
        for i, column in enumerate(self.fun.reshape(-1, n_objectives).T):
            frame["fun" if n_objectives == 1 else f"fun{i}"] = column
        for i in range(n_constraints):
            frame[f"constraint{i}"] = [evaluation.constraints[i] for evaluation in evaluations]
        optional = ["fidelity"] * bool(self._fidelities.cheapest)
        optional += ["curve", "stopped"] * any(evaluation.curve for evaluation in evaluations)
        for name in [*optional, "seed", "seconds", "error"]:
            frame[name] = [getattr(evaluation, name) for evaluation in evaluations]
        if self._level is not None:
            frame["regret"] = self.regret()
        return frame
