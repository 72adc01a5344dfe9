"""The race of learners within one budget: which plays next, and when another starts."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dfo_tune_gym.budget import StepBudget
from dfo_tune_gym.learners.learner import Context, Learner, StepLearner

_LAST_START = 0.8  # Every opening ends by this share of the budget. The rest is the leader's.
LONGEST_PLAN = 10_000_000  # Steps. A vaster budget buys more starts, and not larger ones.
_WORTHWHILE = 0.15  # A further gain, as a share of the leader's gain so far.
_WINDOWS_AHEAD = 4  # A trend is followed for at most so many thirds of the steps behind it.
_PATIENCE = 0.3  # The share of the budget for which a learner of steps is favoured from behind.
_LEADERS_SHARE = 0.5  # Of the budget so far, for a leader whose slow gains go on to the end.


class Start(NamedTuple):
    """A learner to be made, and the share of the budget that it gets before it is judged."""

    make: Callable[[Context], Learner]
    opening: float


class CurvePoint(NamedTuple):
    """An assessment, after some of a learner's own steps."""

    steps: int
    mean: float
    variance: float  # Of that mean.


class Trend(NamedTuple):
    """A learner's recent mean return, and the most that a third of its run may have added."""

    level: float
    gain: float


@dataclass(eq=False)
class Arm:
    """A learner, with what it has spent and earned.

    Attributes
    ----------
    opening : float
        See `Start`.
    varied : bool
        Whether any two returns in one of its batches differed, at the same horizon.
    assess_at : float
        The steps at which its next assessment is due.
    episode_steps : float
        The mean length of the episodes in its last assessment.
    """

    learner: Learner
    opening: float
    episode_steps: float
    steps: int = 0
    seconds: float = 0.0
    n_batches: int = 0
    varied: bool = False
    assess_at: float = 0.0
    curve: list[CurvePoint] = field(default_factory=list)
    trend = Trend(-math.inf, 0.0)

    def record(self, returns: Sequence[float]) -> None:
        """Add an assessment, and compare the last third of the curve with the third before it."""
        variance = np.var(returns, ddof=1) / len(returns)
        self.curve.append(CurvePoint(self.steps, float(np.mean(returns)), float(variance)))
        steps, means, variances = np.transpose(self.curve)
        late = int(np.searchsorted(steps, self.steps * 2 / 3))
        middle = min(int(np.searchsorted(steps, self.steps / 3)), late - 1)
        level = float(means[late:].mean())
        if late == 0:
            self.trend = Trend(level, 0.0)
            return
        windows = variances[middle:late], variances[late:]
        error = math.sqrt(sum(window.mean() / len(window) for window in windows))
        self.trend = Trend(level, max(level - float(means[middle:late].mean()), 0) + error)


class Portfolio:
    """Gives each batch to a learner that may yet beat the best, and starts another if none may.

    It is a bandit whose arms' rewards rise with play, so it judges each by its recent trend.

    Parameters
    ----------
    lineup : sequence of Start
        The learners that are tried in any case.
    challenger : callable
        Gives another, or None, from the arms so far and the leader.
    start : callable
        Makes one's arm.
    baseline : float
        The first policy's return.
    """

    def __init__(
        self,
        budget: StepBudget,
        lineup: Sequence[Start],
        challenger: Callable[[Sequence[Arm], Arm], Start | None],
        start: Callable[[Start], Arm],
        baseline: float,
    ) -> None:
        self._budget, self._baseline = budget, baseline
        self._challenger, self._start = challenger, start
        self._waiting, self._arms = list(lineup[1:]), [start(lineup[0])]

    @property
    def leader(self) -> Arm:
        return max(self._arms, key=lambda arm: arm.trend.level)

    def choose(self) -> Arm:
        latest, leader, progress = self._arms[-1], self.leader, self._budget.progress()
        if progress >= _LAST_START:
            return leader
        spent = max(self._share(latest), latest.steps / LONGEST_PLAN)
        # A trend takes two assessments, but a learner whose returns never vary can have none.
        if spent < latest.opening or len(latest.curve) < 1 + latest.varied:
            return latest
        if self._waiting:
            return self._open(self._waiting.pop(0))
        level = leader.trend.level
        bar = level + _WORTHWHILE * max(level - self._baseline, 0)
        if hopeful := [arm for arm in self._arms if self._forecast(arm) > bar]:
            return max(hopeful, key=lambda arm: (self._favoured(arm, leader), self._forecast(arm)))
        if _uses_steps(leader) and self._share(leader) < _LEADERS_SHARE * progress:
            return leader
        challenger = self._challenger(self._arms, leader)
        if challenger is None or progress + challenger.opening > _LAST_START:
            return leader
        return self._open(challenger)

    def _open(self, start: Start) -> Arm:
        self._arms.append(self._start(start))
        return self._arms[-1]

    def _share(self, arm: Arm) -> float:
        return self._budget.share(arm.steps, arm.seconds)

    def _favoured(self, arm: Arm, leader: Arm) -> bool:
        """A search over weights starts quickly and ends early, so its trend promises too much."""
        return _uses_steps(arm) and (arm is leader or self._share(arm) < _PATIENCE)

    def _forecast(self, arm: Arm) -> float:
        """Give the return that an arm might reach with the rest of the budget."""
        windows = 3 * (1 - self._budget.progress()) / self._share(arm)
        return arm.trend.level + arm.trend.gain * min(windows, _WINDOWS_AHEAD)


def _uses_steps(arm: Arm) -> bool:
    return isinstance(arm.learner, StepLearner)
