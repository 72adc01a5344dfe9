"""The limits of a run, and the watch that it keeps on its progress towards them."""

import math
from collections import deque
from dataclasses import dataclass

from dfo_tune.checks import check_between, check_count
from dfo_tune.methods.base import Recommendation

_RECENT = 10  # Under noise, this many values are averaged where a method has no estimate.


@dataclass
class Limits:
    """When a run ends. Counts and times are totals, which include a checkpoint's."""

    max_evals: int | None = None
    max_time: float | None = None
    target: float | None = None
    patience: int | None = None

    def __post_init__(self) -> None:
        if self.max_evals is not None:
            self.max_evals = check_count("max_evals", self.max_evals)
        if self.max_time is not None:
            self.max_time = check_between("max_time", self.max_time)
        if self.target is not None:
            self.target = check_between("target", self.target, -math.inf)
        if self.patience is not None:
            self.patience = check_count("patience", self.patience)


class ProgressMonitor:
    """Follows the level that a run has reached, in a way that one lucky draw cannot move."""

    def __init__(self, noisy: bool) -> None:
        self._recent: deque[float] = deque(maxlen=_RECENT if noisy else 1)
        self.level = math.inf
        self.stale = 0  # Results since the level last fell.

    def add(self, loss: float, recommendation: Recommendation | None = None) -> None:
        if loss < math.inf:
            self._recent.append(loss)
        level = math.inf
        if len(self._recent) == self._recent.maxlen:
            level = sum(self._recent) / len(self._recent)
            if recommendation is not None and math.isfinite(recommendation.stderr):
                level = recommendation.value + 2 * recommendation.stderr
        self.level, self.stale = (level, 0) if level < self.level else (self.level, self.stale + 1)
