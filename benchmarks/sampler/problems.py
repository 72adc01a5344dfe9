"""Noisy problems for Optuna's samplers, whose true means are known."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import cocoex
import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

Params = dict[str, Any]
REFERENCE_POINTS = 500


@dataclass
class Problem:
    """Losses to minimize. Regret is 0 at the best mean, and 1 at the median of a random setting."""

    space: dict[str, BaseDistribution]
    draw: Callable[[Params, np.random.Generator], float]
    mean: Callable[[Params], float]
    best: float
    median: float

    def regret(self, params: Params) -> float:
        return (self.mean(params) - self.best) / (self.median - self.best)


@cache
def read_table(folder: Path, name: str) -> tuple[dict[str, BaseDistribution], np.ndarray]:
    """Give a table's space, in which numbers are indices, and its losses by setting and seed."""
    layout = json.loads((folder / name).with_name("space.json").read_text())
    space = {}
    for axis in layout["axes"][:-1]:
        values = layout["values"][axis]
        named = isinstance(values[0], str)
        space[axis] = (
            CategoricalDistribution(values) if named else IntDistribution(0, len(values) - 1)
        )
    scores = np.load(folder / f"{name}.npz")["scores"].astype(float)
    return space, -scores if layout["direction"] == "maximize" else scores


def cell(space: dict[str, BaseDistribution], params: Params) -> tuple[int, ...]:
    return tuple(int(axis.to_internal_repr(params[name])) for name, axis in space.items())


def table(folder: Path, name: str) -> Problem:
    space, losses = read_table(folder, name)
    means = losses.mean(axis=-1)
    return Problem(
        space,
        lambda params, rng: float(rng.choice(losses[cell(space, params)])),
        lambda params: means[cell(space, params)],
        means.min(),
        np.median(means),
    )


# Each takes the offset from its minimizer, on the scale of [-5, 5], and is 0 there.
def ackley(z: np.ndarray) -> float:
    ripples = np.exp(np.cos(2 * np.pi * z).mean())
    return 20 + math.e - 20 * np.exp(-0.2 * np.sqrt((z**2).mean())) - ripples


def levy(z: np.ndarray) -> float:
    w = z / 2
    middle = w[:-1] ** 2 * (1 + 10 * np.sin(np.pi * (w[:-1] + 1) + 1) ** 2)
    last = w[-1] ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)
    return np.sin(np.pi * w[0]) ** 2 + middle.sum() + last


def griewank(z: np.ndarray) -> float:
    return 1 + (z @ z) / 40 - np.cos(10 * z / np.sqrt(np.arange(1, len(z) + 1))).prod()


def styblinski_tang(z: np.ndarray) -> float:
    x = z - 2.903534
    return (x**4 - 16 * x**2 + 5 * x).sum() / 2 + 39.16617 * len(z)


def few_active(z: np.ndarray) -> float:
    """A bowl in which each variable matters a third as much as the one before."""
    return np.log1p(z**2) @ 3.0 ** -np.arange(len(z))


CLASSICS = {f.__name__: f for f in (ackley, levy, griewank, styblinski_tang, few_active)}


def function(name: str, n: int, n_whole: int, noise: str, seed: int) -> Problem:
    """Make a function with a minimizer drawn from the seed, whose first variables are whole.

    `name` is a classic's, or "f1" to "f24" for COCO's. `noise` is "+s" for normal noise of s
    times the unit of regret, or "*s" for a log-normal factor whose logarithm has deviation s.
    """
    rng = np.random.default_rng([seed, n])
    if name in CLASSICS:
        centre, excess = rng.uniform(-4, 4, n), CLASSICS[name]
    else:
        coco = cocoex.BareProblem("bbob", int(name[1:]), n, 1 + seed)
        origin, least = np.array(coco.best_parameter()), coco.best_value()
        centre, excess = origin.copy(), lambda z: coco(origin + z) - least
    centre[:n_whole] = centre[:n_whole].round()
    drawn = rng.uniform(-5, 5, (REFERENCE_POINTS, n))
    unit, size = np.median([excess(x - centre) for x in drawn]), float(noise[1:])
    space = {
        f"x{i}": (IntDistribution if i < n_whole else FloatDistribution)(-5, 5) for i in range(n)
    }

    def mean(params: Params) -> float:
        return float(excess(np.array([params[name] for name in space]) - centre))

    def draw(params: Params, rng: np.random.Generator) -> float:
        if noise[0] == "*":
            return mean(params) * rng.lognormal(-(size**2) / 2, size)
        return mean(params) + unit * rng.normal(0, size)

    return Problem(space, draw, mean, 0.0, unit)


SUITES = {
    "development": [
        "hpolib/naval_propulsion",
        "hpolib/parkinsons_telemonitoring",
        "hpobench/australian",
        "hpobench/car",
        "f1 5 0 +0.1",
        "f1 20 10 +0.05",
        "f2 10 0 *0.3",
        "f8 10 5 +0.02",
        "f14 8 0 +0.1",
        "f15 10 0 *0.2",
        "f21 5 2 +0.05",
        "ackley 10 0 +0.05",
        "levy 15 7 +0.1",
        "few_active 12 4 +0.2",
    ],
    "report": [
        "hpolib/protein_structure",
        "hpolib/slice_localization",
        "hpobench/kc1",
        "hpobench/vehicle",
        "f3 5 0 +0.1",
        "f7 10 0 +0.05",
        "f9 5 2 *0.3",
        "f10 8 4 *0.2",
        "f13 20 0 +0.05",
        "f17 10 5 +0.1",
        "f22 6 0 +0.02",
        "griewank 20 10 +0.1",
        "styblinski_tang 10 0 +0.02",
        "ackley 6 3 +0.2",
    ],
}


def load(folder: Path, name: str, seed: int) -> Problem:
    if "/" in name:
        return table(folder, name)
    kind, n, n_whole, noise = name.split()
    return function(kind, int(n), int(n_whole), noise, seed)
