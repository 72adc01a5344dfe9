"""The suites of problems with several objectives on which pareto.py compares fronts."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import cocoex
import numpy as np
from pymoo.problems import get_problem
from scipy.stats import special_ortho_group

ZDT = {"zdt1": 30, "zdt2": 30, "zdt3": 30, "zdt4": 10, "zdt6": 10}
DTLZ = {"dtlz1": 7, **{f"dtlz{k}": 12 for k in range(2, 7)}, "dtlz7": 22}
VARIABLES = ZDT | DTLZ

# A name is a family and then options: n variables, m objectives, a function f and an instance i
# of COCO's, and the seed of a shift or of a rotation.
SUITES = {
    "standard": list(VARIABLES),
    "development": [
        *["zdt1 n=12 shift=1", "zdt4 shift=1", "zdt4 rotate=1", "dtlz1 shift=1", "dtlz3 shift=1"],
        *["wfg1 n=10 m=2", "wfg4 n=10 m=2", "wfg9 n=10 m=2", "kursawe"],
        *[f"bbob-biobj f={f} i=1 n=5" for f in (7, 20, 55)],
        *[f"bbob-biobj f={f} i=1 n=10" for f in (1, 10, 12, 28, 36, 46)],
    ],
    "held-out": [
        *["zdt2 n=15 shift=2", "zdt3 n=8 rotate=2", "zdt4 n=6 shift=2", "zdt4 n=12 shift=3"],
        *["zdt4 n=6 rotate=2", "dtlz1 n=6 m=2 shift=2", "dtlz1 n=6 m=2 rotate=2"],
        *["dtlz3 n=8 m=4 shift=2", "dtlz2 n=10 m=5 shift=2", "dtlz4 n=8 m=4 shift=2"],
        "dtlz4 n=10 m=2 rotate=2",
        *[f"wfg{k} n=8 m=3" for k in range(1, 10)],
        *[f"bbob-biobj f={f} i=7 n={10 if f % 2 else 5}" for f in range(2, 55, 3) if f != 20],
    ],
}


class Task(NamedTuple):
    """A problem, whose `fun` takes a point or rows. If it is `offset`, its zero has no meaning."""

    fun: Callable[[np.ndarray], np.ndarray]
    lower: np.ndarray
    upper: np.ndarray
    n_objectives: int
    offset: bool = False


def make_task(name: str) -> Task:
    family, *words = name.split()
    options = {key: int(value) for key, value in (word.split("=") for word in words)}
    if family == "bbob-biobj":
        n, which = options["n"], "function_indices:{f} dimensions:{n}".format(**options)
        function = cocoex.Suite(family, f"instances:{options['i']}", which).get_problem(0)
        fun = partial(np.apply_along_axis, function, -1)
        return Task(fun, np.full(n, -5.0), np.full(n, 5.0), 2, offset=True)
    sizes = {"n_var": options.get("n", VARIABLES.get(family)), "n_obj": options.get("m")}
    problem = get_problem(family, **{key: size for key, size in sizes.items() if size})
    task = Task(problem.evaluate, problem.xl, problem.xu, problem.n_obj, family == "kursawe")
    seed = options.get("shift") or options.get("rotate")
    best = 0.0 if family in ("zdt1", "zdt2", "zdt3") else 0.5
    return displace(task, best, seed, "rotate" in options) if seed else task


def displace(task: Task, best: float, seed: int, rotate: bool) -> Task:
    """Move a ZDT or DTLZ problem's optimum away from `best`, which is a share of each range.

    The distance variables are shifted, perhaps rotated, and reflected into the box.
    """
    rng, first, width = np.random.default_rng(seed), task.n_objectives - 1, task.upper - task.lower
    size = len(width) - first
    middle = 0.5 + rng.choice([-1, 1], size) * rng.uniform(0.1, 0.35, size)
    turn = special_ortho_group.rvs(size, random_state=rng) if rotate else np.eye(size)

    def fun(x: np.ndarray) -> np.ndarray:
        unit = (x - task.lower) / width
        moved = best + (unit[..., first:] - middle) @ turn
        unit[..., first:] = np.abs((moved + 1) % 2 - 1)
        return task.fun(task.lower + unit * width)

    return task._replace(fun=fun)
