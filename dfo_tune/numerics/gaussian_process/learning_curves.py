"""Learning curves, reduced to a few losses that a model of final losses can take."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dfo_tune.types import Array

_RESOLUTION = 50  # Time runs on a log scale, except within this fraction of a training.
_CHECKPOINTS, _SPACING = 3, 2.5  # A curve's last step, and steps that many times earlier.
_WINDOW = 0.85  # A checkpoint averages the reports since this share of its time, against noise.
_GRID = np.linspace(1, 0, 12)  # The remaining shares at which the typical curve is known.
_SMOOTHED = np.linspace(0, 0.35, 8)  # How far back, as shares of its time, a rung's loss reaches.
_GAP = 4  # Reports. Fewer in a row that are not finite count as missing.


class Curve(NamedTuple):
    """The finite losses that a training reported, by step. Unless stopped, it is `complete`."""

    steps: Array
    losses: Array
    complete: bool = False

    @classmethod
    def of(cls, losses: Sequence[float], complete: bool = False) -> "Curve | None":
        """Make the curve of a loss at every step from zero. Give None if none is finite."""
        steps = np.flatnonzero(np.isfinite(losses))
        return cls(steps.astype(float), np.take(losses, steps), complete) if len(steps) else None

    def by_step(self) -> tuple[float, ...]:
        """Give the loss at every step from zero, with NaN for those that have none."""
        losses = np.full(int(self.steps[-1]) + 1, np.nan)
        losses[self.steps.astype(int)] = self.losses
        return tuple(losses.tolist())

    def progress(self, horizon: float) -> Array:
        """Give the share of a whole training that each report took. Steps count from zero."""
        return np.minimum((self.steps + 1) / (horizon + 1), 1)

    def at_rungs(self, rungs: Array) -> Array:
        """Give the recent mean loss after each number of steps, or NaN where it had ended."""
        steps = rungs[:, None] - 1 - np.floor(rungs[:, None] * _SMOOTHED)
        losses = np.interp(steps, self.steps, self.losses, right=np.nan)
        return (losses / len(_SMOOTHED)).sum(axis=1)

    def limit(self) -> float:
        """Give the loss that it is heading for, by Aitken's extrapolation of its latter part."""
        if not (size := (len(self.losses) + 1) // 4):
            return -math.inf
        a, b, c = (self.losses[-3 * size :] / size).reshape(3, size).sum(axis=1).tolist()
        if c >= b:
            return c
        return c - (b - c) * ((b - c) / (a - 2 * b + c)) if a - b > b - c else -math.inf

    def checkpoints(self, horizon: float, final: float | None = None) -> "Checkpoints":
        """Summarize the curve. A final loss comes last, in place of the last reports."""
        progress = self.progress(horizon)
        pairs: list[tuple[float, float]] = []
        end = len(progress)
        while end and len(pairs) < _CHECKPOINTS:
            start = int(progress.searchsorted(_WINDOW * progress[end - 1], "right"))
            pairs.append((progress[start:end].mean(), self.losses[start:end].mean()))
            earlier = int(progress.searchsorted(progress[end - 1] / _SPACING, "right"))
            end = earlier or min(start, 1)  # The first report, if no other is early enough.
        if final is not None:
            pairs[:1] = [(1.0, final)]
        shares, losses = np.array(pairs[::-1]).T
        return Checkpoints(remaining(shares), losses)


class Checkpoints(NamedTuple):
    """Some losses of one training, in order, each with the share that was still to come."""

    remaining: Array
    losses: Array


def lost_steps(reports: Mapping[int, float]) -> list[int]:
    """Give the steps since the last finite report, if they suggest that the training has diverged.

    They do if they are several, and cover the latter half of it so far.
    """
    last = max((step for step, value in reports.items() if math.isfinite(value)), default=-1)
    lost = [step for step in reports if step > last]
    return lost if len(lost) >= _GAP and max(lost) >= 2 * last else []


def has_diverged(reports: Mapping[int, float], complete: Iterable[Curve]) -> bool:
    """Say whether a training has long had no finite loss, at steps where a complete one had."""
    lost = lost_steps(reports)
    return bool(lost) and any(np.isin(lost, curve.steps).sum() >= _GAP for curve in complete)


def remaining(progress: Array) -> Array:
    """Give the share of a training that is to come, on the scale on which curves change evenly."""
    return 1 - np.log1p(_RESOLUTION * progress) / np.log1p(_RESOLUTION)


def on_grid(curve: Curve, horizon: float, final: float | None) -> Array:
    """Give a curve's losses at fixed stages of a training, with NaN outside its own reports."""
    shares, losses = remaining(curve.progress(horizon)), curve.losses
    if final is not None:
        shares, losses = np.append(shares[shares > 0], 0), np.append(losses[shares > 0], final)
    return np.interp(-_GRID, -shares, losses, left=np.nan, right=np.nan)


class TypicalCurve:
    """By how much a loss usually changes until the end, from the `on_grid` losses of some curves.

    Only good trainings last, so late losses cannot be compared with early ones at large. Each
    stage's change is the median among the curves that went through it.
    """

    def __init__(self, curves: Sequence[Array]) -> None:
        changes = np.diff(np.reshape(curves, (-1, len(_GRID)))).T
        known = (stage[np.isfinite(stage)] for stage in changes)
        medians = [np.median(stage) if len(stage) else 0.0 for stage in known]
        self._to_come = np.cumsum([0.0, *medians[::-1]])

    def level(self, checkpoints: Checkpoints) -> Array:
        """Give the losses with the usual change added, which makes all stages alike in size."""
        return checkpoints.losses + np.interp(checkpoints.remaining, _GRID[::-1], self._to_come)
