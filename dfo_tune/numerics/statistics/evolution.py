"""A normal distribution that moves towards its best draws.

Equation numbers are those of Hansen, "The CMA evolution strategy: a tutorial" (2016).
"""

import math

import numpy as np
from numpy.random import Generator

from dfo_tune.numerics.statistics.covariance import Covariance
from dfo_tune.types import Array


class Evolution:
    """Draws `mean + step * y`, where y has the covariance and comes in pairs of opposites."""

    def __init__(self, mean: Array, step: float, covariance: Covariance, pairs: int) -> None:
        self.mean, self.step, self.covariance = mean, step, covariance
        self.pairs, n, freedom = pairs, len(mean), covariance.freedom
        self._n, self._generation = n, 0
        self._step_path, self._shape_path = np.zeros(n), np.zeros(n)
        raw = math.log(pairs + 0.5) - np.log(np.arange(1, 2 * pairs + 1))  # (49)
        good, bad = raw[:pairs] / raw[:pairs].sum(), raw[pairs:] / -raw[pairs:].sum()
        mu = 1 / (good @ good)
        self._step_rate = (mu + 2) / (n + mu + 5)  # (55)
        self._damping = 1 + 2 * max(0, math.sqrt((mu - 1) / (n + 1)) - 1) + self._step_rate
        # These three suit either kind of covariance (Akimoto and Hansen 2020).
        self._rank_one = 1 / (2 * (freedom / n + 1) * (n + 1) ** 0.75 + mu / 2)
        others = mu + 1 / mu - 2 + pairs / (2 * pairs + 5)
        self._rank_mu = min(others * self._rank_one, 1 - self._rank_one)
        self._path_rate = math.sqrt(mu * self._rank_one) / 2
        spare = max(1 - self._rank_one - self._rank_mu, 0)
        discouragement = min(
            1 + self._rank_one / self._rank_mu,  # (50)
            1 + 2 / (bad @ bad) / (mu + 2),  # (51)
            spare / (n * self._rank_mu),  # (52)
        )
        self._weights = np.concatenate([good, discouragement * bad])  # (53)

    @property
    def width(self) -> float:
        """The root mean square of the standard deviations."""
        return self.step * float(np.linalg.norm(self.covariance.deviations)) / math.sqrt(self._n)

    def draw(self, rng: Generator) -> Array:
        """Give a generation's points. The second half mirrors the first."""
        y = self.covariance.colour(rng.standard_normal((self.pairs, self._n)))
        return self.mean + self.step * np.concatenate([y, -y])  # (38) to (40)

    def learn(self, drawn: Array, feasible: Array, losses: Array, *, by_size: bool) -> None:
        """Update from the points that were drawn, and the losses at their feasible versions.

        Ranks seek the best typical loss, which under noise need not be the best mean: they
        overlook a rare windfall or disaster. With `by_size`, half the move follows the losses.
        """
        n, weights = self._n, self._share(losses)
        good = weights.clip(0)
        y = (np.where(weights[:, None] > 0, feasible, drawn) - self.mean) / self.step
        lengths = np.linalg.norm(self.covariance.whiten(y), axis=1)
        if feasible is not drawn:  # A repair may point where draws never go (Hansen 2011).
            longest = math.sqrt(n) + 2 * n / (n + 2)
            repaired = (feasible != drawn).any(axis=1) & (weights > 0) & (lengths > longest)
            y[repaired] *= (longest / lengths[repaired])[:, None]
        move = good @ y  # (41)
        shift = self.step * move  # (42)
        if by_size:
            merits = (losses.max() - losses) / np.ptp(losses)
            merits -= merits.mean()
            merits *= np.linalg.norm(good) / np.linalg.norm(merits)
            shift = (shift + merits @ (feasible - self.mean)) / 2
        self.mean = self.mean + shift
        # Opposites cancel, so the move is compared with a random one under the same net weights.
        spread = np.linalg.norm(good[: self.pairs] - good[self.pairs :])
        steady = self._follow(move / spread if spread else move)
        with np.errstate(divide="ignore", invalid="ignore"):
            active = np.where(weights < 0, weights * n / lengths**2, weights)  # (46)
        kept = 1 - self._rank_one - self._rank_mu * weights.sum()
        kept += (not steady) * self._rank_one * self._path_rate * (2 - self._path_rate)
        self.covariance.update(  # (47)
            kept,
            np.vstack([self._shape_path, y]),
            np.append(self._rank_one, self._rank_mu * np.where(lengths > 0, active, 0)),
        )

    def _share(self, losses: Array) -> Array:
        """Give each point its rank's weight. Points that tie share theirs equally."""
        _, level, counts = np.unique(losses, return_inverse=True, return_counts=True)
        return (np.add.reduceat(self._weights, counts.cumsum() - counts) / counts)[level]

    def _follow(self, move: Array) -> bool:
        """Extend both paths and adapt the step. Say whether the step is keeping up."""
        n, rate, path_rate = self._n, self._step_rate, self._path_rate
        self._generation += 1
        whitened = self.covariance.whiten(move)
        self._step_path = (1 - rate) * self._step_path + math.sqrt(rate * (2 - rate)) * whitened
        expected = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2))
        length = float(np.linalg.norm(self._step_path)) / expected  # (43)
        length /= math.sqrt(1 - (1 - rate) ** (2 * self._generation))  # The path starts at zero.
        self.step *= math.exp(min(rate / self._damping * (length - 1), 1))  # (44)
        steady = length < 1.4 + 2 / (n + 1)
        gain = steady * math.sqrt(path_rate * (2 - path_rate))
        self._shape_path = (1 - path_rate) * self._shape_path + gain * move  # (45)
        return steady
