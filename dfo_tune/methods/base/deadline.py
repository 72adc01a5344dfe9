"""The time that a run has left, and what that can still pay for."""

import math
from dataclasses import dataclass
from typing import Protocol

from dfo_tune.methods.base.evaluations import Candidate

_OVERRUN = 0.03  # Of the limit: what finishing a candidate that has been begun may add to it.
_UNNOTICED = 1.0  # Seconds. A shorter limit gives way, so that the answer has all its samples.
_LEEWAY = 1.1  # A later evaluation that is cut short devalues the earlier ones.


class Timings(Protocol):
    """What a deadline needs of a run's history."""

    best: Candidate | None

    def seconds(self, candidate: Candidate) -> float: ...


@dataclass
class Deadline:
    """A limit on the seconds of a run with finite samples, and of the refit that follows it.

    The clock is read when a result arrives, and a checkpoint records it. A method that plans by it
    can therefore be replayed.

    Attributes
    ----------
    refit : float
        The cost of what follows, in evaluations of the answer.
    first_allowance : float
        A method may lower it, to limit the first evaluation of the candidate that it proposes.
    """

    total: float
    left: float
    n_workers: int
    n_samples: int
    refit: float
    first_allowance: float = math.inf

    @property
    def affordable(self) -> float:
        """The most seconds for each evaluation of a new candidate that is to be finished."""
        return self.left / self.evaluations(0)

    def evaluations(self, done: int) -> float:
        """Give the time to finish and refit a candidate that has some samples, in evaluations."""
        return math.ceil((self.n_samples - done) / self.n_workers) + self.refit

    def to_finish(self, candidate: Candidate, history: Timings) -> float:
        """Give the same in seconds."""
        return self.evaluations(len(candidate.losses)) * history.seconds(candidate)

    def can_finish(self, candidate: Candidate, history: Timings) -> bool:
        left = self.left + _OVERRUN * self.total
        if history.best is None:
            left = max(left, _UNNOTICED - self.total)
        return self.to_finish(candidate, history) <= left

    def can_extend(self, candidate: Candidate, history: Timings) -> bool:
        """Say whether one more sample would leave time for the refit."""
        return (1 + self.refit) * history.seconds(candidate) <= self.left

    def allowance(self, candidate: Candidate) -> float:
        """Give the seconds at which to end a candidate's evaluation, if it can be ended early."""
        if candidate.losses:
            return _LEEWAY * self.left / self.evaluations(len(candidate.losses))
        return min(self.affordable, self.first_allowance)
