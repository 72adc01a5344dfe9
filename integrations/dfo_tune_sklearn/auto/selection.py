"""Greedy ensemble selection (Caruana et al. 2004)."""

import time
from collections.abc import Callable

import numpy as np

from dfo_tune.types import Array

_STEPS = 30
_LIGHTEST = 2  # A member that was picked fewer times, of all the steps, is not worth its refit.


def select_weights(
    predictions: Array,
    loss: Callable[[Array], tuple[float, ...]],
    refits: Array,
    seconds: float,
    n_workers: int = 1,
) -> Array:
    """Add to an average, again and again, the model that makes it best.

    `loss` may give further values, which break ties. `refits` holds the seconds that each model
    would add. They and the choice itself stay within `seconds`, unless even the first pick cannot.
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
