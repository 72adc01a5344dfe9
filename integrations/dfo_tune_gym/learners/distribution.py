"""The distribution of actions under the noise of exploration, and its score function."""

import math
from itertools import compress
from typing import NamedTuple

import numpy as np

from dfo_tune.types import Indices, Mask
from dfo_tune_gym.policies.actions import Actions, Amounts, Choices, Masks, spans
from dfo_tune_gym.rollouts.trajectories import Floats

_FORBIDDEN = np.float32(-1e30)  # The logit of a masked option. Infinity would give NaN.


class Taken(NamedTuple):
    """Actions that were taken: their amounts before any clipping, and their options."""

    amounts: Floats
    chosen: Mask
    allowed: Masks

    def rows(self, rows: Indices) -> "Taken":
        return Taken(self.amounts.take(rows, axis=0), self.chosen[rows], self.allowed[rows])


class Likelihood(NamedTuple):
    """Each action's log probability, less a constant, and its slopes.

    Attributes
    ----------
    by_outputs, by_log_noise : ndarray
        Its derivatives by the network's outputs, and by the log of each amount's deviation.
    entropy_slopes : ndarray or None
        The derivatives of the discrete choices' entropy by the outputs, if there are any.
    """

    log: Floats
    by_outputs: Floats
    by_log_noise: Floats
    entropy_slopes: Floats | None


class ActionDistribution:
    """Amounts are normal about their outputs. Each choice follows the softmax of its options.

    A switch is a choice between off, whose logit is 0, and on.

    Attributes
    ----------
    amounts, bounded : ndarray of int
        The outputs that are amounts, and those of them that are clipped beyond -1 and 1.
    """

    def __init__(self, actions: Actions) -> None:
        amounts: list[int] = []
        bounded: list[int] = []
        sources: list[int] = []  # For each option, the output that is its logit, or -1 for none.
        counts: list[int] = []
        for leaf, columns, _ in spans(actions.leaves()):
            own = range(columns.start, columns.stop)
            if isinstance(leaf, Amounts):
                amounts += own
                bounded += compress(own, np.isfinite(leaf.low) & np.isfinite(leaf.high))
            elif isinstance(leaf, Choices):
                sources += own
                counts += leaf.counts
            else:
                sources += [source for column in own for source in (-1, column)]
                counts += [2] * leaf.size
        self.amounts, self.bounded = np.array(amounts, np.intp), np.array(bounded, np.intp)
        self._counts = np.array(counts, np.intp)
        self._starts = self._counts.cumsum() - self._counts
        self._options = np.flatnonzero(np.array(sources) >= 0)
        self._columns = np.array(sources, np.intp)[self._options]

    def taken(self, outputs: Floats, masks: Masks) -> Taken:
        """Read what outputs chose, with their noise added."""
        if not len(self._counts):
            return Taken(outputs, masks, masks)
        logits = self._logits(outputs, masks)
        best = logits == self._by_choice(np.maximum, logits)
        # A choice with no allowed option is forced, and so says nothing about the outputs.
        return Taken(outputs[:, self.amounts], best & masks, masks)

    def likelihood(self, outputs: Floats, log_noise: Floats, taken: Taken) -> Likelihood:
        means = outputs[:, self.amounts] if len(self._counts) else outputs
        precision = np.exp(-log_noise)
        z = (taken.amounts - means) * precision
        squares = z * z
        log = squares @ np.full(len(log_noise), -0.5, np.float32) - math.fsum(log_noise)
        if not len(self._counts):
            return Likelihood(log, z * precision, squares - 1, None)
        logits = self._logits(outputs, taken.allowed)
        logits -= self._by_choice(np.maximum, logits)
        logits -= np.log(self._by_choice(np.add, np.exp(logits)))
        chances = np.exp(logits) * taken.allowed
        entropies = -self._by_choice(np.add, chances * logits)
        slopes, entropy_slopes = np.zeros((2, *outputs.shape), np.float32)
        slopes[:, self.amounts] = z * precision
        slopes[:, self._columns] = (taken.chosen - chances)[:, self._options]
        entropy_slopes[:, self._columns] = (-chances * (logits + entropies))[:, self._options]
        log += (logits * taken.chosen).sum(axis=1)
        return Likelihood(log, slopes, squares - 1, entropy_slopes)

    def _logits(self, outputs: Floats, allowed: Masks) -> Floats:
        logits = np.zeros(allowed.shape, np.float32)
        logits[:, self._options] = outputs[:, self._columns]
        return np.where(allowed, logits, _FORBIDDEN)

    def _by_choice(self, combine: np.ufunc, values: Floats) -> Floats:
        """Combine the values of each choice's options, and give the result to each of them."""
        return combine.reduceat(values, self._starts, axis=1).repeat(self._counts, axis=1)
