"""A limit on the mean cost of an episode: its price in the search, and its say in the answer."""

import math
from collections.abc import Sequence

import numpy as np

from dfo_tune.numerics.statistics.means import mean_and_stderr
from dfo_tune.types import Array
from dfo_tune_gym.rollouts.episodes import Rollout

Standing = tuple[float, float]  # Minus the excess cost, and the mean return. Higher is better.

_GAIN, _LOG_RANGE = 0.15, 4.0  # Of the log of the price: its change in a batch, and its bounds.
_REMEMBERED = 16  # Episodes. Smaller batches count in part.


def standing(rollouts: Sequence[Rollout], limit: float | None) -> Standing:
    """Judge a policy. To be within the limit, its mean cost must be so by a standard error."""
    mean = float(np.mean([each.returns[-1] for each in rollouts]))
    if limit is None:
        return 0.0, mean
    cost, stderr = mean_and_stderr([each.cost for each in rollouts])
    return -max(cost + np.nan_to_num(stderr) - limit, 0.0), mean


class CostMultiplier:
    """A Lagrange multiplier, under proportional and integral control (Stooke et al. 2020).

    Returns and costs count in units of their spread within recent batches, whatever their scales.
    """

    def __init__(self, limit: float) -> None:
        self._limit, self._log, self._variances = limit, 0.0, np.zeros(2)

    def charge(self, losses: Array, costs: Array) -> Array:
        """Add to a batch's losses the price of its costs."""
        share = min(len(costs) / _REMEMBERED, 1.0)
        self._variances += share * (np.var([losses, costs], axis=1) - self._variances)
        excess, (gain, spread) = costs.mean() - self._limit, np.sqrt(self._variances)
        error = float(np.clip(excess / spread, -1, 1) if spread else np.sign(excess))
        self._log = float(np.clip(self._log + _GAIN * share * error, -_LOG_RANGE, _LOG_RANGE))
        return losses + math.exp(self._log + error) * (gain or 1.0) / (spread or 1.0) * costs
