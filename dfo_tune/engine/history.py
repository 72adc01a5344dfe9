"""The history of a run, as users see it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, overload

import numpy as np

from dfo_tune.methods.ledger import Outcome
from dfo_tune.problem.space import Space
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


@dataclass(frozen=True)
class Evaluation:
    """One call of the objective.

    Attributes
    ----------
    x : ndarray or dict
    fun : float
        What it returned, or NaN if it raised.
    seed : int or None
        The seed that it was given, under `noise="seeded"`.
    seconds : float
    error : str or None
        What it raised, under `on_error="continue"`.
    """

    x: Any
    fun: float
    seed: int | None
    seconds: float
    error: str | None


def seed_of(sample: int, first_seed: int | None) -> int | None:
    """Give the seed that stands for a sample, in a run that uses seeds."""
    return None if first_seed is None else (first_seed + sample) % SEEDS


class History(Sequence[Evaluation]):
    """The evaluations of a run, in the order in which they were asked."""

    def __init__(self, records: list[Record], space: Space, first_seed: int | None) -> None:
        self._records, self._space, self._first_seed = records, space, first_seed

    def __len__(self) -> int:
        return len(self._records)

    @overload
    def __getitem__(self, index: int) -> Evaluation: ...

    @overload
    def __getitem__(self, index: slice) -> "History": ...

    def __getitem__(self, index: int | slice) -> "Evaluation | History":
        if isinstance(index, slice):
            return History(self._records[index], self._space, self._first_seed)
        _, point, sample, (value, seconds, error, _) = self._records[index]
        seed = seed_of(sample, self._first_seed)
        return Evaluation(self._space.decode(point), value, seed, seconds, error)

    def __repr__(self) -> str:
        return f"<History of {len(self)} evaluations>"

    @property
    def x(self) -> list[Any]:
        """The points that were evaluated."""
        return [self._space.decode(record.point) for record in self._records]

    @property
    def fun(self) -> Array:
        """The values that they gave."""
        return np.array([record.outcome.value for record in self._records])

    def to_frame(self) -> "pd.DataFrame":
        """Give a data frame with a row for each evaluation.

        Its columns are `x0`, `x1`, ... for an array or `param_<name>` for named parameters,
        then `fun`, `seed`, `seconds` and `error`.
        """
        import pandas as pd

        def variables(x: Any) -> dict[str, Any]:
            if isinstance(x, dict):
                return {f"param_{name}": value for name, value in x.items()}
            return {f"x{i}": value for i, value in enumerate(x)}

        evaluations = list(self)
        frame = pd.DataFrame([variables(evaluation.x) for evaluation in evaluations])
        for name in ("fun", "seed", "seconds", "error"):
            frame[name] = [getattr(evaluation, name) for evaluation in evaluations]
        return frame
