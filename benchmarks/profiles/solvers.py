"""The solvers under one signature. Each peer's tolerances are set so that it uses the budget."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import nlopt
import numpy as np
import pybobyqa
import PyNomad
from scipy import optimize

from dfo_tune import list_methods, minimize

Function = Callable[[np.ndarray], float]
Solver = Callable[[Function, np.ndarray, int], object]


def lbfgsb(fun: Function, x0: np.ndarray, budget: int) -> None:
    options = {"maxfun": budget, "ftol": 0, "gtol": 0}
    optimize.minimize(fun, x0, method="L-BFGS-B", options=options)


def cobyqa(fun: Function, x0: np.ndarray, budget: int) -> None:
    options = {"maxfev": budget, "final_tr_radius": 1e-12}
    optimize.minimize(fun, x0, method="COBYQA", options=options)


def nelder_mead(fun: Function, x0: np.ndarray, budget: int) -> None:
    options = {"maxfev": budget, "xatol": 0, "fatol": 0, "adaptive": True}
    optimize.minimize(fun, x0, method="Nelder-Mead", options=options)


def newuoa(fun: Function, x0: np.ndarray, budget: int) -> None:
    solver = nlopt.opt(nlopt.LN_NEWUOA, len(x0))
    solver.set_min_objective(lambda x, _: fun(x))
    solver.set_maxeval(budget)
    solver.set_xtol_abs(1e-12)
    with suppress(nlopt.RoundoffLimited, nlopt.runtime_error):
        solver.optimize(x0)


def py_bobyqa(fun: Function, x0: np.ndarray, budget: int) -> None:
    pybobyqa.solve(fun, x0, maxfun=budget, rhoend=1e-12, do_logging=False)


def nomad(fun: Function, x0: np.ndarray, budget: int) -> None:
    """Run NOMAD 4 with its default searches, a quadratic model and a simplex."""

    def blackbox(point: PyNomad.PyNomadEvalPoint) -> int:
        value = fun(np.array([point.get_coord(i) for i in range(point.size())]))
        point.setBBO(repr(value).encode())
        return int(np.isfinite(value))

    options = ["BB_OUTPUT_TYPE OBJ", f"MAX_BB_EVAL {budget}", "DISPLAY_DEGREE 0"]
    PyNomad.optimize(blackbox, x0.tolist(), [], [], options)


def ours(method: str, fun: Function, x0: np.ndarray, budget: int) -> None:
    minimize(fun, x0, method=method, max_evals=budget, seed=0)


LOCAL = [
    method.name
    for method in list_methods()
    if method.general
    and not (method.noise or method.needs_bounds)
    and method.name != "local-portfolio"  # That one is "auto".
]
PEERS: dict[str, Solver] = {
    "L-BFGS-B": lbfgsb,
    "NEWUOA": newuoa,
    "COBYQA": cobyqa,
    "Py-BOBYQA": py_bobyqa,
    "Nelder-Mead": nelder_mead,
    "NOMAD": nomad,
}


def find(name: str) -> Solver:
    """Give a peer, or one of dfo-tune's methods."""
    return PEERS.get(name) or partial(ours, name)
