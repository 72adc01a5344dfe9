"""The meter through which all the episodes of a training run pass."""

import math
from collections.abc import Sequence
from functools import reduce

from dfo_tune.numerics.statistics import Moments
from dfo_tune_gym.arena import Played
from dfo_tune_gym.rollouts import Episode, Rollout
from dfo_tune_gym.tape import Tape


class Meter:
    """Plays episodes so that no step passes the budget, however long each turns out to be.

    Attributes
    ----------
    together : int
        See `Lanes`.
    n_truncated : int
        The episodes that reached the task's horizon.
    """

    def __init__(self, tape: Tape, horizon: int, together: int) -> None:
        self.tape, self.horizon, self.together = tape, horizon, together
        self.n_truncated = 0

    @property
    def left(self) -> float:
        """The steps that remain."""
        return (self.tape.limits.max_steps or math.inf) - self.tape.steps

    def progress(self, more_steps: float = 0, more_seconds: float = 0) -> float:
        """Give the share of the steps or of the time that has gone, or will have after more."""
        return self.share(self.tape.steps + more_steps, self.tape.seconds + more_seconds)

    def share(self, steps: float, seconds: float) -> float:
        """Give the share of the budget that some work is."""
        max_steps, max_time, _ = self.tape.limits
        return max(steps / (max_steps or math.inf), seconds / (max_time or math.inf))

    def play(self, episodes: Sequence[Episode], marks: Sequence[int] = ()) -> Played | None:
        """Play all the episodes, or give None if the budget ends first."""
        rollouts: list[Rollout] = []
        seen: list[Moments] = []
        while (done := len(rollouts)) < len(episodes):
            if self.left < self.together or self.progress() >= 1:
                return None
            wave = self._affordable(episodes, done)
            played = self.tape.play(wave, marks)
            self.n_truncated += sum(each.reached(self.horizon) for each in played.rollouts)
            wanted = episodes[done : done + len(wave)]
            for whole, allowed, rollout in zip(wanted, wave, played.rollouts, strict=True):
                if allowed.horizon < whole.horizon and rollout.reached(allowed.horizon):
                    return None
            rollouts += played.rollouts
            seen.append(played.seen)
        return Played(rollouts, reduce(Moments.merged, seen))

    def _affordable(self, episodes: Sequence[Episode], start: int) -> list[Episode]:
        """Give the next episodes that fit at their longest. If none does, cut them short."""
        left, end = self.left, start + self.together
        if self.together == 1:
            room = left - episodes[start].horizon
            while end < len(episodes) and (room := room - episodes[end].horizon) >= 0:
                end += 1
        longest = int(min(left / self.together, self.horizon))
        wave = episodes[start:end]
        return [each._replace(horizon=longest) if each.horizon > longest else each for each in wave]
