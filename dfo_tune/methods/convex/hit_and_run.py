"""Simulated annealing by hit-and-run walks (survey section 4.2.1).

Belloni, Liang, Narayanan and Rakhlin (2015). They round the set by the covariance of the last
walks, and sample each line exactly. Here a line joins two other walkers, which has that
covariance, and one point on it passes or fails Metropolis's test.
"""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.algorithm import Steps
from dfo_tune.methods.protocol import MethodInfo, Recommendation
from dfo_tune.methods.sampled_search import SampledSearch
from dfo_tune.methods.sampling import Sampler
from dfo_tune.problem.explorer import explore
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array

_EXTRA_WALKERS = 4  # Besides n. With fewer than n + 1, their differences would span too little.
_JITTER = 0.1  # A line's share that is drawn afresh, so that the walkers cannot stay in a plane.
_COOLING = 0.4  # Divided by n: the fall of the temperature in one sweep.
_NOISY_COOLING = 0.1  # Walkers that are quenched under noise lag behind, at an ever higher price.
_CLEAR = 4.0  # Standard errors. Below this, a small spread of the losses may be luck.
_REACH = 2.4  # Divided by the root of 2 n, the best scale of a random walk's step.


@dataclass(kw_only=True)
class HitAndRun(SampledSearch):
    """Let walkers sample exp(-loss / temperature) along random lines, as the temperature falls.

    Bumps below the temperature cannot trap them, so the objective need only be nearly convex.
    Under noise, the sample grows to keep the standard error below the temperature.

    Parameters
    ----------
    step, tolerance : float, optional
        How far to look if the start fails, and the walkers' spread at which they have converged.
    """

    info = MethodInfo("hit-and-run", "convex", noise=True, needs_bounds=True, max_variables=2000)

    def search(self, problem: Problem, x: Array, step: float, rng: Generator) -> Steps[None]:
        n, sampler, size = problem.n, Sampler(problem), problem.n + _EXTRA_WALKERS
        walkers = np.resize([x, *islice(explore(problem, rng), 1, size)], (size, n))
        temperature = math.inf
        while not self.converged(spread := float(walkers.std(axis=0).mean()), x):
            i, gap = rng.integers(size, size=size), rng.integers(1, size, size=size)
            lines = walkers[i] - walkers[(i + gap) % size]
            lines += _JITTER * spread * rng.standard_normal((size, n))
            trials = walkers + lines * rng.normal(0, _REACH / math.sqrt(2 * n), (size, 1))
            trials = problem.project(trials)
            means = yield from sampler.means(np.vstack([walkers, trials]))
            old, new = np.split(means.values, 2)
            # At equilibrium on a convex function, the losses spread over a few temperatures.
            natural = float(old.std()) / math.sqrt(n)
            if temperature == math.inf or natural > _CLEAR * means.error:
                temperature = min(temperature, natural or math.inf)
            moved = new <= old + min(temperature, means.spread) * rng.exponential(size=size)
            walkers = np.where(moved[:, None], trials, walkers)
            if means.error > temperature:
                sampler.size = sampler.feasible(2 * sampler.size)
            else:
                noisy = 2 * means.error > temperature
                temperature *= 1 - (_NOISY_COOLING if noisy else _COOLING) / n
            better = np.where(moved, new, old).argsort()[: size // 2]
            yield Recommendation(x := problem.project(walkers[better].mean(axis=0)))
