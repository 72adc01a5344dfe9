"""The constrained problems that each solver solves, and its false claims of convergence."""

import math
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

import dfo_tune
from benchmarks.constrained.designs import INTEGERS
from benchmarks.constrained.tasks import HELD_OUT, KNOWN, Task, is_lower, is_short, load
from benchmarks.harness.suite import Entrant, Suite, Values
from benchmarks.harness.summaries import by_entrant

_SCIPY = {"COBYLA": ("maxiter", "tol"), "COBYQA": ("maxfev", "final_tr_radius")}
_OTHERS = 4  # On each problem, so many of the library's methods are drawn.


def _judged(task: Task, x: np.ndarray, claimed: bool) -> Values:
    value = task.value(x)
    false = claimed and (value == math.inf or is_short(task, x))
    return {"loss": value, "runs": 1, "claims": int(claimed), "false": int(false)}


def ours(name: str, seed: int, budget: int, form: str, **options: Any) -> Values:
    task = load(name, seed)
    names = [f"x{i:02}" for i in range(len(task.x0))]
    options |= {"max_evals": budget * (len(names) + 1), "seed": 0}
    if task.whole.any():
        columns = list(zip(names, task.whole, task.x0, task.low, task.high, strict=True))
        options["x0"] = {k: int(x) if whole else x for k, whole, x, _, _ in columns}
        options["space"] = {
            k: dfo_tune.Int(int(low), int(high)) if whole else dfo_tune.Float(low, high)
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
        result = dfo_tune.minimize(
            lambda x: measured(x)[0], constraints=task.rules(vector), **options
        )
    else:
        _, above, zero = task.at(task.x0)
        kinds = [
            dfo_tune.MeasuredConstraint(0, high)
            for high in [math.inf] * len(above) + [0] * len(zero)
        ]
        result = dfo_tune.minimize(measured, constraints=kinds, **options)
    return _judged(task, vector(result.x), result.converged)


def others(name: str, seed: int, budget: int) -> Values:
    """Count the claims of a few methods, which are drawn afresh for each problem and start."""
    rng, runs, methods = np.random.default_rng([seed, zlib.crc32(name.encode())]), [], []
    for method in rng.permutation([each.name for each in dfo_tune.list_methods() if each.general]):
        form = str(rng.choice(["cheap", "measured"]))
        try:
            runs.append(ours(name, seed, budget, form, method=str(method)))
        except ValueError as error:
            if not str(error).startswith(method):  # It refuses this kind of problem.
                raise
            continue
        methods.append(f"{method} {form}")
        if len(runs) == _OTHERS:
            break
    counts = {key: sum(run[key] for run in runs) for key in ("runs", "claims", "false")}
    return counts | {"methods": methods}


def peer(name: str, seed: int, budget: int, solver: str) -> Values:
    """Judge the best point that it evaluated."""
    task, points = load(name, seed), []
    evaluations, claimed = budget * (len(task.x0) + 1), False

    def fun(x: np.ndarray) -> float:
        points.append(x.copy())
        return task.at(x)[0]

    if solver == "NOMAD":  # It gives no verdict.
        _nomad(task, fun, evaluations)
    else:
        claimed = optimize.minimize(
            fun,
            task.x0,
            method=solver,
            bounds=optimize.Bounds(task.low, task.high),
            constraints=task.rules(),
            options=dict(zip(_SCIPY[solver], (evaluations, 1e-8), strict=True)),
        ).success
    return _judged(task, min(points, key=task.value), claimed)


def _nomad(task: Task, fun: Callable, budget: int) -> None:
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


def _is_real(name: str) -> bool:
    return not INTEGERS.get(name)


def _is_known(name: str) -> bool:
    return name in KNOWN


CONSTRAINTS = Suite(
    name="constraints",
    problems=[*KNOWN, *HELD_OUT],
    development=list(KNOWN),
    entrants={
        "`minimize`, with measured constraints": Entrant(ours, {"form": "measured"}),
        "`minimize`, with cheap constraints": Entrant(ours, {"form": "cheap"}, takes=_is_known),
        "SciPy's COBYLA": Entrant(peer, {"solver": "COBYLA"}, ("scipy",), takes=_is_real),
        "SciPy's COBYQA": Entrant(peer, {"solver": "COBYQA"}, ("scipy",), takes=_is_real),
        "NOMAD": Entrant(peer, {"solver": "NOMAD"}, ("PyNomadBBO",), seeds=1, takes=_is_known),
        "Our other methods": Entrant(others, takes=_is_known),
    },
    seeds=[0, 101],
    budget=200,
    smoke=("6", 10),
)


def table(records: pd.DataFrame) -> pd.DataFrame:
    values = by_entrant(records)
    names, seeds = (values.index.get_level_values(level) for level in ("problem", "seed"))
    found = values.min(axis=1).groupby("problem").min()  # It stands for an unpublished minimum.
    least = [KNOWN[name].least if name in KNOWN else found[name] for name in names]
    solved = values.apply(lambda own: (own < math.inf) & ~np.array([*map(is_lower, least, own)]))
    mixed, held_out = ~names.map(_is_real).to_numpy(bool), names.isin(HELD_OUT)
    kinds = {
        "Solved from published starts": ~mixed & ~held_out & (seeds == 0),
        "From random starts": ~mixed & ~held_out & (seeds != 0),
        "With integers": mixed,
        "Held out": held_out,
    }

    def out_of(counts: pd.Series, totals: pd.Series) -> pd.Series:
        return (counts.astype(str) + " of " + totals.astype(str)).where(totals > 0)

    columns = {k: out_of(solved[rows].sum(), values[rows].count()) for k, rows in kinds.items()}
    claims = records.groupby("entrant")[["false", "claims"]].sum()
    columns["False claims"] = out_of(claims["false"], claims["claims"])
    return pd.DataFrame(columns, index=values.columns).rename_axis("Solver")
