"""Test functions on [-5, 5] in each variable, and the noise of COCO's bbob-noisy suite."""

import math
from collections.abc import Callable

import cocoex
import numpy as np

_TINY = 1e-99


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


def excess(name: str, n: int, instance: int) -> Callable[[np.ndarray], float]:
    """Give a classic, or COCO's "f1" to "f24", less its minimum. The instance places that."""
    if name in CLASSICS:
        centre = np.random.default_rng([instance, n]).uniform(-4, 4, n)
        return lambda x: float(CLASSICS[name](x - centre))
    coco = cocoex.BareProblem("bbob", int(name[1:]), n, instance)
    return lambda x: coco(x) - coco.best_value()


def coco_noise(kind: str, severe: bool, f: float, n: int, rng: np.random.Generator) -> float:
    """Disturb an excess as in Hansen, Finck, Ros and Auger (2009), but from a seeded generator."""
    size = 1.0 if severe else 0.01
    if kind == "gauss":
        return f * math.exp(size * rng.normal())
    if kind == "uniform":
        power = size * (0.49 + 1 / n) * rng.random()
        return f * rng.random() ** size * max(1, (1e9 / (f + _TINY)) ** power)
    outlier = rng.standard_cauchy() * (rng.random() < (0.2 if severe else 0.05))
    return f + size * max(0, 1000 + outlier)
