"""ARLBench's records of PPO, DQN and SAC (Becktepe et al. 2024), played back as trainings."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from scipy.stats import rankdata, trim_mean
from sklearn.ensemble import RandomForestRegressor

from benchmarks.data import ARLBENCH, find

DEVELOPMENT, REPORT = ARLBENCH[::2], ARLBENCH[1::2]
CHECKPOINTS = 10
_LOGARITHMIC = "learning_rate", "reward_scale", "batch_size"
_TRIM = 0.2  # Some of Brax's returns blow up, to -1e15.
_WORST = -1.0  # Of the scores, so that one such answer cannot decide a mean.


class Task:
    """Plays a setting as the nearest recorded one, with parameters weighted by their importance.

    Attributes
    ----------
    ranges : dict
        Each parameter's bounds and whether it has a log scale, or None for a switch.
    """

    def __init__(self, names: list[str], settings: np.ndarray, returns: np.ndarray) -> None:
        self._returns, self._means = returns, trim_mean(returns[:, :, -1], _TRIM, axis=1)
        self._logs = np.array([name.endswith(_LOGARITHMIC) for name in names])
        self.ranges = {
            name: None if set(column) == {0, 1} else (column.min(), column.max(), bool(log))
            for name, column, log in zip(names, settings.T.astype(float), self._logs, strict=True)
        }
        positions = self._positions(settings)
        forest = RandomForestRegressor(min_samples_leaf=3, random_state=0)
        importances = forest.fit(positions, rankdata(self._means)).feature_importances_
        self._weights = np.sqrt(importances) / np.ptp(positions, axis=0)
        self._recorded = self._weights * positions

    def train(self, params: dict[str, Any], seed: int) -> Iterator[float]:
        """Yield the return at each checkpoint, on one of the recorded seeds."""
        seeds = self._returns[self._nearest(params)]
        yield from seeds[np.random.default_rng(seed).integers(len(seeds))].tolist()

    def score(self, params: dict[str, Any]) -> float:
        """Give a setting's trimmed mean of final returns, normalized."""
        return self.normalized(self._means[self._nearest(params)])

    def mean(self, params: dict[str, Any]) -> float:
        """Give their plain mean, which is what a tuner claims to estimate."""
        return self.normalized(self._returns[self._nearest(params), :, -1].mean())

    def normalized(self, value: float) -> float:
        """Give a return on the scale on which the median setting has 0, and the best 1."""
        median = np.median(self._means)
        return max(float((value - median) / (self._means.max() - median)), _WORST)

    def _positions(self, settings: np.ndarray) -> np.ndarray:
        return np.log(settings, where=self._logs, out=settings.astype(float))

    def _nearest(self, params: dict[str, Any]) -> int:
        position = self._positions(np.array([params[name] for name in self.ranges], float))
        return int(np.square(self._recorded - self._weights * position).sum(axis=1).argmin())


def _made_up() -> Task:
    rng = np.random.default_rng(0)
    settings = rng.uniform(0.01, 1, (30, 2))
    ends = rng.normal(-np.square(settings - 0.3).sum(axis=1)[:, None, None], 0.05, (30, 5, 1))
    return Task(["learning_rate", "tau"], settings, (1 + ends) * np.linspace(0.1, 1, CHECKPOINTS))


@cache
def load(name: str) -> Task:
    if name == "made up":
        return _made_up()
    records = np.load(find(f"arlbench/{name}.npz"))
    return Task(records["names"].tolist(), records["settings"], records["returns"])
