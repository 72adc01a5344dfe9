"""The meter through which all the episodes of a training run pass."""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import accumulate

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

    def progress(self, more_steps: float = 0) -> float:
        """Give the share of the steps or of the time that has gone, or will have after more."""
        tape = self.tape
        steps, seconds = tape.steps + more_steps, tape.seconds
        max_steps, max_time, _ = tape.limits
        return max(steps / (max_steps or math.inf), seconds / (max_time or math.inf))

    def play(self, episodes: Sequence[Episode], marks: Sequence[int] = ()) -> Played | None:
        """Play all the episodes, or give None if the budget ends first."""
        rollouts: list[Rollout] = []
        seen: list[Moments] = []
        while rest := episodes[len(rollouts) :]:
            if self.left < self.together or self.progress() >= 1:
                return None
            wave = self._affordable(rest)
            played = self.tape.play(wave, marks)
            self.n_truncated += sum(each.reached(self.horizon) for each in played.rollouts)
            for wanted, allowed, rollout in zip(rest, wave, played.rollouts, strict=False):
                if allowed.horizon < wanted.horizon and rollout.reached(allowed.horizon):
                    return None
            rollouts += played.rollouts
            seen.append(played.seen)
        return Played(rollouts, reduce(Moments.merged, seen))

    def _affordable(self, episodes: Sequence[Episode]) -> list[Episode]:
        """Give the first episodes that fit at their longest. If none does, cut them short."""
        count = self.together
        if count == 1:
            totals = accumulate(episode.horizon for episode in episodes)
            count = max(1, sum(total <= self.left for total in totals))
        longest = int(min(self.left / self.together, self.horizon))
        return [each._replace(horizon=min(each.horizon, longest)) for each in episodes[:count]]
