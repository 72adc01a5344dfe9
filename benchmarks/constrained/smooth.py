"""Compare `minimize` with COBYLA and COBYQA under smooth constraints. See docs/benchmarks.md."""

import argparse
import math
import time
import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import cocoex
import numpy as np
import pandas as pd
from scipy import optimize

from dfo_tune import MeasuredConstraint, minimize
from hock_schittkowski import PROBLEMS

BUDGETS = (25, 100)  # In units of n + 1 evaluations.
TOLERANCE = 1e-5  # Of the gap between the start and the minimum, or of 1 if that is more.
FEASIBLE = 1.01e-6  # Any solver's point counts if it breaks no constraint by more.
PEERS = {"COBYLA": ("maxiter", "tol"), "COBYQA": ("maxfev", "final_tr_radius")}


class Task(NamedTuple):
    name: str
    parts: Callable[[np.ndarray], tuple[float, list[float], list[float]]]  # f, >= 0 and == 0.
    x0: np.ndarray
    bounds: optimize.Bounds
    least: float = math.nan  # Or else the least that any solver finds.


def hock_schittkowski(seed: int) -> Iterator[Task]:
    """Give the problems from their standard starts if the seed is 0, or else perturbed ones."""
    for number, (parts, x0, least, low, high) in PROBLEMS.items():
        shake = np.random.default_rng([seed, number]).uniform(-0.1, 0.1, len(x0)) * bool(seed)
        low, high, x0 = np.broadcast_arrays(low, high, x0 + shake * np.maximum(np.abs(x0), 1))

        def safe(x: np.ndarray, parts: Callable = parts, box: tuple = (low, high)) -> tuple:
            return parts(*x.clip(*box).tolist())  # COBYLA steps outside its bounds.

        yield Task(str(number), safe, x0.clip(low, high), optimize.Bounds(low, high), least)


def bbob(instance: int) -> Iterator[Task]:
    for p in cocoex.Suite("bbob-constrained", f"instances: {instance}", "dimensions: 3,5"):
        bounds = optimize.Bounds(p.lower_bounds, p.upper_bounds)
        yield Task(p.id, lambda x, p=p: (p(x), -p.constraint(x), []), p.initial_solution, bounds)


def solve(task: Task, solver: str, form: str) -> tuple[np.ndarray, float]:
    """Give each evaluation's value, or infinity where it is infeasible; and the seconds taken."""
    values, budget = [], BUDGETS[-1] * (len(task.x0) + 1)
    parts = lru_cache(1)(lambda key: task.parts(np.frombuffer(key)))

    def fun(x: np.ndarray) -> float:
        f, above, zero = parts(x.tobytes())
        misses = [*np.negative(above), *np.abs(zero), *task.bounds.lb - x, *x - task.bounds.ub]
        values.append(f if max(misses) <= FEASIBLE else math.inf)
        return f

    def measured(x: np.ndarray) -> tuple[float, list[float]]:
        return fun(x), [*parts(x.tobytes())[1], *parts(x.tobytes())[2]]

    _, above, zero = task.parts(task.x0)
    rules = [
        optimize.NonlinearConstraint(lambda x, i=i: parts(x.tobytes())[i], 0, high)
        for i, rows, high in [(1, above, math.inf), (2, zero, 0)]
        if len(rows)
    ]
    start, shared = time.perf_counter(), {"bounds": task.bounds, "method": solver}
    if solver in PEERS:
        options = dict(zip(PEERS[solver], (budget, 1e-10), strict=True))
        with warnings.catch_warnings(action="ignore"):
            optimize.minimize(fun, task.x0, constraints=rules, options=options, **shared)
    elif form == "cheap":
        minimize(fun, task.x0, constraints=rules, max_evals=budget, seed=0, **shared)
    else:
        kinds = [MeasuredConstraint(0, high) for high in [math.inf] * len(above) + [0] * len(zero)]
        minimize(measured, task.x0, constraints=kinds, max_evals=budget, seed=0, **shared)
    return np.array(values), time.perf_counter() - start


def compare(task: Task, solvers: list[str], forms: list[str]) -> Iterator[dict]:
    entrants = [(s, form) for s in solvers for form in ([""] if s in PEERS else forms)]
    runs = {" ".join(each): solve(task, *each) for each in entrants}
    least = min(values.min(initial=math.inf) for values, _ in runs.values())
    least = least if math.isnan(task.least) else task.least
    level = least + TOLERANCE * max(abs(task.parts(task.x0)[0] - least), 1)
    for solver, (values, seconds) in runs.items():
        row = {"task": task.name, "solver": solver, "seconds": seconds, "evaluations": len(values)}
        yield row | {k: (values[: k * (len(task.x0) + 1)] <= level).any() for k in BUDGETS}


def main() -> None:
    sets = {"hock-schittkowski": hock_schittkowski, "bbob": bbob}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", choices=sets)
    parser.add_argument("--seed", type=int, default=101)
    parser.add_argument("--solvers", nargs="+", default=["auto", *PEERS])
    options = parser.parse_args()
    forms = ["measured"] if options.set == "bbob" else ["cheap", "measured"]
    tasks = sets[options.set](options.seed)
    runs = pd.DataFrame(row for task in tasks for row in compare(task, options.solvers, forms))
    table = runs.drop(columns="task").groupby("solver").sum()
    table["ms each"] = 1e3 * table.pop("seconds") / table.pop("evaluations")
    print(f"Solved, of {runs['task'].nunique()}\n", table.round(2).to_string())


if __name__ == "__main__":
    main()
