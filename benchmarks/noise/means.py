"""Whether methods minimize the mean, where the median is least elsewhere."""

from typing import Any

import numpy as np
import pandas as pd

import dfo_tune
from benchmarks.harness.suite import Entrant, Suite, Values
from benchmarks.harness.summaries import by_entrant

N, START, BEST, TYPICAL = 2, 0.5, 0.25, 0.75
SLOPE = 2 * (TYPICAL - BEST)  # Of the noise's mean, which moves the minimum from TYPICAL to BEST.


def bowl(x: np.ndarray) -> float:
    return np.square(x - TYPICAL).sum()


def with_cost(draw):
    """Add a cost that grows with x. Each `draw` has the mean 1."""
    return lambda x, rng: bowl(x) + SLOPE * x.sum() * draw(rng)


NOISES = {
    "cost, 1 in 10": with_cost(lambda rng: 10 * (rng.random() < 0.1)),
    "cost, 1 in 30": with_cost(lambda rng: 30 * (rng.random() < 1 / 30)),
    "cost, 1 in 100": with_cost(lambda rng: 100 * (rng.random() < 0.01)),
    "gain, 1 in 10": lambda x, rng: bowl(x) + 10 * SLOPE * (x.sum() - N) * (rng.random() < 0.1),
    "lognormal": with_cost(lambda rng: rng.lognormal(-1.125, 1.5)),
    "Pareto": with_cost(lambda rng: 1.5 * rng.pareto(2.5)),
    "Bernoulli": lambda x, rng: rng.random() < 0.05 + 0.9 * np.tanh(np.square(x - BEST).sum()),
}


def solve(name: str, seed: int, budget: int, **options: Any) -> Values:
    """Give the answer's squared distance from the mean's minimizer, over that of the start."""
    (kind, noise), draws = name.split("; "), np.random.default_rng(seed)

    def fun(x: np.ndarray, seed: int | None = None) -> float:
        return float(NOISES[kind](x, draws if seed is None else np.random.default_rng(seed)))

    options |= {"bounds": [(0, 1)] * N, "noise": noise, "max_evals": budget, "seed": seed}
    x = dfo_tune.minimize(fun, [START] * N, **options).x
    return {"loss": np.square(x - BEST).mean() / (START - BEST) ** 2}


_PROBLEMS = [f"{kind}; {noise}" for kind in NOISES for noise in ("random", "seeded")]
_METHODS = "auto", "spsa", "cma-es", "mirror-descent", "sample-average"
MEANS = Suite(
    name="means",
    problems=_PROBLEMS,
    development=_PROBLEMS,
    entrants={f"`{method}`": Entrant(solve, {"method": method}) for method in _METHODS},
    seeds=range(101, 106),
    budget=10_000,
    smoke=(_PROBLEMS[0], 200),
)


def table(records: pd.DataFrame) -> pd.DataFrame:
    left = by_entrant(records)
    kinds = left.index.get_level_values("problem").map(lambda name: name.split(";")[0].capitalize())
    medians = left.groupby(kinds, sort=False).median().T.assign(**{"Worst run": left.max()})
    return medians.map("{:.2f}".format).rename_axis("Method")
