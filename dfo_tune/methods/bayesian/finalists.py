"""The race among the settings that have finished a training, under noise that differs by setting.

The surrogate sees one size of noise, on a scale that forgives disasters. So a finalist is judged by
its own final losses, and the surrogate's estimate counts as only one more of them.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from dfo_tune.methods.base import Candidate
from dfo_tune.methods.base.evaluations import ParetoPoint
from dfo_tune.types import Array

_POOLED = 2  # The degrees of freedom with which the common variance counts in a setting's own.
_OPTIMISM, _CAUTION = 1.5, 0.5  # In standard errors: for choosing a rival, and the answer.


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
        self._candidates, self._counts = list(losses), np.array(list(map(len, losses.values())))
        counts, owners = self._counts, np.arange(len(losses)).repeat(self._counts)
        values = np.concatenate(list(losses.values()))
        values = np.minimum(values, values[values < math.inf].max())
        own = np.bincount(owners, values / counts[owners])
        self._means = own + (modelled - own) / (counts + 1)
        unit = float(np.median(errors)) or 1.0  # Squares of the losses might overflow.
        squares = np.bincount(owners, np.square((values - own[owners]) / unit))
        common = np.median([2.0, *(squares / np.maximum(counts - 1, 1))[counts > 1]])
        variances = (_POOLED * common + squares) / (_POOLED + counts - 1)
        self._stderrs = unit * np.sqrt(variances / (counts + 1))

    def best(self) -> ParetoPoint:
        """Give the answer. Of two that seem equally good, it is the better known."""
        i = int((self._means + _CAUTION * self._stderrs).argmin())
        return ParetoPoint(self._candidates[i], self._means[[i]], self._stderrs[[i]])

    def next_to_train(self) -> Candidate:
        """Give the less tried of the leader and its strongest rival, much as LUCB does."""
        asked = np.array([each.n_asked for each in self._candidates])  # Some may still be running.
        hopes = self._means - _OPTIMISM * self._stderrs * np.sqrt((self._counts + 1) / (asked + 1))
        leader = int(self._means.argmin())
        hopes[leader] = math.inf
        return self._candidates[min(leader, int(hopes.argmin()), key=asked.__getitem__)]
