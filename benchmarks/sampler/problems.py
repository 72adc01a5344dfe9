"""Six families of problems for Optuna's samplers, each with and without noise."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import cocoex
import numpy as np
import optuna
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from benchmarks.sampler.functions import coco_noise, excess
from benchmarks.sampler.surrogates import (
    EPOCHS,
    LCBENCH,
    Params,
    Space,
    cell,
    read_table,
    validation_errors,
)

REFERENCE_POINTS = 500
REAL = FloatDistribution(-5, 5)


@dataclass
class Problem:
    """A loss to minimize, whose true mean is known."""

    space: Space
    mean: Callable[[Params], float]
    draw: Callable[[Params, np.random.Generator], float] | None = None
    conditions: dict[str, tuple[str, object]] | None = None  # A parameter's parent, and its value.

    def suggest(self, trial: optuna.Trial) -> Params:
        params: Params = {}
        for name, each in self.space.items():
            parent, value = (self.conditions or {}).get(name, (None, None))
            if params.get(parent) != value:
                continue
            if isinstance(each, CategoricalDistribution):
                params[name] = trial.suggest_categorical(name, each.choices)
            else:
                ask = (
                    trial.suggest_int if isinstance(each, IntDistribution) else trial.suggest_float
                )
                params[name] = ask(name, each.low, each.high, log=each.log)
        return params

    def observe(self, params: Params, rng: np.random.Generator) -> float:
        return self.mean(params) if self.draw is None else self.draw(params, rng)

    def random_means(self) -> list[float]:
        study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0))
        study.optimize(lambda trial: self.mean(self.suggest(trial)), REFERENCE_POINTS)
        return [trial.value for trial in study.trials]

    def add_noise(self, share: float) -> None:
        """Add normal noise, of a share of the gap from the best to the median random setting."""
        unit = np.median(means := self.random_means()) - min(means)
        self.draw = lambda params, rng: rng.normal(self.mean(params), share * unit)


def table(name: str) -> Problem:
    space, losses = read_table(name)
    return Problem(
        space,
        lambda params: float(losses[cell(space, params)].mean()),
        lambda params, rng: float(rng.choice(losses[cell(space, params)])),
    )


def network(task: str) -> Problem:
    return Problem(LCBENCH, lambda x: float(validation_errors(int(task), x, EPOCHS)[0]))


def mixed_integer(number: str, n: str, instance: str) -> Problem:
    suite = cocoex.Suite("bbob-mixint", f"instances: {instance}", f"dimensions: {n}")
    coco = suite.get_problem(int(number) - 1)
    space = {
        f"x{i}": IntDistribution(int(low), int(high))
        if i < coco.number_of_integer_variables
        else REAL
        for i, (low, high) in enumerate(zip(coco.lower_bounds, coco.upper_bounds, strict=True))
    }
    return Problem(space, lambda params: float(coco([params[name] for name in space])))


def bbob_noisy(name: str, n: str, instance: str, kind: str, level: str) -> Problem:
    f, space = excess(name, int(n), int(instance)), {f"x{i}": REAL for i in range(int(n))}

    def mean(params: Params) -> float:  # The suite, too, judges by the undisturbed value.
        return f(np.array([params[name] for name in space]))

    return Problem(
        space, mean, lambda x, rng: coco_noise(kind, level == "severe", mean(x), len(x), rng)
    )


def conditional(instance: str, *names: str) -> Problem:
    """Make a choice of models. Two parameters are shared, and a model's option adds one more.

    Each model's loss is its function's excess over the median excess, on top of its own floor.
    """
    rng = np.random.default_rng(int(instance))
    space: Space = {"model": CategoricalDistribution(names), "a": REAL, "b": IntDistribution(-5, 5)}
    conditions, models = {}, {}
    for name, floor in zip(names, rng.permutation(len(names)) * 0.1, strict=True):
        own = [f"{name}_{i}" for i in range(rng.integers(1, 5))]
        option, extra = f"{name}_option", f"{name}_extra"
        space |= dict.fromkeys(own, REAL) | {option: CategoricalDistribution(["off", "on"])}
        space[extra] = REAL
        conditions |= dict.fromkeys([*own, option], ("model", name)) | {extra: (option, "on")}
        variables = ["a", "b", *own, extra]
        f = excess(name, len(variables), int(instance))
        unit = np.median([f(x) for x in rng.uniform(-5, 5, (REFERENCE_POINTS, len(variables)))])
        models[name] = f, variables, unit, floor

    def mean(params: Params) -> float:
        f, variables, unit, floor = models[params["model"]]
        return floor + f(np.array([params.get(name, 0.0) for name in variables])) / unit

    return Problem(space, mean, conditions=conditions)


def sparse(n: str, name: str, *arguments: str) -> Problem:
    """Hide a network's parameters, or a function's few, among others that do nothing."""
    if name == "network":
        inner = network(*arguments)
    else:
        inner = bbob_noisy(name, *arguments, "gauss", "moderate")
    idle = [REAL, REAL, IntDistribution(1, 8), CategoricalDistribution(["a", "b", "c"])]
    space = inner.space | {f"idle{i}": idle[i % 4] for i in range(int(n) - len(inner.space))}
    return Problem(space, inner.mean)


FAMILIES = {
    "tables": table,
    "networks": network,
    "mixint": mixed_integer,
    "bbob-noisy": bbob_noisy,
    "conditional": conditional,
    "sparse": sparse,
}
_NOISE_SHARES = 0.05, 0.15, 0.4  # They take turns in a family that has no noise of its own.

TASKS = {"development": range(1, 36, 4), "report": range(3, 36, 4)}  # Of LCBench.
ARGUMENTS = {
    "development": {
        "tables": [
            "hpolib/naval_propulsion",
            "hpolib/parkinsons_telemonitoring",
            "hpobench/australian",
            "hpobench/car",
        ],
        "networks": TASKS["development"],
        "mixint": [f"{number} {5 + 5 * (number // 2 % 2)} 1" for number in range(1, 25, 2)],
        "bbob-noisy": [
            "f1 10 1 gauss severe",
            "f7 5 1 uniform severe",
            "f7 10 1 cauchy moderate",
            "f14 5 1 cauchy severe",
            "f14 10 1 gauss moderate",
            "f21 5 1 gauss severe",
        ],
        "conditional": [
            "1 f1 f7 levy",
            "2 f14 ackley f21",
            "3 few_active f15",
            "4 f1 f3 f14 levy",
            "5 f7 few_active ackley",
        ],
        "sparse": ["20 network 1", "40 network 13", "20 f7 4 1", "30 levy 5 1", "50 f14 3 1"],
    },
    "report": {
        "tables": [
            "hpolib/protein_structure",
            "hpolib/slice_localization",
            "hpobench/kc1",
            "hpobench/vehicle",
        ],
        "networks": TASKS["report"],
        "mixint": [f"{number} {5 + 5 * (number // 2 % 2)} 2" for number in range(2, 25, 2)],
        "bbob-noisy": [
            "f8 10 2 gauss severe",
            "f8 5 2 uniform moderate",
            "f10 5 2 cauchy severe",
            "f17 10 2 cauchy moderate",
            "f17 5 2 gauss severe",
            "f19 5 2 uniform severe",
        ],
        "conditional": [
            "11 f2 f8 griewank",
            "12 f17 styblinski_tang f22",
            "13 f6 f18",
            "14 f4 f9 f13 griewank",
            "15 f12 f20 styblinski_tang",
        ],
        "sparse": [
            "20 network 7",
            "40 network 23",
            "20 f13 4 2",
            "30 styblinski_tang 5 2",
            "50 f17 3 2",
        ],
    },
}
PROBLEMS = {
    suite: [
        f"{family} {arguments} {noise}"
        for family, members in families.items()
        for i, arguments in enumerate(members)
        for noise in (0, _NOISE_SHARES[i % len(_NOISE_SHARES)])
    ]
    for suite, families in ARGUMENTS.items()
}


@cache
def load(name: str) -> Problem:
    """Make a problem from its family, its arguments and its noise, which is 0 for none."""
    family, *arguments, noise = name.split()
    problem = FAMILIES[family](*arguments)
    if not float(noise):
        problem.draw = None
    elif problem.draw is None:
        problem.add_noise(float(noise))
    return problem
