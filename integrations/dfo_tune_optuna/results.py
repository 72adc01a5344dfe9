"""A study's finished trials as results: losses, constraints, and a rule for pruned trials."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from dfo_tune.methods.base import Outcome
from dfo_tune.numerics.gaussian_process.learning_curves import lost_steps
from dfo_tune_optuna.attributes import PlannedQuery, Use, read_plan, read_use
from dfo_tune_optuna.curves import read_curve
from dfo_tune_optuna.versions import constraints_of

_PEERS = 50  # A pruned trial is compared with this many of the latest complete ones.


class Result(NamedTuple):
    trial: FrozenTrial
    losses: list[float]
    plan: PlannedQuery | None
    use: Use | None

    @property
    def failed(self) -> bool:
        return not all(map(math.isfinite, self.losses))

    def outputs(self, constraints: Sequence[str]) -> list[float]:
        """Give the losses and constraints. As in Optuna, one that a trial did not set holds."""
        measured = constraints_of(self.trial)
        return [*self.losses, *(measured.get(name, 0.0) for name in constraints)]


def pool(results: Sequence[Result], constraints: Sequence[str]) -> Outcome:
    """Give one outcome for the results of one query: the mean of those that succeeded, if any."""
    sound = [each for each in results if not each.failed] or results
    first, *others = (each.outputs(constraints) for each in sound)
    if any(each != first for each in others):  # A mean of equal values need not equal them.
        first = [sum(column) / len(sound) for column in zip(first, *others, strict=True)]
    n = len(sound[0].losses)
    return Outcome.of(first[:n], first[n:])


def signs_of(directions: Sequence[StudyDirection]) -> list[int]:
    """Give the factors that turn a study's values into losses, and back."""
    return [-1 if direction == StudyDirection.MAXIMIZE else 1 for direction in directions]


class TrialReader:
    """Reads trials in the order in which they finished."""

    def __init__(self, directions: Sequence[StudyDirection]) -> None:
        self._signs = signs_of(directions)
        self.peers: deque[FrozenTrial] = deque(maxlen=_PEERS)

    def read(self, trial: FrozenTrial) -> Result:
        losses = [math.nan] * len(self._signs)
        if trial.state == TrialState.COMPLETE:
            losses = [sign * value for sign, value in zip(self._signs, trial.values, strict=True)]
            if math.isfinite(losses[0]):
                self.peers.append(trial)
        elif trial.state == TrialState.PRUNED and trial.intermediate_values:
            if (curve := read_curve(trial, 1)) and not lost_steps(trial.intermediate_values):
                losses[0] = self._projected(int(curve.steps[-1]), curve.losses[-1])
        elif trial.state == TrialState.PRUNED and trial.values:  # It was added so.
            losses = [sign * value for sign, value in zip(self._signs, trial.values, strict=True)]
        return Result(trial, losses, read_plan(trial), read_use(trial))

    def _projected(self, step: int, value: float) -> float:
        """Guess a pruned trial's final loss from how far it lagged behind complete ones.

        Its last value cannot stand for it, since values at different steps have different scales.
        The guess is for the methods that take no curves.
        """
        (sign, *_), peers = self._signs, self.peers
        if not peers:
            return sign * value
        pairs = [(peer.intermediate_values.get(step, math.nan), peer.values[0]) for peer in peers]
        then, final = sign * np.array(pairs).T
        reported = np.isfinite(then)
        if not reported.any():
            return float(final.max())
        then, final = then[reported], final[reported]
        spreads = [np.abs(each - np.median(each)).mean() for each in (then, final)]
        scale = spreads[1] / spreads[0] if all(spreads) else 1.0
        return float(np.median(final) + scale * max(sign * value - np.median(then), 0.0))
