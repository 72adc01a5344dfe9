"""Moré and Wild's (2009) sums of squares, as optimagic supplies them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from optimagic.benchmarking.more_wild import MORE_WILD_PROBLEMS

NAMES = [name for name, entry in MORE_WILD_PROBLEMS.items() if len(entry["start_x"]) <= 12]
_PERTURBATION = 0.1  # Each variable of the start moves by up to this times max(|x|, 1).


class Problem(NamedTuple):
    residuals: Callable[[np.ndarray], np.ndarray]
    x0: np.ndarray
    least: float

    def excess(self, x: np.ndarray) -> float:
        return float(np.square(self.residuals(x)).sum() - self.least)


def load(name: str, seed: int) -> Problem:
    entry, rng = MORE_WILD_PROBLEMS[name], np.random.default_rng([seed, *name.encode()])
    x0 = np.array(entry["start_x"], float)
    x0 += _PERTURBATION * np.maximum(np.abs(x0), 1) * rng.uniform(-1, 1, len(x0))
    return Problem(entry["fun"], x0, entry["solution_criterion"])
