"""The race among the settings that have finished a training, under noise that differs by setting.

The surrogate sees one size of noise, on a scale that forgives disasters. So a finalist is judged by
its own final losses, and the surrogate's estimate counts as only a few more of them: among n
finalists, sqrt(n) / 2. The more there are, the luckier is the best draw, and the better the model.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from dfo_tune.methods.base import Candidate, Outcome
from dfo_tune.methods.base.evaluations import ParetoPoint
from dfo_tune.types import Array

_POOLED = 2  # The degrees of freedom with which the common variance counts in a setting's own.
_OPTIMISM = 1.5  # A rival hopes to be this many standard errors better than it seems.


def smoothed_losses(outcomes: Sequence[Outcome]) -> list[float]:
    """Move each final loss halfway to its training's latest mean, if it is the last report.

    That takes out some of one evaluation's noise. What curves typically still gain is kept.
    """
    gaps = np.full(len(outcomes), math.nan)
    for i, each in enumerate(outcomes):
        if (curve := each.learning_curve) and each.loss == curve.losses[-1]:
            gaps[i] = curve.at_rungs(curve.steps[-1:] + 1)[0] - each.loss
    known = gaps[np.isfinite(gaps)]
    moves = np.nan_to_num(gaps - (np.median(known) if len(known) else 0)) / 2
    return (moves + [each.loss for each in outcomes]).tolist()


class Finalists:
    """Estimates the settings' means, and chooses whom to train again.

    Parameters
    ----------
    losses : dict
        Each setting's final losses. A failure counts as the worst loss of all.
    modelled, errors : ndarray
        The surrogate's estimates of their means, and the standard errors of those.
    """

    def __init__(
        self, losses: Mapping[Candidate, Sequence[float]], modelled: Array, errors: Array
    ) -> None:
        self._candidates, self._errors = list(losses), errors
        self._counts = counts = np.array([len(each) for each in losses.values()])
        owners, values = np.arange(len(counts)).repeat(counts), np.concatenate([*losses.values()])
        values = np.minimum(values, values[values < math.inf].max())
        self._own = np.bincount(owners, values / counts[owners])
        # Beside a region of disasters, the model may think a sound setting disastrous too.
        self._modelled = np.minimum(modelled, max(np.median(self._own), modelled.min()))
        weight = math.sqrt(len(counts)) / 2
        self._means = self._own + (self._modelled - self._own) * (weight / (counts + weight))
        unit = float(np.median(errors)) or 1.0  # Squares of the losses might overflow.
        squares = np.bincount(owners, np.square((values - self._own[owners]) / unit))
        # Before any repeat, one loss is taken to have twice the variance of a typical estimate.
        common = np.median([2.0, *(squares[counts > 1] / (counts[counts > 1] - 1))])
        self._deviations = unit * np.sqrt((_POOLED * common + squares) / (_POOLED + counts - 1))

    def best(self) -> ParetoPoint:
        """Give the answer. Its error allows for either its own mean or the model's being right."""
        i = int(self._means.argmin())
        own_error = self._deviations[i] / math.sqrt(self._counts[i] + 1)
        stderr = math.hypot(own_error, self._errors[i], (self._own[i] - self._modelled[i]) / 2)
        return ParetoPoint(self._candidates[i], self._means[[i]], np.array([stderr]))

    def next_to_train(self) -> Candidate:
        """Give the less tried of the leader and its strongest rival, much as LUCB does."""
        asked = np.array([each.n_asked for each in self._candidates])  # Some may still be running.
        hopes = self._means - _OPTIMISM * self._deviations / np.sqrt(asked + 1)
        leader = int(self._means.argmin())
        hopes[leader] = math.inf
        return self._candidates[min(leader, int(hopes.argmin()), key=asked.__getitem__)]
