"""A fit's validation curve: its scores at some numbers of rounds, and when to end it."""

import math
import time
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dfo_tune.types import Array
from dfo_tune_sklearn.predictions import Predictions, Scores

# A fit ends when it has run this many times the rounds that still helped. The first split's
# optimum is a rough guide to that of the mean, so it looks further than later ones.
_FIRST_PATIENCE, _LATER_PATIENCE = 1.7, 1.35
_FEWEST_IDLE_ROUNDS = 16
_TOLERANCE = 0.002  # A gain below this share of a loss is no help.
_NEGLIGIBLE = 0.03  # Of the first stage's loss. On separable classes a loss falls for ever.
_STEEP = 0.02  # A greater gain than this, in three stages.
_SLOWER = 3.0  # The factor on a round's time that is expected past a break point.

# Plain data, with a list for each of "rounds", "test", "losses", "seconds" and perhaps "train".
Curve = Mapping[str, Any]
# From a stage's predictions for the test rows, and perhaps for the training rows, to their scores
# and the proper loss of the first.
StageScorer = Callable[[list[Predictions]], tuple[list[Scores], float]]


class Allowance(NamedTuple):
    """The seconds that a fit may train.

    Attributes
    ----------
    own_rounds : int
        For the untuned model, its rounds. While it is short of them and its loss still falls
        steeply, it may take `if_steep` seconds, lest the answer be clearly worse than it.
    """

    seconds: float = math.inf
    own_rounds: int = 0
    if_steep: float = math.inf

    def at(self, rounds: int, steep: bool) -> float:
        return self.if_steep if steep and rounds <= self.own_rounds else self.seconds


class CurveMonitor:
    """Scores a fit's stages, and ends it when more rounds will not help the mean over splits.

    Parameters
    ----------
    earlier : sequence of curves
        The same candidate's on other splits. Their mean ends where the shortest does.
    loss : callable
        Gives the loss to minimize, from a stage's scores.
    started : float
        The `time.perf_counter` from which the allowance counts.
    break_point : int
        The stages from these rounds on need a fit of their own.

    Attributes
    ----------
    predictions : Predictions
        For the test rows, at the stage that is best on average so far.
    latest : Predictions
        The same at the last stage.
    """

    latest: Predictions

    def __init__(
        self,
        stages: Sequence[int],
        earlier: Sequence[Curve],
        scorer: StageScorer,
        loss: Callable[[Scores], float],
        allowance: Allowance,
        started: float,
        break_point: int = 0,
    ) -> None:
        self.stages = stages[: min((len(curve["rounds"]) for curve in earlier), default=None)]
        self._earlier, self._scorer, self._loss = earlier, scorer, loss
        self._allowance, self._started, self._break_point = allowance, started, break_point
        self._scores: list[list[Scores]] = []
        self._losses: list[list[float]] = []
        self._seconds: list[float] = []
        self._least, self._out_of_time, self._ended = math.inf, False, False
        self.best_rounds, self.score_time = self.stages[0], 0.0
        self.predictions: Predictions | None = None

    @property
    def remaining(self) -> Sequence[int]:
        return self.stages[len(self._scores) :]

    def fits(self, each_stage: bool = False) -> Iterator[int]:
        """Give the rounds of each fit that the stages need, until the curve has ended."""
        for rounds, following in pairwise([*self.stages, math.inf]):
            last = following == math.inf or rounds < self._break_point <= following
            if (last or each_stage) and not self._ended:
                yield int(rounds)

    def record(self, predictions: list[Predictions]) -> list[float]:
        start, self.latest = time.perf_counter(), predictions[0]
        scores, proper_loss = self._scorer(predictions)
        loss = self.add(scores)
        if self.best_rounds == self.stages[len(self._scores) - 1]:
            self.predictions = self.latest
        self.score_time += time.perf_counter() - start
        return [proper_loss, loss]

    def add(self, scores: list[Scores]) -> float:
        """Take the next stage's scores, and give its loss."""
        stage, loss = len(self._scores), self._loss(scores[0])
        self._scores.append(scores)
        total = loss + sum(self._loss(curve["test"][stage]) for curve in self._earlier)
        if total < self._least:
            self._least, self.best_rounds = total, self.stages[stage]
        return loss

    def goes_on(self, losses: list[float]) -> bool:
        self._losses.append([float(loss) for loss in losses])
        self._seconds.append(time.perf_counter() - self._started)
        wanted = len(self._losses) < len(self.stages) and self._improves()
        self._out_of_time = wanted and not self._has_time()
        self._ended = self._out_of_time or not wanted
        return not self._ended

    def timing(self) -> dict[str, Any]:
        """Give an `Outcome`'s fields on the time to just past the best stage."""
        past = self.stages.index(self.best_rounds) + 1
        useful = self._seconds[min(past, len(self._seconds) - 1)]
        return {
            "useful_seconds": useful,
            "cut_short": self._out_of_time and past >= len(self._seconds),
        }

    def curve(self) -> dict[str, Any]:
        """Give the curve, with the seconds that each stage took from the start."""
        test, *train = map(list, zip(*self._scores, strict=True))
        curve = {"rounds": list(self.stages[: len(test)]), "test": test}
        curve |= {"losses": self._losses, "seconds": self._seconds}
        return curve | ({"train": train[0]} if train else {})

    def _has_time(self) -> bool:
        """Say whether the next stage can be reached, at the pace of the last few."""
        last = len(self._seconds) - 1
        first, next_rounds = max(last - 3, 0), self.stages[last + 1]
        rounds = self.stages[last] - self.stages[first]
        pace = (self._seconds[last] - self._seconds[first]) / rounds if rounds else 0.0
        seconds = self._seconds[last] + pace * (next_rounds - self.stages[last])
        if self.stages[last] < self._break_point <= next_rounds:  # A second fit begins.
            seconds = self._seconds[last] + _SLOWER * pace * next_rounds
        before, now = self._losses[first][0], self._losses[last][0]
        steep = self.stages[last] < _FEWEST_IDLE_ROUNDS or before - now > _STEEP * abs(now)
        return seconds <= self._allowance.at(next_rounds, steep)

    def _improves(self) -> bool:
        """Say whether the proper loss or the score has gained in the latest rounds."""
        n, patience = len(self._losses), _LATER_PATIENCE if self._earlier else _FIRST_PATIENCE
        rounds = self.stages[n - 1]
        if not (
            old := bisect_right(self.stages, min(rounds / patience, rounds - _FEWEST_IDLE_ROUNDS))
        ):
            return True
        losses = sum((curve["losses"][:n] for curve in self._earlier), np.array(self._losses))
        before, now = np.fmin.reduce(losses[:old]), np.fmin.reduce(losses)
        # A score has no natural zero, so its gain is measured against what it has gained in all.
        scales = np.abs(losses[0] - now)
        scales[0] = abs(now[0]) + _NEGLIGIBLE * abs(losses[0, 0])
        return bool((before - now > _TOLERANCE * scales).any())


def curve_loss(losses: Array) -> float:
    """Give a split's loss for the search: the curve's least, smoothed so that jitter is no gain."""
    padded = np.concatenate([losses[:1], losses, losses[-1:]])
    return float(np.fmin.reduce(np.convolve(padded, [0.25, 0.5, 0.25], "valid")))


def best_stage(curves: Sequence[Curve], loss: Callable[[Scores], float]) -> int:
    """Give the stage at which the mean over a candidate's splits is best."""
    n = min(len(curve["rounds"]) for curve in curves)
    totals = np.sum([[loss(scores) for scores in curve["test"][:n]] for curve in curves], axis=0)
    return int(np.where(np.isnan(totals), math.inf, totals).argmin())
