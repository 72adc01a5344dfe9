"""A weighted average of fitted models, and its choice from out-of-fold predictions."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from dfo_tune.types import Array
from dfo_tune_sklearn.auto.calibration import Calibration, calibrate

_STEPS = 30
_LIGHTEST = 2  # A member that was picked fewer times, of all the steps, is not worth its refit.
_TILTS = (0.0, 0.25, 0.5, 0.75, 1.0)  # Powers of the classes' inverse frequencies.
_UNSEEN_SURPRISES = 0.3  # The rows expected to belong to a class that the ensemble rules out.

Loss = Callable[[Array], tuple[float, float]]  # The user's, and a smooth one that breaks its ties.


class Ensemble(BaseEstimator):
    """Averages its members' values or calibrated probabilities. It is built fitted.

    Parameters
    ----------
    calibrations : ndarray
        A row with the fields of a `Calibration` for each member, and a last one for the average.
    class_factors : ndarray or None
        They multiply a classifier's probabilities.
    doubt : float
        The share of the probability that is spread over all classes.
    """

    def __init__(
        self,
        members: list[Any],
        weights: Array,
        calibrations: Array,
        class_factors: Array | None = None,
        doubt: float = 0.0,
    ) -> None:
        self.members = members
        self.weights = weights
        self.calibrations = calibrations
        self.class_factors = class_factors
        self.doubt = doubt

    def average(self, X: Array) -> Array:
        members = zip(self.members, self.calibrations[:-1], strict=True)
        values = np.array([Calibration(*row)(predict(member, X)) for member, row in members])
        return self.adjust(np.tensordot(self.weights, values, 1))

    def adjust(self, average: Array) -> Array:
        """Calibrate an average's probabilities, tilt them by class, and keep them from zero."""
        if self.class_factors is None:
            return average
        tilted = Calibration(*self.calibrations[-1])(average) * self.class_factors
        tilted /= tilted.sum(axis=1, keepdims=True)
        return (1 - self.doubt) * tilted + self.doubt / len(self.class_factors)

    def learn_adjustment(self, average: Array, y: Any, weights: Array | None, loss: Loss) -> None:
        """Calibrate the average, and favour rare classes as far as the score gains by it."""
        self.calibrations[-1], self.doubt = (
            calibrate(average, y, weights),
            _UNSEEN_SURPRISES / len(y),
        )
        counts: Any = np.bincount(y, weights, average.shape[1]) + 1.0

        def loss_at(tilt: float) -> tuple[float, float]:
            self.class_factors = counts**-tilt
            return loss(self.adjust(average))

        self.class_factors = counts ** -min(_TILTS, key=loss_at)


def predict(model: Any, X: Any) -> Array:
    """Give a member's probabilities, or a regressor's values."""
    return np.asarray(getattr(model, "predict_proba", model.predict)(X), float)


def select_weights(
    predictions: Array, loss: Loss, refits: Array, seconds: float, n_workers: int = 1
) -> Array:
    """Add to an average, again and again, the model that makes it best (Caruana et al. 2004).

    `refits` holds the seconds that each model would add. They and the choice itself stay within
    `seconds`, unless even the first pick cannot.
    """
    start, counts = time.perf_counter(), np.zeros(len(predictions))
    total, losses, mixes = np.zeros_like(predictions[0]), [], []
    for step in range(1, _STEPS + 1):
        left = seconds - (time.perf_counter() - start)
        needs = np.maximum((refits[counts > 0].sum() + refits * (counts == 0)) / n_workers, refits)
        if not len(eligible := np.flatnonzero(needs <= left)):
            if counts.any():
                break
            eligible = np.flatnonzero(refits <= 2 * refits.min())
        value, pick = min((loss((total + predictions[i]) / step), i) for i in eligible)
        total += predictions[pick]
        counts[pick] += 1
        losses.append(value)
        mixes.append(counts.copy())
    best = mixes[losses.index(min(losses))]
    if best.sum() > _STEPS / 2 and (pruned := best * (best >= _LIGHTEST)).any():
        average = np.tensordot(pruned / pruned.sum(), predictions, 1)
        best = pruned if loss(average) <= losses[0] else best
    return best / best.sum()
