"""How many trials earlier studies save `DFOSampler`, and how many a misleading one costs."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import optuna
import pandas as pd
from optuna.distributions import CategoricalDistribution, IntDistribution

import dfo_tune
from benchmarks.harness.suite import Entrant, Suite, Values
from benchmarks.harness.summaries import by_entrant, percent, wins
from benchmarks.sampler.functions import excess
from benchmarks.sampler.problems import ARGUMENTS, REAL, Problem, load
from benchmarks.sampler.surrogates import Params
from benchmarks.sampler.trials import own_seed, play

MARKS = 10, 25, 50, 75, 100
_SHIFT = 0.5  # The deviation of a function's offset in each variable, which spans 10.
_NOISE = 0.05
_FUNCTIONS = {
    "development": ["f1 8", "f7 5", "f14 6", "levy 5", "ackley 6", "few_active 10"],
    "report": ["f2 6", "f8 5", "f13 8", "f17 5", "styblinski_tang 6", "griewank 10"],
}
_TABLES = [f"tables {name}" for each in ARGUMENTS.values() for name in each["tables"]]


def _tasks(part: str) -> list[str]:
    tasks = [f"{kind} {each}" for kind in ("networks", "tables") for each in ARGUMENTS[part][kind]]
    return tasks + [f"shifted {each} 0" for each in _FUNCTIONS[part]]


PROBLEMS = {
    part: [f"{t} {noise}" for t in _tasks(part) for noise in (0, _NOISE)] for part in ARGUMENTS
}


@cache
def _load(name: str) -> Problem:
    family, *arguments, noise = name.split()
    if family != "shifted":
        return load(name)
    function, n, variant = arguments[0], *map(int, arguments[1:])
    f, space = excess(function, n, 3), {f"x{i}": REAL for i in range(n)}
    offset = np.random.default_rng([variant, n]).normal(0, _SHIFT, n)
    problem = Problem(space, lambda x: 10.0**variant * f(offset + [x[name] for name in space]))
    if float(noise):
        problem.add_noise(float(noise))
    return problem


def relatives(name: str) -> list[str]:
    """Give the three tasks that follow one in its family, or a function at three other offsets."""
    task, noise = name.rsplit(maxsplit=1)
    if task.startswith("shifted"):
        return [f"{task[:-1]}{variant} {noise}" for variant in (1, 2, 3)]
    tasks = _TABLES if task in _TABLES else next(t for t in map(_tasks, ARGUMENTS) if task in t)
    kind = task.split("/")[0] if task in _TABLES else "networks"
    family = [each for each in tasks if each.startswith(kind)]
    return [f"{family[(family.index(task) + i) % len(family)]} {noise}" for i in (1, 2, 3)]


def _mirrored(problem: Problem) -> Problem:
    """Give the problem with each range reversed, so that its good settings lie opposite."""

    def mirror(params: Params) -> Params:
        image = {}
        for name, each in problem.space.items():
            if isinstance(each, CategoricalDistribution):
                image[name] = each.choices[-1 - each.choices.index(params[name])]
                continue
            low, high = each.low, each.high
            value = low * high / params[name] if each.log else low + high - params[name]
            image[name] = round(value) if isinstance(each, IntDistribution) else value
        return image

    draw = problem.draw and (lambda params, rng: problem.draw(mirror(params), rng))
    return replace(problem, mean=lambda params: problem.mean(mirror(params)), draw=draw)


@cache
def _earlier(name: str, seed: int, trials: int, how: str) -> optuna.Study:
    problem, seed = _load(name), own_seed(f"{name} {how}", seed)
    direction = "maximize" if how == "reversed" else "minimize"
    study = optuna.create_study(sampler=dfo_tune.DFOSampler(seed=seed), direction=direction)
    play(study, _mirrored(problem) if how == "mirrored" else problem, seed, trials)
    return study


def start(name: str, seed: int, trials: int, sources: str = "related", **options: Any) -> Values:
    names = {"none": [], "related": relatives(name)}.get(sources, [name])
    studies = [_earlier(each, seed, trials, sources) for each in names]
    seed = own_seed(name, seed)
    sampler = dfo_tune.DFOSampler(seed=seed, source_studies=studies, **options)
    return play(optuna.create_study(sampler=sampler), _load(name), seed, trials, MARKS)


COLD, _RELATED = "No source", "Three related studies"
WARM_STARTS = Suite(
    name="warm-starts",
    problems=PROBLEMS["report"],
    development=PROBLEMS["development"],
    entrants={
        _RELATED: Entrant(start),
        "One with its ranges mirrored": Entrant(start, {"sources": "mirrored"}, seeds=1),
        "One that sought the worst": Entrant(start, {"sources": "reversed"}, seeds=1),
        COLD: Entrant(start, {"sources": "none"}),
    },
    seeds=[100, 101],
    budget=MARKS[-1],
    smoke=("shifted f1 3 0 0", 8),
    sources=("dfo_tune_optuna",),
    libraries=("optuna", "coco-experiment"),
)


def table(records: pd.DataFrame) -> pd.DataFrame:
    at = {mark: by_entrant(records, f"loss at {mark}") for mark in MARKS}
    rows = {
        (name, mark): {f"{n} trials": percent(wins(at[mark][name], at[n][COLD])) for n in MARKS[1:]}
        for name in list(WARM_STARTS.entrants)[:-1]
        for mark in ((10, 25, 50, 100) if name == _RELATED else (75,))
    }
    frame = pd.DataFrame({f"{name}, at {mark} trials": row for (name, mark), row in rows.items()})
    return frame.T.rename(columns="Cold, {}".format).rename_axis("Sources")
