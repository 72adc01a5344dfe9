"""Compare `minimize` with NOMAD under hidden constraints and integers. See docs/benchmarks.md."""

import argparse
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import cocoex
import numpy as np
import pandas as pd
import PyNomad

import smooth
from dfo_tune import Float, Int, minimize

BUDGETS = (25, 100)  # In units of n + 1 evaluations.
TOLERANCE = 1e-3  # Of the gap between the start and the least value that is known or found.


class Task(NamedTuple):
    name: str
    fun: Callable[[np.ndarray], float]
    x0: np.ndarray
    low: np.ndarray
    high: np.ndarray
    n_integers: int = 0  # They come first.
    least: float = math.inf


def hidden(seed: int) -> Iterator[Task]:
    """Give the problems with only inequalities and a feasible start. They fail where one breaks."""
    some = (task for i, task in enumerate(smooth.bbob(seed)) if (i + i // 6) % 3 == 0)
    for source in (smooth.hock_schittkowski(seed), some):
        for name, parts, x0, bounds, least in source:

            def fun(x: np.ndarray, parts: Callable = parts) -> float:
                f, above, zero = parts(x)
                return math.nan if len(zero) or min(above) < 0 else float(f)

            if not math.isnan(fun(x0)):
                yield Task(name, fun, x0, bounds.lb, bounds.ub, least=np.fmin(least, math.inf))


def mixed(instance: int) -> Iterator[Task]:
    for p in cocoex.Suite("bbob-mixint", f"instances: {instance}", "dimensions: 5,10"):
        ends = p.lower_bounds, p.upper_bounds
        yield Task(p.id, p, p.initial_solution, *ends, p.number_of_integer_variables)


def nomad(task: Task, fun: Callable, budget: int) -> None:
    def blackbox(point: PyNomad.PyNomadEvalPoint) -> int:
        value = fun(np.array([point.get_coord(i) for i in range(point.size())]))
        point.setBBO(repr(value).encode())
        return int(np.isfinite(value))

    kinds = " ".join("I" * task.n_integers + "R" * (len(task.x0) - task.n_integers))
    options = ["BB_OUTPUT_TYPE OBJ", f"MAX_BB_EVAL {budget}", "DISPLAY_DEGREE 0"]
    for key, ends in [("LOWER_BOUND", task.low), ("UPPER_BOUND", task.high)]:
        options.append(f"{key} ( {' '.join(str(e) if np.isfinite(e) else '-' for e in ends)} )")
    PyNomad.optimize(blackbox, task.x0.tolist(), [], [], [*options, f"BB_INPUT_TYPE ( {kinds} )"])


def solve(task: Task, solver: str) -> np.ndarray:
    """Give the best value after each evaluation."""
    values, budget = [], BUDGETS[-1] * (len(task.x0) + 1)

    def fun(x: np.ndarray) -> float:
        values.append(float(task.fun(x)))
        return values[-1]

    options = {"method": solver, "max_evals": budget, "seed": 0}
    ends = list(zip(task.low.tolist(), task.high.tolist(), strict=True))
    if solver == "NOMAD":
        nomad(task, fun, budget)
    elif k := task.n_integers:
        ranges = [Int(*map(int, each)) for each in ends[:k]] + [Float(*each) for each in ends[k:]]
        names = [f"x{i:02}" for i in range(len(ends))]
        start = dict(zip(names, [*map(int, task.x0[:k]), *task.x0[k:]], strict=True))
        space = dict(zip(names, ranges, strict=True))
        minimize(
            lambda p: fun(np.array([p[name] for name in names])), start, space=space, **options
        )
    else:
        minimize(fun, task.x0, bounds=ends, **options)
    return np.fmin.accumulate(values)


def compare(task: Task, runs: dict[str, np.ndarray]) -> Iterator[dict]:
    least = min(task.least, *(values[-1] for values in runs.values()))
    gap = runs["NOMAD"][0] - least
    for k in BUDGETS:
        shares = {
            s: (v[: k * (len(task.x0) + 1)][-1] - least) / (gap or 1) for s, v in runs.items()
        }
        for solver, share in shares.items():
            lead = max(shares["NOMAD"], TOLERANCE**2) - max(share, TOLERANCE**2)
            row = {"solved": share <= TOLERANCE, "wins": lead > 0, "loses": lead < 0}
            yield {"budget": k, "solver": solver, "problems": 1} | row


def main() -> None:
    sets = {"hidden": hidden, "mixed": mixed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", choices=sets)
    parser.add_argument("--seed", type=int, default=101)
    parser.add_argument("--methods", nargs="+", default=["auto"])
    options = parser.parse_args()
    rows = [
        row
        for task in sets[options.set](options.seed)
        for row in compare(task, {each: solve(task, each) for each in [*options.methods, "NOMAD"]})
    ]
    print(pd.DataFrame(rows).groupby(["budget", "solver"]).sum().to_string())


if __name__ == "__main__":
    main()
