"""The augmented Lagrangian (survey section 7.1.1).

Lewis and Torczon (2002), with Rockafellar's (1973) term for inequalities.
"""

import math
from dataclasses import dataclass

import numpy as np

from dfo_tune.methods.base import Steps
from dfo_tune.methods.wrappers.merit_stages import MeritStages
from dfo_tune.methods.wrappers.wrapper import Wrapper, wrapper_info
from dfo_tune.types import Array, Mask

_PROGRESS, _GROWTH = 0.3, 4.0  # A violation that keeps this share makes the weight grow so much.
_HEAVIEST = 1e8
_LOUDEST = 1.0  # The most of weight times noise. More would bias the mean of the squared term.


@dataclass(kw_only=True)
class AugmentedLagrangian(Wrapper):
    """Add to the loss each constraint times its multiplier, and a mild quadratic penalty.

    Each stage's end corrects the multipliers, so the stages stay smooth and the weight moderate.

    Parameters
    ----------
    method : method object, optional
        What minimizes each stage, such as `CMAES()`, or under noise `SPSA()`. The default suits the
        problem.
    step, tolerance : float, optional
        The first steps of the first and the last stage, as for the radius of `TrustRegion`.

    References
    ----------
    Lewis and Torczon (2002), "A globally convergent augmented Lagrangian pattern search algorithm
    for optimization with general constraints and simple bounds". Survey section 7.1.1. Also known
    as the method of multipliers.
    """

    info = wrapper_info("augmented-lagrangian")

    def rounds(self, stages: MeritStages) -> Steps[None]:
        merit, weight, last = Lagrangian(stages.equal), 1 / stages.step, math.inf
        while stages.going():
            merit.weights = weight / np.maximum(weight * stages.noise / _LOUDEST, 1)
            yield from stages.minimize(merit)
            before, merit.multipliers = merit.multipliers, merit.pulls(stages.rows)
            miss = np.linalg.norm((merit.multipliers - before) / merit.weights)
            if miss > _PROGRESS * last and not stages.feasible:
                weight = min(_GROWTH * weight, _HEAVIEST)
            last = float(miss)


class Lagrangian:
    """The merit function."""

    def __init__(self, equal: Mask) -> None:
        self._floors = np.where(equal, -math.inf, 0.0)
        self.multipliers, self.weights = np.zeros(len(equal)), np.ones(len(equal))

    def pulls(self, rows: Array) -> Array:
        """Give its slopes in the rows. At its minimum, they are the next multipliers."""
        return np.maximum(self.multipliers + self.weights * rows, self._floors)

    def __call__(self, losses: Array, rows: Array) -> Array:
        rows = np.maximum(rows, (self._floors - self.multipliers) / self.weights)
        return losses + (rows * (self.multipliers + self.weights * rows / 2)).sum(axis=-1)
