"""The peers under one signature. Each is told of the noise, and gives the point it recommends."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from benchmarks.noise.objectives import Objective

Load = Callable[[int], Objective]  # From the number of a stream of noise; the run's own is 0.

FIRST_STEPS, PERTURBATIONS = (0.003, 0.03, 0.3), (0.03, 0.3)  # SPSA's, in each variable's size.


def _sizes(x0: np.ndarray) -> np.ndarray:
    return np.maximum(np.abs(x0), 1)


def pycma(load: Load) -> np.ndarray:
    import cma

    fun, _, x0, budget = load(0)
    options = {"CMA_stds": _sizes(x0), "seed": 1, "verbose": -9, "verb_log": 0, "maxfevals": budget}
    options |= {"tolfun": 0, "tolstagnation": 0}
    handler = cma.NoiseHandler(len(x0), maxevals=[1, 1, 30], aggregate=np.mean)
    return cma.fmin2(fun, x0, 0.3, options, noise_handler=handler)[1].result.xfavorite


def py_bobyqa(load: Load) -> np.ndarray:
    import pybobyqa

    fun, _, x0, budget = load(0)
    options = {"maxfun": budget, "objfun_has_noise": True, "do_logging": False}
    return pybobyqa.solve(fun, x0, **options).x


def _spsa(objective: Objective, step: float, perturbation: float) -> np.ndarray:
    """Set the gain as Spall (1998) does, from a wanted first step and a few estimates."""
    import noisyopt

    fun, _, x0, budget = objective
    size, rng, iterations = _sizes(x0), np.random.default_rng(0), budget // 2 - 5
    moves = perturbation * size * rng.choice([-1, 1], (4, len(x0)))
    slope = np.mean([abs(fun(x0 + d) - fun(x0 - d)) for d in moves]) / (2 * perturbation)
    gain = step * (1 + 0.01 * iterations) ** 0.602 / slope
    np.random.seed(0)  # noqa: NPY002 (noisyopt draws from it)
    options = {"niter": iterations, "a": gain, "c": perturbation, "paired": False}
    return size * noisyopt.minimizeSPSA(lambda u: fun(size * u), x0 / size, **options).x


def tuned_spsa(load: Load) -> np.ndarray:
    """Choose among six settings by the true gap, in whole runs that are not counted."""
    trial = load(1)
    runs = [partial(_spsa, step=a, perturbation=c) for a, c in product(FIRST_STEPS, PERTURBATIONS)]
    best = min(runs, key=lambda run: np.nan_to_num(trial.gap(run(trial)), nan=np.inf))
    return best(load(0))
