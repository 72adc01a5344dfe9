"""How often `result.interval` holds the true mean, and how wide it is."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import rosen

import dfo_tune
from benchmarks.harness.suite import Entrant, Suite, Values

DEVIATION = 0.1
SHAPES = {  # Each with its number of variables.
    "bowl": (2, lambda x: np.square(x - 0.3).sum()),
    "ellipsoid": (5, lambda x: np.arange(1, 6) @ np.square(x - 0.3) / 3),
    "valley": (2, lambda x: rosen(x) / 10),
    "cone": (3, lambda x: np.abs(x - 0.3).sum()),
}


def added(distribution):
    """Add noise of the mean zero, as a function of a uniform draw."""
    mean = distribution.mean()
    table = DEVIATION * (distribution.ppf((np.arange(2**17) + 0.5) / 2**17) - mean)
    return lambda f, x, u, z: f + table[int(u * len(table))], lambda f, x: f + table.mean(), 1.0


def rare(rate, size):
    """Add normal noise, and an event whose size is a function of the value and the point."""
    return (
        lambda f, x, u, z: f + DEVIATION * z + (u < rate) * size(f, x),
        lambda f, x: f + rate * size(f, x),
        rate,
    )


# A loss from the value, the point, a uniform and a normal draw; its mean; and the event's rate.
NOISES = {
    "Gaussian": added(stats.norm()),
    "Gaussian, relative": (lambda f, x, u, z: f * (1 + 0.1 * z), lambda f, x: f, 1.0),
    "Gaussian, beside a wall": (
        lambda f, x, u, z: f + DEVIATION * z + 1e3 * (x[0] < 0),
        lambda f, x: f + 1e3 * (x[0] < 0),
        1.0,
    ),
    "exponential": added(stats.expon()),
    "lognormal": added(stats.lognorm(1.25)),
    "lognormal, relative": (lambda f, x, u, z: f * np.exp(z / 2 - 1 / 8), lambda f, x: f, 1.0),
    "Student, 2.5": added(stats.t(2.5)),
    "Pareto, 2.5": added(stats.pareto(2.5)),
    "Bernoulli": (
        lambda f, x, u, z: float(u < 0.1 + 0.8 * np.tanh(f)),
        lambda f, x: 0.1 + 0.8 * np.tanh(f),
        1.0,
    ),
    "cost, 1 in 20": rare(0.05, lambda f, x: 20 * np.square(x - 2).mean()),
    "cost, 1 in 100": rare(0.01, lambda f, x: 50.0),
    "gain, 1 in 100": rare(0.01, lambda f, x: -30 / (1 + x @ x)),
}


class Objective:
    """A noisy function, which notes whether its event has occurred."""

    def __init__(self, shape: str, kind: str, seed: int) -> None:
        (n, self._value), (self._loss, self._mean, self._rate) = SHAPES[shape], NOISES[kind]
        self._rng, self.seen = np.random.default_rng([seed, *(shape + kind).encode()]), False
        self.x0 = self._rng.uniform(0.5, 1.5, n)

    def __call__(self, x: np.ndarray, seed: int | None = None) -> float:
        rng = self._rng if seed is None else np.random.default_rng(seed)
        u, z = rng.random(), rng.normal()
        self.seen |= u < self._rate
        return float(self._loss(self._value(x), x, u, z))

    def mean(self, x: np.ndarray) -> float:
        return float(self._mean(self._value(x), x))


def _one_run(kind: str, evaluations: int, seed: int, **options: Any) -> tuple[bool, bool, bool]:
    """Say whether a run met the event, and whether ours and Student's interval hold the mean.

    The seeds take turns among the shapes and the two kinds of noise.
    """
    fun = Objective(list(SHAPES)[seed // 2 % len(SHAPES)], kind, seed)
    options |= {"noise": ["random", "seeded"][seed % 2], "max_evals": evaluations, "seed": seed}
    result = dfo_tune.minimize(fun, fun.x0, **options)
    last = result.history[-min(max(evaluations // 10, 3), 100) :]
    fresh = np.array([each.fun for each in last if (each.x == result.x).all()])
    half = stats.t.ppf(0.975, len(fresh) - 1) * stats.sem(fresh) if len(fresh) > 1 else np.nan
    (low, high), mean = result.interval, fun.mean(result.x)
    seen = fun.seen and np.ptp(result.history.fun) > 0
    return seen, low <= mean <= high, abs(fresh.mean() - mean) <= half


_RUNS = {30: 240, 100: 120, 1000: 40, 10_000: 16}  # By their evaluations.


def cover(name: str, seed: int, share: float, **options: Any) -> Values:
    """Make a share of the runs at one budget, and count those that met the event."""
    kind, _, evaluations = name.rpartition(" at ")
    seeds = range(1000 * seed, 1000 * seed + int(share * _RUNS[int(evaluations)]))
    runs = np.array([_one_run(kind, int(evaluations), each, **options) for each in seeds])
    seen, ours, student = runs[runs[:, 0]].sum(axis=0).tolist()
    return {"runs": seen, "covered": ours, "by Student": student, "loss": 1 - ours / max(seen, 1)}


_PROBLEMS = [f"{kind} at {evaluations}" for kind in NOISES for evaluations in _RUNS]
INTERVALS = Suite(
    name="intervals",
    problems=_PROBLEMS,
    development=_PROBLEMS,
    entrants={"`minimize`": Entrant(cover)},
    seeds=[100],
    budget=1,
    smoke=("Gaussian at 30", 0.02),
)


def table(records: pd.DataFrame) -> pd.DataFrame:
    kind, _, evaluations = (
        column for _, column in records["problem"].str.rpartition(" at ").items()
    )
    counts = records[["covered", "by Student", "runs"]]
    cells = counts.groupby([kind, evaluations.astype(int)], sort=False).sum()
    text = cells["covered"].astype(str) + " of " + cells["runs"].astype(str)
    totals = counts.groupby(kind, sort=False).sum()
    result = text.unstack().loc[totals.index].rename(columns="{:,} evaluations".format)
    result["Student's interval"] = (totals["by Student"] / totals["runs"]).map("{:.0%}".format)
    return result.rename(lambda name: name[0].upper() + name[1:]).rename_axis("Noise")
