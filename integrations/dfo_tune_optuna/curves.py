"""A trial's intermediate values as a learning curve."""

import math

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from dfo_tune.numerics.gaussian_process.learning_curves import Curve

_GAP = 4  # Reports. Fewer in a row that are not finite count as missing.


def read_curve(trial: FrozenTrial, sign: int) -> Curve | None:
    """Give the finite values as losses, in the order of their steps; None if there are none."""
    reports = sorted(each for each in trial.intermediate_values.items() if math.isfinite(each[1]))
    if not reports:
        return None
    steps, values = np.array(reports, float).T
    return Curve(steps, sign * values, trial.state == TrialState.COMPLETE)


def furthest_curve(trials: list[FrozenTrial], sign: int) -> Curve | None:
    curves = filter(None, (read_curve(trial, sign) for trial in trials))
    return max(curves, key=lambda curve: (curve.complete, curve.steps[-1]), default=None)


def lost_steps(trial: FrozenTrial) -> list[int]:
    """Give the steps since a trial's last finite value, if they suggest that it has diverged.

    They do if they are several, and cover the latter half of its training so far.
    """
    values = trial.intermediate_values
    last = max((step for step, value in values.items() if math.isfinite(value)), default=-1)
    lost = [step for step in values if step > last]
    return lost if len(lost) >= _GAP and max(lost) >= 2 * last else []


def has_diverged(trial: FrozenTrial, trials: list[FrozenTrial]) -> bool:
    """Say whether a trial has long had no finite value, at steps where a complete one had them."""
    lost = lost_steps(trial)
    reports = (other.intermediate_values for other in trials if other.state == TrialState.COMPLETE)
    return any(
        sum(math.isfinite(each.get(step, math.nan)) for step in lost) >= _GAP for each in reports
    )
