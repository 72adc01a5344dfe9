"""The return that each method reaches on a controller, given its bounds and no start."""

from typing import Any

import numpy as np
import pandas as pd

import dfo_tune
from benchmarks.harness.suite import Entrant, Suite, Values
from benchmarks.harness.summaries import by_entrant, with_error
from benchmarks.noise.controllers import CONTROLLERS, DEVELOPMENT, REPORT

_JUDGING = 0.1  # The answer plays this share of the budget again, on seeds that no entrant had.


def _judged(name: str, gains: np.ndarray, budget: int) -> Values:
    seeds = range(2**32, 2**32 + int(_JUDGING * budget))
    return {"loss": -np.mean([CONTROLLERS[name].episode(gains, seed) for seed in seeds])}


def ours(name: str, seed: int, budget: int, **options: Any) -> Values:
    n, episode = CONTROLLERS[name]
    options |= {"bounds": [(0, 1)] * n, "noise": "seeded", "max_evals": budget, "seed": seed}
    return _judged(name, dfo_tune.minimize(lambda x, seed: -episode(x, seed), **options).x, budget)


def pycma(name: str, seed: int, budget: int, episodes: int) -> Values:
    """Play each candidate of a generation on the same seeds, and answer with the final mean."""
    import cma

    (n, episode), rng = CONTROLLERS[name], np.random.default_rng(seed)
    options = {"bounds": [0, 1], "seed": seed + 1, "verbose": -9, "verb_log": 0}
    strategy = cma.CMAEvolutionStrategy([0.5] * n, 0.25, options)
    for _ in range(budget // (episodes * strategy.popsize)):
        points, seeds = strategy.ask(), rng.integers(2**31, size=episodes)
        strategy.tell(points, [-np.mean([episode(x, s) for s in seeds]) for x in points])
    return _judged(name, strategy.result.xfavorite, budget)


RUGGED = Suite(
    name="rugged",
    problems=REPORT,
    development=DEVELOPMENT,
    entrants={
        **{
            f"`{method}`": Entrant(ours, {"method": method})
            for method in ("auto", "spsa", "astro-df", "noisy-trust-region")
        },
        "pycma, one episode a candidate": Entrant(pycma, {"episodes": 1}, ("cma",)),
        "pycma, five episodes a candidate": Entrant(pycma, {"episodes": 5}, ("cma",)),
    },
    seeds=range(100, 112),
    budget=1000,
    smoke=("Pendulum", 60),
    libraries=("gymnasium",),
)


def table(records: pd.DataFrame) -> pd.DataFrame:
    by_task = (-by_entrant(records)).groupby("problem", sort=False)
    return by_task.agg(with_error).T.rename_axis("Method")
