"""An evaluation as a method sees it: the candidate, the query and the outcome."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from dfo_tune.numerics.gaussian_process.learning_curves import Curve
from dfo_tune.problem.problem import Outputs
from dfo_tune.types import Array


@dataclass(slots=True, eq=False)
class Candidate:
    """A distinct point, with its loss on each sample so far. A failure's loss is infinite.

    Attributes
    ----------
    level : int
        The fidelity of its evaluations: 0 for the full one. Each level has its own candidates.
    running : set
        The samples that were asked and have no loss: they still run, or were stopped early.
    means : ndarray or None
        Where a problem has more outputs than a loss, their means over the successful samples.
    violation : float
        The most by which the mean of a measured constraint exceeds zero.
    vectors : dict or None
        Where evaluations give components or several outputs, those of each that succeeded.
    seconds : float
        What it would take to repeat all its evaluations.
    cut_short : bool
        Whether the clock ended one of them while it was still improving.
    """

    point: Array
    level: int = 0
    losses: dict[int, float] = field(default_factory=dict)
    running: set[int] = field(default_factory=set)
    means: Array | None = None
    violation: float = 0.0
    vectors: dict[int, Array] | None = None
    n_successes: int = 0
    seconds: float = 0.0
    cut_short: bool = False
    _total: float = 0.0

    def asked(self, sample: int) -> bool:
        return sample in self.losses or sample in self.running

    def record(self, sample: int, loss: float) -> None:
        if (replaced := self.losses.get(sample, math.inf)) < math.inf:
            self.n_successes, self._total = self.n_successes - 1, self._total - replaced
        if loss < math.inf:
            self.n_successes, self._total = self.n_successes + 1, self._total + loss
        self.losses[sample] = loss

    @property
    def n_asked(self) -> int:
        return len(self.losses) + len(self.running)

    @property
    def failed(self) -> bool:
        return self.n_successes < len(self.losses)

    @property
    def mean(self) -> float:
        """The mean of the finite losses."""
        return self._total / self.n_successes if self.n_successes else math.inf

    def standing(self) -> tuple[float, float, float]:
        """Give a sort key: the share of samples that failed, the violation, and the mean loss."""
        if not self.n_successes:
            return 1.0, math.inf, math.inf
        return 1 - self.n_successes / len(self.losses), self.violation, self.mean


class Query(NamedTuple):
    """One evaluation to be made."""

    candidate: Candidate
    sample: int


class StoppingRule(ABC):
    """Goes with a training to its worker, which needs no contact with the search to apply it."""

    length: float  # The checkpoints in a whole training.

    @abstractmethod
    def stops(self, losses: Sequence[float]) -> bool:
        """Say whether to end a training, given its loss at each checkpoint so far."""


class ParetoPoint(NamedTuple):
    """A member of a front, with an estimate of each objective's mean loss."""

    candidate: Candidate
    values: Array
    stderrs: Array


class Outcome(NamedTuple):
    """What an evaluation gave.

    `outputs` holds further results of the same call, as plain data. `components` is the vector of
    which an outer function made the value.

    An evaluation that improves as it runs may tell the `useful_seconds` in which it reached its
    value, and whether the clock has `cut_short` its improvement. `artifact`, such as a fitted
    model, is for the caller alone, and neither the history nor a checkpoint keeps it.

    If its `learning_curve` is not complete, the value is no final loss. A training that ended early
    tells the `share` of a whole one that it took.
    """

    value: float
    seconds: float = 0.0
    error: str | None = None
    outputs: Mapping[str, Any] | None = None
    components: Array | None = None
    useful_seconds: float | None = None
    cut_short: bool | None = None
    artifact: Any = None
    learning_curve: Curve | None = None
    share: float | None = None

    @classmethod
    def of(
        cls, objectives: Sequence[float], constraints: Sequence[float], seconds: float = 0.0
    ) -> Self:
        """Make the outcome of several outputs. Its value is the first, unless any has failed."""
        sound = all(map(math.isfinite, objectives)) and not any(map(math.isnan, constraints))
        outputs = {"objectives": list(objectives), "constraints": list(constraints)}
        return cls(objectives[0] if sound else math.nan, seconds, outputs=outputs)

    def vector(self, outputs: Outputs) -> list[float]:
        """Give the losses and then the measured constraints. A failure's are all infinite."""
        if outputs.plain or self.loss == math.inf:
            return [self.loss] * sum(outputs)
        told = self.outputs or {}
        return [*told["objectives"], *told["constraints"]]

    @property
    def whole(self) -> bool:
        """Whether its loss is a final one, or a failure."""
        return self.learning_curve is None or self.learning_curve.complete or self.loss == math.inf

    @property
    def stopped(self) -> bool:
        """Whether it is a training that was stopped early, and had not failed."""
        return self.share is not None and self.loss < math.inf

    @property
    def loss(self) -> float:
        """The value as methods see it: NaN and both infinities are failures."""
        return self.value if math.isfinite(self.value) else math.inf
