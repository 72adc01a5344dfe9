"""Compare the points that solvers return under declared noise. See docs/benchmarks.md."""

import argparse
import logging
import math
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import cma
import numpy as np
import pandas as pd
import pybobyqa
from joblib import Parallel, delayed
from pybads import BADS

from dfo_tune import minimize
from problems import NOISES, SETS, load

BUDGET = 100  # In units of n + 1 evaluations.
SOLVED = 1e-3  # Of the gap between the start and the minimum.
TIED = 1e-12  # Smaller shares of that gap all count as this.

Function = Callable[[np.ndarray], float]


def pycma(fun: Function, x0: np.ndarray, budget: int) -> np.ndarray:
    """Give the distribution's mean, which pycma recommends under noise."""
    options = {"CMA_stds": np.maximum(np.abs(x0), 1), "seed": 1, "verbose": -9}
    search = cma.CMAEvolutionStrategy(x0, 0.3, options)
    while search.countevals + search.popsize <= budget:
        points = search.ask()
        search.tell(points, [fun(x) for x in points])
    return search.result.xfavorite


def py_bobyqa(fun: Function, x0: np.ndarray, budget: int) -> np.ndarray:
    return pybobyqa.solve(fun, x0, maxfun=budget, objfun_has_noise=True, do_logging=False).x


def pybads(fun: Function, x0: np.ndarray, budget: int) -> np.ndarray:
    size, far = np.maximum(np.abs(x0), 1), np.full(len(x0), np.inf)
    options = {"uncertainty_handling": True, "max_fun_evals": budget, "random_seed": 0}
    logging.disable()
    search = BADS(fun, x0, -far, far, x0 - size, x0 + size, options=options | {"display": "off"})
    return search.optimize()["x"]


PEERS = {"pycma": pycma, "Py-BOBYQA": py_bobyqa, "PyBADS": pybads}
SLOWEST = "PyBADS"  # Unless told otherwise, it meets each problem under one noise, taken in turn.


def measure(name: str, seed: int, noise: str, solver: str) -> dict:
    true, x0, least = load("more-wild", name, "smooth", seed)
    residuals, rng = SETS["more-wild"][name]["fun"], np.random.default_rng(seed)
    budget, (relative, absolute) = BUDGET * (len(x0) + 1), NOISES[noise]

    def fun(x: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            r = residuals(x)
            r = r * rng.normal(1, relative, len(r)) + rng.normal(0, absolute, len(r))
            return float(np.fmin(r @ r, 1e100))  # PyBADS refuses values that are not finite.

    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        if solver in PEERS:
            x = PEERS[solver](fun, x0.copy(), budget)
        else:
            x = minimize(fun, x0, method=solver, noise="random", max_evals=budget, seed=0).x
    gap = np.nan_to_num((true(x) - least) / (true(x0) - least), nan=math.inf)
    row = {"problem": name, "seed": seed, "noise": noise, "solver": solver}
    return row | {"gap": max(gap, TIED), "seconds": time.perf_counter() - start}


def report(runs: pd.DataFrame) -> None:
    gaps = runs.pivot(index=["noise", "problem", "seed"], columns="solver", values="gap")
    print("Problems solved\n", gaps.le(SOLVED).groupby(["noise", "seed"]).sum().to_string())
    for title, beats in [("wins", gaps.gt), ("loses", gaps.lt)]:
        shares = beats(gaps["auto"], axis=0).where(gaps.notna()).drop(columns="auto").astype(float)
        table = pd.concat([shares.groupby("noise").mean(), shares.mean().to_frame("all").T])
        print(f"The share that auto {title}\n", table.round(2).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="a CSV file; runs that it holds are kept")
    parser.add_argument("--seeds", type=int, nargs="+", default=[101])
    parser.add_argument("--solvers", nargs="+", default=["auto", *PEERS])
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--all", action="store_true", help=f"give {SLOWEST} every noise")
    options = parser.parse_args()
    rows = pd.read_csv(options.output).to_dict("records") if options.output.exists() else []
    done = {(row["problem"], row["seed"], row["noise"], row["solver"]) for row in rows}
    wanted = [
        (name, seed, noise, solver)
        for solver in options.solvers
        for seed in options.seeds
        for j, noise in enumerate(NOISES)
        for i, name in enumerate(SETS["more-wild"])
        if solver != SLOWEST or options.all or i % len(NOISES) == j
    ]
    jobs = (delayed(measure)(*each) for each in wanted if each not in done)
    for row in Parallel(options.jobs, return_as="generator_unordered")(jobs):
        rows.append(row)
        pd.DataFrame(rows).to_csv(options.output, index=False)
    if "auto" in options.solvers:
        report(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
