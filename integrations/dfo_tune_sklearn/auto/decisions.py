"""From probabilities to decisions: a row gets the class whose probability times a factor is most.

With two classes, the factors amount to a threshold.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import logit

from dfo_tune.types import Array

_TILTS = (0.0, 0.5, 1.0)  # Powers of the classes' inverse frequencies, from which a search starts.
_STEPS = (1.0, 0.5, 0.25, 0.125)  # In the logarithm of one factor.
_MOST_CLASSES = 10  # With more, the best tilt is kept.
_MOST_MOVES = 6  # Of each length.
_EXTREME = 1e-3  # Probabilities nearer than this to 0 or 1 share a bin in the test of calibration.


def best_factors(
    chances: Array, y: Any, weights: Array | None, score: Callable[[Array], float]
) -> Array:
    """Give the factors under which the confusion matrix has the best score.

    The matrix is the one that the probabilities lead us to expect. Counting the labels instead
    would fit the threshold to a few rows, so they count only as far as they refute the calibration.
    """
    observed = np.eye(n_classes := chances.shape[1])[y]
    labels = chances + _miscalibration(chances, observed) * (observed - chances)
    labels *= 1 if weights is None else weights[:, None]

    def score_at(logarithms: Array) -> float:
        decided = (chances * np.exp(logarithms)).argmax(axis=1)
        return score(np.array([np.bincount(decided, each, n_classes) for each in labels.T]))

    starts = [-tilt * np.log(labels.sum(axis=0).clip(1e-12)) for tilt in _TILTS]
    best, point = max(((score_at(each), each) for each in starts), key=lambda pair: pair[0])
    axes = np.eye(n_classes)[n_classes == 2 :]
    for step in _STEPS if n_classes <= _MOST_CLASSES else ():
        for move in np.vstack([axes, -axes]) * step:
            for _ in range(_MOST_MOVES):
                if not (value := score_at(point + move)) > best:
                    break
                best, point = value, point + move
    return np.exp(point) / np.exp(point).sum()


def _miscalibration(chances: Array, observed: Array) -> float:
    """Give the share of Hosmer and Lemeshow's statistic that is past twice its expected value."""
    bins = logit(chances.clip(_EXTREME, 1 - _EXTREME)).round().astype(int)
    bins = ((bins - bins.min()) * chances.shape[1] + np.arange(chances.shape[1])).ravel()
    excess = np.bincount(bins, (observed - chances).ravel())
    variance = np.bincount(bins, (chances * (1 - chances)).ravel())
    statistic, expected = (np.sum(each / (variance + 1)) for each in (excess**2, variance))
    return 1 - 2 * expected / statistic if statistic > 2 * expected else 0.0
