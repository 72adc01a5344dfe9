"""The budget of steps and seconds, against which every episode of a training run is counted."""

import math
from collections.abc import Sequence
from functools import reduce

from dfo_tune.numerics.statistics.means import Moments
from dfo_tune_gym.checkpoint.rollout_journal import RolloutJournal
from dfo_tune_gym.rollouts.episodes import Episode, Rollout
from dfo_tune_gym.rollouts.evaluator import BatchResult


class StepBudget:
    """Plays episodes so that no step passes the budget, however long each turns out to be.

    Attributes
    ----------
    together : int
        See `EnvBatch`.
    n_truncated : int
        The episodes that reached the task's horizon.
    """

    def __init__(self, journal: RolloutJournal, horizon: int, together: int) -> None:
        self.journal, self.horizon, self.together = journal, horizon, together
        self.n_truncated = 0

    @property
    def left(self) -> float:
        """The steps that remain."""
        return (self.journal.limits.max_steps or math.inf) - self.journal.steps

    def progress(self, more_steps: float = 0, more_seconds: float = 0) -> float:
        """Give the share of the steps or of the time that has gone, or will have after more."""
        return self.share(self.journal.steps + more_steps, self.journal.seconds + more_seconds)

    def share(self, steps: float, seconds: float) -> float:
        """Give the share of the budget that some work is."""
        max_steps, max_time, _ = self.journal.limits
        return max(steps / (max_steps or math.inf), seconds / (max_time or math.inf))

    def play(self, episodes: Sequence[Episode], marks: Sequence[int] = ()) -> BatchResult | None:
        """Play all the episodes, or give None if the budget ends first."""
        rollouts: list[Rollout] = []
        seen: list[Moments] = []
        while (done := len(rollouts)) < len(episodes):
            if self.left < self.together or self.progress() >= 1:
                return None
            batch = self._affordable(episodes, done)
            played = self.journal.play(batch, marks)
            self.n_truncated += sum(each.reached(self.horizon) for each in played.rollouts)
            wanted = episodes[done : done + len(batch)]
            for whole, allowed, rollout in zip(wanted, batch, played.rollouts, strict=True):
                if allowed.horizon < whole.horizon and rollout.reached(allowed.horizon):
                    return None
            rollouts += played.rollouts
            seen.append(played.seen)
        return BatchResult(rollouts, reduce(Moments.merged, seen))

    def _affordable(self, episodes: Sequence[Episode], start: int) -> list[Episode]:
        """Give the next episodes that fit at their longest. If none does, cut them short."""
        left, end = self.left, start + self.together
        if self.together == 1:
            room = left - episodes[start].horizon
            while end < len(episodes) and (room := room - episodes[end].horizon) >= 0:
                end += 1
        longest = int(min(left / self.together, self.horizon))
        batch = episodes[start:end]
        return [
            each._replace(horizon=longest) if each.horizon > longest else each for each in batch
        ]
