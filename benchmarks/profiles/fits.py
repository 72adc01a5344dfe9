"""Compare solvers that see the residuals. See docs/benchmarks.md."""

import argparse
import logging
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import dfols
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import optimize

from dfo_tune import least_squares
from problems import NOISES, SETS, load
from profiles import BUDGETS, count_solved

Function = Callable[[np.ndarray], np.ndarray]
TOLERANCES = (1e-3, 1e-5)  # Under noise, of the true value at the point returned.


def solve(solver: str, fun: Function, x0: np.ndarray, budget: int, noisy: bool) -> np.ndarray:
    logging.disable()
    with warnings.catch_warnings(action="ignore"):
        if solver == "DFO-LS":
            options = {"objfun_has_noise": True} if noisy else {"rhoend": 1e-12}
            return dfols.solve(fun, x0, maxfun=budget, do_logging=False, **options).x
        if solver == "SciPy":  # It does not count the evaluations of its differences.
            options = dict.fromkeys(["ftol", "xtol", "gtol"], 1e-15)
            return optimize.least_squares(fun, x0, max_nfev=budget // len(x0), **options).x
        noise = "random" if noisy else "none"
        return least_squares(fun, x0, method=solver, noise=noise, max_evals=budget, seed=0).x


def measure(collection: str, name: str, seed: int, noise: str, solver: str, most: int) -> dict:
    true, x0, least = load(collection, name, "smooth", seed)
    values, rng, unit = [], np.random.default_rng(seed), len(x0) + 1
    (relative, absolute), own = NOISES.get(noise, (0, 0)), 0.0

    def fun(x: np.ndarray) -> np.ndarray:
        nonlocal own
        start = time.perf_counter()
        with np.errstate(all="ignore"):
            r = SETS[collection][name]["fun"](x)
            values.append(r @ r)
            r = r * rng.normal(1, relative, len(r)) + rng.normal(0, absolute, len(r))
        own += time.perf_counter() - start
        return np.nan_to_num(r, nan=1e50).clip(-1e50, 1e50)  # DFO-LS stops at an overflow.

    start = time.perf_counter()
    x = solve(solver, fun, x0.copy(), most * unit, noise in NOISES)
    row = {"problem": name, "seed": seed, "noise": noise, "solver": solver}
    row |= {"seconds": time.perf_counter() - start - own, "evaluations": len(values)}
    row |= {"first": true(x0), "least": least, "returned": true(x)}
    return row | {str(k): np.nanmin(values[: k * unit]) for k in BUDGETS if k <= most}


def report_noisy(runs: pd.DataFrame) -> None:
    gaps = (runs["returned"] - runs["least"]) / (runs["first"] - runs["least"])
    solved = pd.DataFrame({tolerance: gaps <= tolerance for tolerance in TOLERANCES})
    counts = solved.groupby([runs["noise"], runs["solver"], runs["seed"]]).sum()
    print(counts.groupby(["noise", "solver"]).mean().round(1).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="a CSV file for the measurements")
    parser.add_argument("--set", choices=SETS, default="more-wild")
    parser.add_argument("--noisy", action="store_true")
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103])
    parser.add_argument("--solvers", nargs="+", default=["auto", "DFO-LS"])
    parser.add_argument("--budget", type=int, choices=BUDGETS, default=25)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    rows = Parallel(options.jobs)(
        delayed(measure)(options.set, name, seed, noise, solver, options.budget)
        for seed in options.seeds
        for noise in (NOISES if options.noisy else ["none"])
        for name in SETS[options.set]
        for solver in options.solvers
    )
    runs = pd.DataFrame(rows)
    runs.to_csv(options.output, index=False)
    if options.noisy:
        report_noisy(runs)
    else:
        print(count_solved(runs, TOLERANCES[-1]).to_string())
    print(runs.groupby("solver")[["seconds", "evaluations"]].sum().round(1).to_string())


if __name__ == "__main__":
    main()
