"""The evaluations that solvers need on smooth problems. Tight tolerances let peers use them all."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

import dfo_tune
from benchmarks.harness.suite import Entrant, Suite, Values
from benchmarks.harness.summaries import by_entrant, with_error
from benchmarks.smooth.more_wild import NAMES, load

Function = Callable[[np.ndarray], Any]

_TOLERANCE = 1e-5  # A problem is solved once this share of the start's excess is left.
_BUDGETS = 5, 10, 25, 100  # In units of n + 1 evaluations.


def _newuoa(fun: Function, x0: np.ndarray, budget: int) -> None:
    import nlopt

    solver = nlopt.opt(nlopt.LN_NEWUOA, len(x0))
    solver.set_min_objective(lambda x, _: fun(x))
    solver.set_maxeval(budget)
    solver.set_xtol_abs(1e-12)
    with suppress(nlopt.RoundoffLimited, nlopt.runtime_error):
        solver.optimize(x0)


def _dfo_ls(fun: Function, x0: np.ndarray, budget: int) -> None:
    import dfols

    dfols.solve(fun, x0, maxfun=budget, do_logging=False, rhoend=1e-12)


def _scipy(method: str, limit: str, **options: Any) -> Callable[..., Any]:
    return lambda f, x0, k: optimize.minimize(f, x0, method=method, options={limit: k, **options})


_ON_VALUES = {
    "minimize": lambda f, x0, k, **options: dfo_tune.minimize(
        f, x0, max_evals=k, seed=0, **options
    ),
    "L-BFGS-B": _scipy("L-BFGS-B", "maxfun", ftol=0, gtol=0),
    "NEWUOA": _newuoa,
    "COBYQA": _scipy("COBYQA", "maxfev", final_tr_radius=1e-12),
    "Nelder-Mead": _scipy("Nelder-Mead", "maxfev", xatol=0, fatol=0, adaptive=True),
}
_ON_RESIDUALS = {
    "least_squares": lambda f, x0, k, **options: dfo_tune.least_squares(
        f, x0, max_evals=k, seed=0, **options
    ),
    "DFO-LS": _dfo_ls,
    "SciPy": lambda f, x0, k: optimize.least_squares(  # It does not count its differences.
        f, x0, max_nfev=k // len(x0), ftol=1e-15, xtol=1e-15, gtol=1e-15
    ),
}


def solve(name: str, seed: int, budget: int, solver: str, **options: Any) -> Values:
    """Give the evaluations to a solution, in units of n + 1, or infinity."""
    problem, values = load(name, seed), []

    def fun(x: np.ndarray) -> Any:
        residuals = problem.residuals(x)
        values.append(float(residuals @ residuals))
        finite = np.nan_to_num(residuals, nan=1e50).clip(-1e50, 1e50)  # An overflow stops DFO-LS.
        return finite if solver in _ON_RESIDUALS else values[-1]

    unit = len(problem.x0) + 1
    (_ON_VALUES | _ON_RESIDUALS)[solver](fun, problem.x0.copy(), budget * unit, **options)
    solved = np.array(values) <= problem.least + _TOLERANCE * problem.excess(problem.x0)
    return {"loss": (solved.argmax() + 1) / unit if solved.any() else np.inf}


def _entrant(solver: str, *peer: str) -> Entrant:
    return Entrant(solve, {"solver": solver}, peer)


SMOOTH = Suite(
    name="smooth",
    problems=NAMES,
    development=NAMES,
    entrants={
        "`minimize`": _entrant("minimize"),
        "SciPy's L-BFGS-B on differences": _entrant("L-BFGS-B", "scipy"),
        "NLopt's NEWUOA": _entrant("NEWUOA", "nlopt"),
        "SciPy's COBYQA": _entrant("COBYQA", "scipy"),
        "SciPy's Nelder-Mead": _entrant("Nelder-Mead", "scipy"),
        "`least_squares`": _entrant("least_squares"),
        "DFO-LS": _entrant("DFO-LS", "DFO-LS"),
        "SciPy's `least_squares` on differences": _entrant("SciPy", "scipy"),
    },
    seeds=[101, 102, 103],
    budget=_BUDGETS[-1],
    smoke=("rosenbrock_good_start", 10),
    libraries=("optimagic",),
)


def table(records: pd.DataFrame) -> pd.DataFrame:
    needed = by_entrant(records)
    counts = {
        f"{budget} (n + 1)": needed.le(budget).groupby("seed").sum().apply(with_error)
        for budget in _BUDGETS
    }
    return pd.DataFrame(counts).rename_axis("Solver")
