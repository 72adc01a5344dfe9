"""Compare fronts with those of pymoo's NSGA-II at four times the budget. See docs/benchmarks.md."""

import argparse

import moocore
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize as evolve

from dfo_tune import minimize
from front_problems import SUITES, Task, make_task

OURS, THEIRS = 500, 2000
POPULATIONS = (20, 40, 100)  # The peer gets the best of these on each problem.


class PeersProblem(Problem):
    def __init__(self, task: Task) -> None:
        super().__init__(len(task.lower), task.n_objectives, xl=task.lower, xu=task.upper)
        self.fun = task.fun

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        out["F"] = self.fun(x)


def front(name: str, solver: str | int, seed: int) -> np.ndarray:
    """Give the front of one of our methods, or of the peer with some size of population."""
    task = make_task(name)
    if isinstance(solver, int):
        kept = []
        options = {"seed": seed, "callback": lambda run: kept.append(run.pop.get("F"))}
        evolve(PeersProblem(task), NSGA2(solver), ("n_evals", THEIRS), **options)
        return moocore.filter_dominated(np.vstack(kept))
    bounds = list(zip(task.lower, task.upper, strict=True))
    options = {"method": solver, "n_objectives": task.n_objectives, "max_evals": OURS, "seed": seed}
    return minimize(task.fun, bounds=bounds, **options).fun


def ratios(name: str, methods: list[str], seeds: list[int]) -> dict[str, float]:
    """Give each method's mean hypervolume over the peer's, up to just beyond its fronts."""
    theirs = [[front(name, size, seed) for seed in seeds] for size in POPULATIONS]
    fronts = [each for runs in theirs for each in runs]
    zero = np.vstack(fronts).min(axis=0) if make_task(name).offset else 0
    reference = zero + 1.1 * (np.median([each.max(axis=0) for each in fronts], axis=0) - zero)

    def volume(runs: list[np.ndarray]) -> float:
        return np.mean([moocore.hypervolume(each, ref=reference) for each in runs])

    best = max(map(volume, theirs))
    return {each: volume([front(name, each, seed) for seed in seeds]) / best for each in methods}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", choices=SUITES, default="standard")
    parser.add_argument("--methods", nargs="+", default=["auto"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103])
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    names = SUITES[options.suite]
    jobs = (delayed(ratios)(name, options.methods, options.seeds) for name in names)
    table = pd.DataFrame(Parallel(options.jobs)(jobs), index=names)
    print(pd.concat([table, table.agg(["min", "median", "mean"])]).round(3).to_string())


if __name__ == "__main__":
    main()
