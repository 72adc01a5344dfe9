"""Count the problems solved, and the false claims of convergence. See docs/benchmarks.md."""

import argparse
import math
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from designs import DESIGNS, INTEGERS
from dfo_tune import Float, Int, MeasuredConstraint, list_methods, minimize
from hock_schittkowski import PROBLEMS, Problem

BUDGET = 200  # In units of n + 1 evaluations.
TOLERANCE = 1e-4  # Of the minimum, or of 0.01 if that is more.
FEASIBLE = 1.01e-6  # Any solver's point counts if it breaks no constraint by more.
NEARBY = 0.01, 0.1  # Of each variable's size: where the referee looks for a lower point.
LEFT_OUT = (
    58,
    82,
    94,
    110,
    115,
    67,
    85,
    105,
    88,
    89,
    90,
    91,
    92,
)  # S2MPJ lacks five; the rest are slow.
PEERS = {"COBYLA": ("maxiter", "tol"), "COBYQA": ("maxfev", "final_tr_radius"), "NOMAD": ()}


class Task(NamedTuple):
    name: str
    parts: Callable[..., tuple[float, list[float], list[float]]]  # f, >= 0 and == 0.
    x0: np.ndarray
    low: np.ndarray
    high: np.ndarray
    whole: np.ndarray  # Marks the integers.
    least: float

    def at(self, x: np.ndarray) -> tuple[float, list[float], list[float]]:
        return self.parts(*np.clip(x, self.low, self.high).tolist())  # COBYLA leaves its bounds.

    def value(self, x: np.ndarray) -> float:
        """Give the objective, or infinity where x is infeasible."""
        f, above, zero = self.at(x)
        misses = [*np.negative(above), *np.abs(zero), *self.low - x, *x - self.high]
        return f if max(misses) <= FEASIBLE else math.inf

    def is_lower(self, value: float, than: float) -> bool:
        return value < than - TOLERANCE * max(abs(value), 0.01)

    def rules(self, place: Callable = np.asarray) -> list[optimize.NonlinearConstraint]:
        return [
            optimize.NonlinearConstraint(lambda x, i=i: self.at(place(x))[i], 0, high)
            for i, high in [(1, math.inf), (2, 0)]
            if len(self.at(self.x0)[i])
        ]


def held_out() -> dict[int, Problem]:
    """Give the rest of Hock and Schittkowski's constrained problems, from CUTEst through S2MPJ.

    Their minima are taken to be the least values that any solver finds.
    """
    from optiprofiler.problem_libs.s2mpj import s2mpj_load

    def read(p: Any) -> Problem:
        @lru_cache(64)
        def parts(*x: float) -> tuple[float, list[float], list[float]]:
            x = np.array(x)
            return p.fun(x), [*p.bub - p.aub @ x, *-p.cub(x)], [*p.aeq @ x - p.beq, *p.ceq(x)]

        return Problem(parts, p.x0, math.inf, p.xl, p.xu)

    loaded = {k: s2mpj_load(f"HS{k}") for k in range(1, 120) if k not in {*PROBLEMS, *LEFT_OUT}}
    return {k: read(p) for k, p in loaded.items() if p.mcon}


def tasks(seed: int, problems: dict = PROBLEMS | DESIGNS) -> Iterator[Task]:
    """Give the published starts if the seed is 0, or else uniform ones.

    Where a bound is missing, the draw is within three times the published start's size of it.
    """
    for name, (parts, x0, least, low, high) in problems.items():
        low, high, x0 = np.array(np.broadcast_arrays(low, high, x0), float)
        whole = np.isin(np.arange(len(x0)), INTEGERS.get(name, ()))
        if seed:
            rng, reach = np.random.default_rng([seed, zlib.crc32(str(name).encode())]), abs(x0) + 1
            x0 = rng.uniform(
                np.where(low > -math.inf, low, np.minimum(x0, high) - 3 * reach),
                np.where(high < math.inf, high, np.maximum(x0, low) + 3 * reach),
            )
        x0 = np.where(whole, x0.round(), x0).clip(low, high)
        yield Task(str(name), parts, x0, low, high, whole, least)


def is_short(task: Task, x: np.ndarray) -> bool:
    """Say whether SLSQP finds a clearly lower point near x, with the integers held or one moved.

    The moved ones only count if the reals need not change.
    """
    size, found = np.where(task.whole, 0, np.maximum(abs(x), 0.01)), []
    for share in NEARBY:

        def place(u: np.ndarray, reach: np.ndarray = share * size) -> np.ndarray:
            return (x + reach * u).clip(task.low, task.high)

        room = (np.array([task.low, task.high]) - x) / np.maximum(share * size, 1e-300)
        unit = share * max(abs(task.value(x)), 0.01)
        u = optimize.minimize(
            lambda u, place=place, unit=unit: task.at(place(u))[0] / unit,
            np.zeros(len(x)),
            method="SLSQP",
            bounds=room.clip(-1, 1).T,
            constraints=task.rules(place),
            options={"ftol": 1e-10},
        ).x
        found.append(place(u))
    steps = np.eye(len(x))[task.whole]
    found.extend(x + np.vstack([steps, -steps]))
    return task.is_lower(min(map(task.value, found)), task.value(x))


def ours(task: Task, method: str, form: str) -> tuple[np.ndarray, bool, int]:
    """Give the answer, whether the run says that it converged, and its evaluations."""
    names = [f"x{i:02}" for i in range(len(task.x0))]
    options: dict = {"method": method, "max_evals": BUDGET * (len(names) + 1), "seed": 0}
    if task.whole.any():
        columns = list(zip(names, task.whole, task.x0, task.low, task.high, strict=True))
        options["x0"] = {k: int(x) if whole else x for k, whole, x, _, _ in columns}
        options["space"] = {
            k: Int(int(low), int(high)) if whole else Float(low, high)
            for k, whole, _, low, high in columns
        }
    else:
        options |= {"x0": task.x0, "bounds": optimize.Bounds(task.low, task.high)}

    def vector(x: np.ndarray | dict) -> np.ndarray:
        return np.array([x[name] for name in names], float) if task.whole.any() else x

    def measured(x: np.ndarray | dict) -> tuple[float, list[float]]:
        f, above, zero = task.at(vector(x))
        return f, [*above, *zero]

    if form == "cheap":
        result = minimize(lambda x: measured(x)[0], constraints=task.rules(vector), **options)
    else:
        _, above, zero = task.at(task.x0)
        kinds = [MeasuredConstraint(0, high) for high in [math.inf] * len(above) + [0] * len(zero)]
        result = minimize(measured, constraints=kinds, **options)
    return vector(result.x), result.converged, result.nfev


def peer(task: Task, solver: str) -> tuple[np.ndarray, bool, int]:
    """Give the best point that it evaluated, its own verdict, and its evaluations."""
    points, budget = [], BUDGET * (len(task.x0) + 1)

    def fun(x: np.ndarray) -> float:
        points.append(x.copy())
        return task.at(x)[0]

    if solver == "NOMAD":  # It gives no verdict.
        nomad(task, fun, budget)
        return min(points, key=task.value), False, len(points)
    result = optimize.minimize(
        fun,
        task.x0,
        method=solver,
        bounds=optimize.Bounds(task.low, task.high),
        constraints=task.rules(),
        options=dict(zip(PEERS[solver], (budget, 1e-8), strict=True)),
    )
    return min(points, key=task.value), result.success, len(points)


def nomad(task: Task, fun: Callable, budget: int) -> None:
    """Give it each constraint under its progressive barrier, and an equality as a pair."""
    import PyNomad

    def outputs(x: np.ndarray) -> list[float]:
        _, above, zero = task.at(x)
        return [*np.negative(above), *np.subtract(zero, 1e-6), *np.subtract(-1e-6, zero)]

    def blackbox(point: PyNomad.PyNomadEvalPoint) -> int:
        x = np.array([point.get_coord(i) for i in range(point.size())])
        point.setBBO(" ".join(repr(float(each)) for each in [fun(x), *outputs(x)]).encode())
        return 1

    options = [f"BB_OUTPUT_TYPE OBJ{' PB' * len(outputs(task.x0))}", f"MAX_BB_EVAL {budget}"]
    options.append(f"BB_INPUT_TYPE ( {' '.join('RI'[int(each)] for each in task.whole)} )")
    for key, ends in [("LOWER_BOUND", task.low), ("UPPER_BOUND", task.high)]:
        options.append(f"{key} ( {' '.join(str(e) if np.isfinite(e) else '-' for e in ends)} )")
    PyNomad.optimize(blackbox, task.x0.tolist(), [], [], [*options, "DISPLAY_DEGREE 0"])


def attempt(task: Task, solver: str, form: str) -> dict | None:
    """Give a run's record, or None if the solver does not take the problem."""
    if solver in ("COBYLA", "COBYQA") and task.whole.any():
        return None
    try:
        x, claimed, n_evals = peer(task, solver) if solver in PEERS else ours(task, solver, form)
    except ValueError as error:
        if str(error).startswith(solver):
            return None
        raise
    return {"solver": solver, "form": form, "x": x, "converged": claimed, "evaluations": n_evals}


def compare(task: Task, entrants: list[tuple[str, str]]) -> Iterator[dict]:
    runs = list(filter(None, (attempt(task, *entrant) for entrant in entrants)))
    least = task.least if task.least < math.inf else min(task.value(run["x"]) for run in runs)
    for run in runs:
        value = task.value(x := run.pop("x"))
        solved = value < math.inf and not task.is_lower(least, value)
        false = run["converged"] and not solved and (value == math.inf or is_short(task, x))
        kind = "mixed" if task.whole.any() else "real"
        yield run | {
            "task": task.name,
            "variables": kind,
            "runs": 1,
            "solved": solved,
            "false": false,
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", default=["auto", *PEERS], help='or "all" of ours')
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 101])
    parser.add_argument("--share", type=int, default=1, help="each solver takes 1 problem in this")
    parser.add_argument("--forms", nargs="+", default=["cheap", "measured"])
    parser.add_argument("--held-out", action="store_true")
    options = parser.parse_args()
    solvers, problems = options.solvers, held_out() if options.held_out else PROBLEMS | DESIGNS
    if solvers == ["all"]:
        solvers = [each.name for each in list_methods() if each.general]
    rows = []
    with warnings.catch_warnings(action="ignore"):
        for seed in options.seeds:
            for i, task in enumerate(tasks(seed, problems)):
                chosen = solvers[(i + seed) % options.share :: options.share]
                forms = {s: ["measured"] if s in PEERS else options.forms for s in chosen}
                entrants = [(solver, form) for solver in chosen for form in forms[solver]]
                rows.extend(row | {"seed": seed} for row in compare(task, entrants))
    table = pd.DataFrame(rows)
    print("False claims\n", table[table["false"]].to_string())
    counts = table.drop(columns=["seed", "task"]).groupby(["variables", "solver", "form"]).sum()
    print(counts.to_string(), "\n", counts.sum().to_string())


if __name__ == "__main__":
    main()
