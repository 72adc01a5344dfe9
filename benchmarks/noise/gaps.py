"""The true value of the point that each solver returns under declared noise."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import dfo_tune
from benchmarks.harness.suite import Entrant, Suite, Values
from benchmarks.harness.summaries import by_entrant, percent, wins
from benchmarks.noise import peers
from benchmarks.noise.objectives import DEVELOPMENT, REPORT, load

_TIED = 1e-12  # Smaller shares of the start's gap all count as this.


def _ours(load: peers.Load, **options: Any) -> np.ndarray:
    fun, _, x0, budget = load(0)
    return dfo_tune.minimize(fun, x0, noise="random", max_evals=budget, seed=0, **options).x


def solve(name: str, seed: int, budget: int, peer: str = "", **options: Any) -> Values:
    loader = partial(load, name, seed, budget)
    x = getattr(peers, peer)(loader) if peer else _ours(loader, **options)
    return {"loss": max(float(np.nan_to_num(loader(0).gap(x), nan=np.inf)), _TIED)}


def _is_small(name: str) -> bool:
    return not name[0].isdigit()


NOISE = Suite(
    name="noise",
    problems=REPORT,
    development=DEVELOPMENT,
    entrants={
        "`minimize`": Entrant(solve),
        "pycma": Entrant(solve, {"peer": "pycma"}, ("cma",)),
        "Tuned SPSA": Entrant(solve, {"peer": "tuned_spsa"}, ("noisyopt",)),
        "Py-BOBYQA": Entrant(solve, {"peer": "py_bobyqa"}, ("Py-BOBYQA",), takes=_is_small),
    },
    seeds=[101],
    budget=100,
    smoke=("rosenbrock_good_start, relative", 20),
    libraries=("optimagic",),
)


def table(records: pd.DataFrame) -> pd.DataFrame:
    def kind(name: str) -> str:
        first, *_, noise = name.split(", ")
        return f"Moré-Wild, {noise}" if _is_small(name) else f"{first} variables"

    gaps = by_entrant(records)
    ours = gaps.pop(NOISE.default)
    gaps["The best of them"] = gaps.min(axis=1)
    won = gaps.apply(lambda theirs: wins(ours, theirs)).loc[records["problem"].unique()]
    return won.groupby(kind, sort=False).agg(percent).rename_axis("Problems and noise")
