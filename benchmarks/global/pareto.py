"""Compare fronts with those of pymoo's NSGA-II at four times the budget. See docs/benchmarks.md."""

import argparse

import moocore
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize as evolve
from pymoo.problems import get_problem

from dfo_tune import minimize

OURS, THEIRS = 500, 2000
POPULATIONS = (20, 40, 100)  # The peer gets the best of these on each problem.
ZDT = {"zdt1": 30, "zdt2": 30, "zdt3": 30, "zdt4": 10, "zdt6": 10}
DTLZ = {"dtlz1": 7, **{f"dtlz{k}": 12 for k in range(2, 7)}, "dtlz7": 22}
VARIABLES = ZDT | DTLZ


def front(name: str, solver: str | int, seed: int) -> np.ndarray:
    problem = get_problem(name, n_var=VARIABLES[name])
    if isinstance(solver, int):
        run = evolve(problem, NSGA2(solver), ("n_evals", THEIRS), seed=seed, save_history=True)
        return moocore.filter_dominated(np.vstack([each.pop.get("F") for each in run.history]))
    bounds = list(zip(problem.xl, problem.xu, strict=True))
    options = {"method": solver, "n_objectives": problem.n_obj, "max_evals": OURS, "seed": seed}
    return minimize(problem.evaluate, bounds=bounds, **options).fun


def ratios(name: str, methods: list[str], seeds: list[int]) -> dict[str, float]:
    """Give each method's mean hypervolume over the peer's, up to just beyond its fronts."""
    theirs = [[front(name, size, seed) for seed in seeds] for size in POPULATIONS]
    reference = 1.1 * np.median([each.max(axis=0) for runs in theirs for each in runs], axis=0)

    def volume(runs: list[np.ndarray]) -> float:
        return np.mean([moocore.hypervolume(each, ref=reference) for each in runs])

    best = max(map(volume, theirs))
    return {each: volume([front(name, each, seed) for seed in seeds]) / best for each in methods}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=["auto"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103])
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    jobs = (delayed(ratios)(name, options.methods, options.seeds) for name in VARIABLES)
    print(pd.DataFrame(Parallel(options.jobs)(jobs), index=list(VARIABLES)).round(3).to_string())


if __name__ == "__main__":
    main()
