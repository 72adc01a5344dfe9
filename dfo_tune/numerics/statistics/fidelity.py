"""The choice of how cheaply to evaluate."""

import numpy as np
from scipy.stats import rankdata

from dfo_tune.types import Array

_AGREEMENT = 0.7  # The rank correlation with the full losses at which a cheaper rung will do.
_SAVING = 0.7  # A rung that costs more than this share of the top one is not worth its bias.
_CHECK_AFTER = 5  # What may be spent on cheaper rungs, in units of the last check's cost.
_FLOORS = 0.15, 0.5, 0.8  # The shares of a run at which each cheaper rung is given up.


class FidelitySelector:
    """Chooses, among four fidelities, the cheapest that ranks points as the top one does.

    It suits evaluations that pass the cheaper fidelities on their way, as an episode passes
    shorter horizons. A batch at the top now and then thus measures all the rungs at once.
    """

    top = len(_FLOORS)

    def __init__(self) -> None:
        self._agreement: Array | None = None
        self._trusted, self._credit = self.top, 0.0

    def rung(self, progress: float) -> int:
        """Give the next batch's fidelity, when a share of the run has passed."""
        floor = int(np.searchsorted(_FLOORS, progress, side="right"))
        return max(self._trusted, floor) if self._credit > 0 else self.top

    def observe(self, rung: int, losses: Array, costs: Array) -> None:
        """Take a batch's losses and costs, with a row for each point and a column for each rung."""
        cost = costs.sum(axis=0)
        if rung < self.top:
            self._credit -= cost[rung]
        elif np.ptp(losses[:, -1]):
            ranks = rankdata(losses, axis=0) - (len(losses) + 1) / 2
            lengths = np.linalg.norm(ranks, axis=0)
            agreement = ranks[:, -1] @ ranks / (lengths[-1] * np.where(lengths, lengths, 1))
            earlier = agreement if self._agreement is None else self._agreement
            self._agreement = (earlier + agreement) / 2
            useful = (self._agreement >= _AGREEMENT) & (cost < _SAVING * cost[-1])
            self._trusted = int(useful.argmax()) if useful.any() else self.top
            self._credit = _CHECK_AFTER * cost[-1]
