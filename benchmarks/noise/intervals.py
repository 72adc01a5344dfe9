"""See how often `result.interval` holds the true mean, and how wide it is.

See docs/benchmarks.md.
"""

import argparse
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from scipy.optimize import rosen

from dfo_tune import minimize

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


def measure(kind: str, budget: int, seed: int, method: str, bounded: bool) -> dict:
    """Make one run. The seeds take turns among the shapes and the two kinds of noise."""
    fun = Objective(list(SHAPES)[seed // 2 % len(SHAPES)], kind, seed)
    options = {"noise": ["random", "seeded"][seed % 2], "max_evals": budget, "seed": seed}
    bounds = [(-2, 2)] * len(fun.x0) if bounded else None
    result = minimize(fun, fun.x0, bounds=bounds, method=method, **options)
    last = result.history[-min(max(budget // 10, 3), 100) :]
    fresh = np.array([each.fun for each in last if (each.x == result.x).all()])
    half = stats.t.ppf(0.975, len(fresh) - 1) * stats.sem(fresh) if len(fresh) > 1 else np.nan
    (low, high), mean = result.interval, fun.mean(result.x)
    return {
        "kind": kind,
        "budget": budget,
        "seen": fun.seen and np.ptp(result.history.fun) > 0,
        "covers": low <= mean <= high,
        "Student covers": abs(fresh.mean() - mean) <= half,
        "width": (high - low) / (2 * half) if half else np.nan,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budgets", type=int, nargs="+", default=[30, 100, 1000, 10_000])
    parser.add_argument("--runs", type=int, nargs="+", default=[200, 80, 24, 8], help="by budget")
    parser.add_argument("--kinds", nargs="+", default=list(NOISES), choices=NOISES)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--bounded", action="store_true")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    sizes = zip(options.budgets, options.runs, strict=True)
    runs = pd.DataFrame(
        Parallel(options.jobs)(
            delayed(measure)(kind, budget, options.first_seed + i, options.method, options.bounded)
            for kind, (budget, count) in product(options.kinds, sizes)
            for i in range(count)
        )
    ).query("seen")
    for title, column, summary in [
        ("The runs that met the event", "seen", "sum"),
        ("The share of them in which the interval holds the mean", "covers", "mean"),
        ("The same for Student's interval on the last evaluations", "Student covers", "mean"),
        ("The median of the width over Student's", "width", "median"),
    ]:
        table = runs.pivot_table(column, "kind", "budget", summary, margins=True, sort=False)
        print(title, table.round(2).to_string(), sep="\n")


if __name__ == "__main__":
    main()
