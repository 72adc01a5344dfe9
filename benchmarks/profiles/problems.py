"""Sums of squares from optimagic, and the non-smooth forms that Moré and Wild (2009) give them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from optimagic.benchmarking.cartis_roberts import CARTIS_ROBERTS_PROBLEMS
from optimagic.benchmarking.more_wild import MORE_WILD_PROBLEMS

SETS = {
    "more-wild": {k: v for k, v in MORE_WILD_PROBLEMS.items() if len(v["start_x"]) <= 12},
    "cartis-roberts": {
        k: v for k, v in CARTIS_ROBERTS_PROBLEMS.items() if len(v["start_x"]) <= 100
    },
}
FORMS = ("smooth", "non-smooth", "noisy")
# The non-smooth form evaluates these at max(x, 0), so that each has one minimum.
CLAMPED = ("bard", "kowalik", "jennrich", "brown_almost", "osborne")
PERTURBATION = 0.1  # Of each variable's size, or of 1 if that is more.
NOISE = 1e-3  # Relative, and not declared to any solver.
NOISES = {  # The deviations of each residual's declared noise: relative, and absolute.
    "relative 0.001": (0.001, 0.0),
    "relative 0.05": (0.05, 0.0),
    "absolute 0.001": (0.0, 0.001),
    "absolute 0.05": (0.0, 0.05),
}


class Problem(NamedTuple):
    fun: Callable[[np.ndarray], float]
    x0: np.ndarray
    least: float  # NaN where it is not known.


def load(collection: str, name: str, form: str, seed: int) -> Problem:
    """Give a problem from its standard start if the seed is 0, and else from a perturbed one."""
    entry, rng = SETS[collection][name], np.random.default_rng([seed, *name.encode()])
    x0 = np.array(entry["start_x"], float)
    if seed:
        x0 += PERTURBATION * np.maximum(np.abs(x0), 1) * rng.uniform(-1, 1, len(x0))

    def fun(x: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            if form == "non-smooth":
                x = np.maximum(x, 0) if name.startswith(CLAMPED) else x
                return float(np.abs(entry["fun"](x)).sum())
            return float(np.square(entry["fun"](x)).sum())

    known = entry["solution_criterion"]
    return Problem(fun, x0, np.nan if form == "non-smooth" or known is None else known)
