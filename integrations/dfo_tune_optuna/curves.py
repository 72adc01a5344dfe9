"""A trial's intermediate values as a learning curve."""

import math

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from dfo_tune.numerics.gaussian_process.learning_curves import Curve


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
