"""Problems whose trials report learning curves."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from benchmarks.sampler.functions import excess
from benchmarks.sampler.problems import REAL, TASKS, Problem
from benchmarks.sampler.surrogates import EPOCHS, LCBENCH, Params, validation_errors

_NOISE = 0.03  # Of each reported error, as a share of it.
_REPORTED = 0.7  # The chance that a noisy curve reports an epoch.


@dataclass
class Training:
    problem: Problem
    curve: Callable[[Params], np.ndarray]  # The true loss after each epoch.
    noisy: bool

    def reports(self, params: Params, rng: np.random.Generator) -> dict[int, float]:
        """Give the values by epoch, from 1. The last is the trial's own value."""
        values, kept = self.curve(params), np.ones(EPOCHS, bool)
        if self.noisy:
            values = values * rng.lognormal(0, _NOISE, EPOCHS)
            kept[:-1] = rng.random(EPOCHS - 1) < _REPORTED
        return {int(i) + 1: float(values[i]) for i in np.flatnonzero(kept)}


def crossing(name: str, instance: int) -> Callable[[Params], np.ndarray]:
    """Make power laws that cross: x0 is a learning rate, and the quickest start ends badly."""
    f = excess(name, 5, instance)
    unit = np.median([f(x) for x in np.random.default_rng(0).uniform(-5, 5, (500, 5))])

    def curve(params: Params) -> np.ndarray:
        rate, *others = (params[f"x{i}"] for i in range(6))
        floor = 0.2 + 0.5 * np.log1p(f(np.array(others)) / unit) + 0.03 * (rate + 5)
        return floor + 2 * (1 + 0.5 * np.arange(1, EPOCHS + 1) * np.exp(rate / 2.5)) ** -1.5

    return curve


_FUNCTIONS = {
    "development": ["f1 1", "f7 1", "levy 1"],
    "report": ["f8 2", "f17 2", "styblinski_tang 2"],
}
PROBLEMS = {
    suite: [
        f"{name} {noise}"
        for name in [
            *(f"networks {t}" for t in TASKS[suite]),
            *(f"crossing {f}" for f in functions),
        ]
        for noise in ("exact", "noisy")
    ]
    for suite, functions in _FUNCTIONS.items()
}


@cache
def load(name: str) -> Training:
    family, *arguments, noise = name.split()
    if family == "networks":
        space, curve = LCBENCH, lambda params: validation_errors(int(arguments[0]), params)
    else:
        space, curve = {f"x{i}": REAL for i in range(6)}, crossing(arguments[0], int(arguments[1]))
    return Training(Problem(space, lambda params: curve(params)[-1]), curve, noise == "noisy")
