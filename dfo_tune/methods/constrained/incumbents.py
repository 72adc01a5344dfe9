"""The incumbents and the threshold of the progressive barrier (Audet and Dennis 2009)."""

import math
from typing import NamedTuple

from dfo_tune.types import Array


class Trial(NamedTuple):
    """An evaluated point, its loss and constraints, and the norm of their violations."""

    x: Array
    response: Array
    violation: float

    @property
    def loss(self) -> float:
        return float(self.response[0])

    @property
    def scores(self) -> tuple[float, float]:
        return self.violation, self.loss


class Incumbents:
    """The best feasible point, and the best infeasible one within a threshold of violation."""

    def __init__(self) -> None:
        self.threshold = math.inf
        self.feasible: Trial | None = None
        self._undominated: list[Trial] = []  # Infeasible, by rising violation and falling loss.

    @property
    def infeasible(self) -> Trial | None:
        return self._undominated[-1] if self._undominated else None

    def centres(self) -> list[Trial]:
        """Give the primary centre of a poll, and then any secondary one."""
        both = filter(None, [self.feasible, self.infeasible])
        return sorted(both, key=lambda each: each.loss)

    def dominates(self, trial: Trial) -> bool:
        """Say whether a point beats its own kind's incumbent in one score, and loses in neither."""
        if (rival := self.infeasible if trial.violation else self.feasible) is None:
            return trial.loss < math.inf and trial.violation <= self.threshold
        return trial.scores < rival.scores and trial.loss <= rival.loss

    def improves(self, trial: Trial) -> bool:
        """Say whether a point is infeasible, but less so than that incumbent."""
        return self.infeasible is not None and 0 < trial.violation < self.infeasible.violation

    def gains(self, trial: Trial) -> bool:
        return self.dominates(trial) or self.improves(trial)

    def update(self, trials: list[Trial]) -> None:
        """Take in an iteration's points.

        The threshold falls to the infeasible incumbent's violation, or, after an iteration that
        is improving but not dominating, to the greatest violation below that.
        """
        known = [*self._undominated, *(each for each in trials if 0 < each.violation < math.inf)]
        threshold = self.infeasible.violation if self.infeasible else self.threshold
        if any(map(self.improves, trials)) and not any(map(self.dominates, trials)):
            threshold = max(each.violation for each in known if each.violation < threshold)
        for each in trials:
            if not each.violation and self.dominates(each):
                self.feasible = each
        self._undominated = []
        for each in sorted(known, key=lambda each: each.scores):
            if self.infeasible is None or each.loss < self.infeasible.loss:
                self._undominated.append(each)
        self.lower_threshold(threshold)

    def lower_threshold(self, threshold: float) -> None:
        self.threshold = threshold
        self._undominated = [each for each in self._undominated if each.violation <= threshold]
