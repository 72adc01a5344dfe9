"""The time that a run has left, and what that can still pay for."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from dfo_tune.types import Array, Mask

if TYPE_CHECKING:
    from dfo_tune.methods.ledger import Candidate, Ledger

_OVERRUN = 0.04  # Of the limit: what finishing a candidate that has been begun may add to it.
_UNNOTICED = 1.0  # Seconds. A shorter limit gives way, so that the answer has all its samples.


@dataclass
class Deadline:
    """A limit on the seconds of a run with finite samples, and of the refit that follows it.

    The clock is read when a result arrives, and a checkpoint records it. A method that plans by it
    can therefore be replayed.

    Attributes
    ----------
    refit : float
        The cost of what follows, in evaluations of the answer.
    """

    total: float
    left: float
    n_workers: int
    n_samples: int
    refit: float

    def to_finish(self, candidate: "Candidate", ledger: "Ledger") -> float:
        """Give the seconds until a candidate could have all its samples and be refitted."""
        return self._evaluations(candidate) * ledger.seconds(candidate)

    def fits_new(self, seconds: Array) -> Mask:
        """Say for some costs of an evaluation whether a new candidate could be finished."""
        return seconds * (math.ceil(self.n_samples / self.n_workers) + self.refit) <= self.left

    def can_finish(self, candidate: "Candidate", ledger: "Ledger") -> bool:
        left = self.left + _OVERRUN * self.total
        if ledger.best is None:
            left = max(left, _UNNOTICED - self.total)
        return self.to_finish(candidate, ledger) <= left

    def can_extend(self, candidate: "Candidate", ledger: "Ledger") -> bool:
        """Say whether one more sample would leave time for the refit."""
        return (1 + self.refit) * ledger.seconds(candidate) <= self.left

    def allowance(self, candidate: "Candidate", ledger: "Ledger") -> float:
        """Give the seconds at which to end a candidate's evaluation, if it can be ended early.

        They leave as many for each other sample, and for a first complete candidate.
        """
        seconds = (self.left + _OVERRUN * self.total) / self._evaluations(candidate)
        leader = ledger.leader()
        if ledger.best is None and leader and not (candidate.losses or leader.failed):
            return min(seconds, self.left - self.to_finish(leader, ledger))
        return seconds

    def _evaluations(self, candidate: "Candidate") -> float:
        return math.ceil((self.n_samples - len(candidate.losses)) / self.n_workers) + self.refit
