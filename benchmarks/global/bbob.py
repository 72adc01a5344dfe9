"""Compare global solvers on COCO's bbob functions. See docs/benchmarks.md."""

import argparse
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import cma
import cocoex
import numpy as np
import pandas as pd
from scipy import optimize

from dfo_tune import minimize

BUDGET = 200  # For each variable.
TIED = 1e-8  # COCO's last target. Values this close are equal.

Function = Callable[[np.ndarray], float]


class SpentError(Exception):
    """Ends a solver at its budget."""


def pycma(fun: Function, bounds: list, budget: int) -> None:
    rng, options = np.random.default_rng(0), {"bounds": [-5, 5], "seed": 1, "verbose": -9}
    cma.fmin2(fun, lambda: rng.uniform(-4, 4, len(bounds)), 2, options, restarts=9)


def ngopt(fun: Function, bounds: list, budget: int) -> None:
    import nevergrad

    space = nevergrad.p.Array(shape=(len(bounds),), lower=-5, upper=5)
    space.random_state.seed(0)
    nevergrad.optimizers.NGOpt(space, budget).minimize(fun)


PEERS = {
    "direct": lambda f, box, k: optimize.direct(f, box, maxfun=k, maxiter=k, vol_tol=0, len_tol=0),
    "dual_annealing": lambda f, box, k: optimize.dual_annealing(f, box, maxfun=k, rng=0),
    "differential_evolution": lambda f, box, _: optimize.differential_evolution(
        f, box, popsize=5, tol=0, rng=0
    ),
    "pycma": pycma,
    "NGOpt": ngopt,
}


def solve(problem: cocoex.Problem, solver: str) -> float:
    values, budget = [], BUDGET * problem.dimension
    bounds = [(-5.0, 5.0)] * problem.dimension

    def fun(x: np.ndarray) -> float:
        if len(values) == budget:
            raise SpentError
        values.append(float(problem(x)))
        return values[-1]

    if solver not in PEERS:
        return minimize(fun, bounds=bounds, method=solver, max_evals=budget, seed=0).fun
    with suppress(SpentError, SystemError), warnings.catch_warnings(action="ignore"):
        PEERS[solver](fun, bounds, budget)  # `direct` wraps an exception in a SystemError.
    return min(values)


def report(runs: pd.DataFrame, ours: str = "auto") -> pd.DataFrame:
    values = runs.pivot(index="problem", columns="solver", values="value")
    leads = values.drop(columns=ours).sub(values[ours], axis=0)
    shares = {"wins": leads > TIED, "ties": leads.abs() <= TIED, "loses": leads < -TIED}
    return pd.DataFrame({name: each.sum() / leads.count() for name, each in shares.items()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="a CSV file; runs that it holds are kept")
    parser.add_argument("--instances", default="101")
    parser.add_argument("--solvers", nargs="+", default=["auto", *PEERS])
    options = parser.parse_args()
    rows = pd.read_csv(options.output).to_dict("records") if options.output.exists() else []
    done = {(row["problem"], row["solver"]) for row in rows}
    for solver in options.solvers:
        for problem in cocoex.Suite("bbob", f"instances: {options.instances}", "dimensions: 5,10"):
            if (problem.id, solver) not in done:
                rows.append(
                    {"problem": problem.id, "solver": solver, "value": solve(problem, solver)}
                )
                pd.DataFrame(rows).to_csv(options.output, index=False)
    if "auto" in options.solvers:
        print(report(pd.DataFrame(rows)).round(2).to_string())


if __name__ == "__main__":
    main()
