"""Simulated annealing by hit-and-run walks (survey section 4.2.1).

Belloni, Liang, Narayanan and Rakhlin (2015). They round the set by the covariance of the last
walks. Here a line joins two other walkers, which has that covariance.
"""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Problem, Recommendation, Steps
from dfo_tune.methods.parts.sampled_search import ScheduledSearch
from dfo_tune.methods.parts.sampling import IterateAverage, Means, Sampler
from dfo_tune.problem.space_filling import explore
from dfo_tune.types import Array

_EXTRA_WALKERS = 4  # Besides n. With fewer than n + 1, their differences would span too little.
_JITTER = 0.2  # A line's share that is drawn afresh, so that the walkers cannot stay in a plane.
_COOLING = 0.4  # Divided by n: the fall of the temperature in one sweep.
_NOISY_COOLING = 0.05  # Walkers that are quenched under noise lag behind, at an ever higher price.
_CLEAR = 4.0  # Standard errors. Below this, a small spread of the losses may be luck.
_REACH = 2.4  # Divided by the root of 2 n, the best scale of a random walk's step.
_SWEEPS = 4  # Times n, at each of theory's temperatures. Its proof asks for about n cubed.


@dataclass(kw_only=True)
class HitAndRun(ScheduledSearch):
    """Let walkers sample exp(-loss / temperature) along random lines, as the temperature falls.

    Bumps below the temperature cannot trap them, so the objective need only be nearly convex.
    Under noise, the sample grows to keep the standard error below the temperature.

    Unlike the published method, it makes one Metropolis step on a line in place of an exact draw,
    and by default cools a little after every sweep. Its lines join two other walkers, where the
    paper rounds the set by the last walks' covariance. In a long run under skewed noise, replicated
    differences may take over to find the least mean.

    Parameters
    ----------
    step, tolerance : float, optional
        How far to look if the start fails, and the walkers' spread at which they have converged.
    schedule : {"adaptive", "theory"}
        "theory" follows the published temperatures and samples. The temperature falls by the
        factor `1 - 1 / sqrt(n)` between walks, here of 4 n steps, which is fewer than is proved.
    accuracy : float, optional
        For "theory", the error in the loss at which to end. The last temperature, and the standard
        error throughout, are this over n. Without it, the standard error follows the temperature.

    References
    ----------
    Belloni, Liang, Narayanan and Rakhlin (2015), "Escaping the local minima via simulated
    annealing: optimization of approximately convex functions". Survey section 4.2.1. It is one form
    of simulated annealing.
    """

    info = MethodInfo("hit-and-run", "convex", noise=True, needs_bounds=True, max_variables=2000)
    constants = ("accuracy",)

    accuracy: float | None = None

    def search(self, problem: Problem, x: Array, step: float, rng: Generator) -> Steps[None]:
        n, sampler, walkers = problem.n, Sampler(problem), _Walkers(problem, x, rng)
        temperature, answer = math.inf, IterateAverage(problem)
        while not self.converged(walkers.spread, x):
            means = yield from walkers.propose(sampler)
            # At equilibrium on a convex function, the losses spread over a few temperatures.
            natural = float(np.split(means.values, 2)[0].std()) / math.sqrt(n)
            if temperature == math.inf or natural > _CLEAR * means.error:
                temperature = min(temperature, natural or math.inf)
            x = walkers.move(means, min(temperature, means.spread))
            noisy = 2 * means.error > temperature
            if means.error > temperature or not means.spread:
                sampler.size = sampler.feasible(2 * sampler.size)
            else:
                temperature *= 1 - (max(_NOISY_COOLING, _COOLING / n) if noisy else _COOLING) / n
            yield Recommendation(answer.add(x, means))

    def search_by_theory(
        self, problem: Problem, x: Array, step: float, rng: Generator
    ) -> Steps[None]:
        n, sampler, walkers = problem.n, Sampler(problem), _Walkers(problem, x, rng)
        temperature = float(np.ptp((yield from walkers.propose(sampler)).values)) or 1.0
        coldest = (self.accuracy or 0.0) / n
        while not self.converged(walkers.spread, x):
            for _ in range(_SWEEPS * n):
                means = yield from walkers.propose(sampler)
                excess = means.error / (coldest or temperature)
                sampler.size = sampler.feasible(sampler.size * min(max(excess, 1.0), 2.0) ** 2)
                yield Recommendation(x := walkers.move(means, temperature))
            if temperature <= coldest:
                return
            temperature *= 1 - 1 / math.sqrt(max(n, 2))


class _Walkers:
    """Points that start all over the space, and each try one point on a line in a sweep."""

    def __init__(self, problem: Problem, x: Array, rng: Generator) -> None:
        self._problem, self._rng, size = problem, rng, problem.n + _EXTRA_WALKERS
        points = np.resize([x, *islice(explore(problem, rng), 1, size)], (size, problem.n))
        self._points = self._trials = points

    @property
    def spread(self) -> float:
        return float(self._points.std(axis=0).mean())

    def propose(self, sampler: Sampler) -> Steps[Means]:
        """Give the means of the walkers, and then of their trials."""
        points, rng, (size, n) = self._points, self._rng, self._points.shape
        i, gap = rng.integers(size, size=size), rng.integers(1, size, size=size)
        lines = points[i] - points[(i + gap) % size]
        lines += _JITTER * self.spread * rng.standard_normal((size, n))
        lengths = rng.normal(0, _REACH / math.sqrt(2 * n), (size, 1))
        self._trials = self._problem.project(points + lines * lengths)
        return (yield from sampler.means(np.vstack([points, self._trials])))

    def move(self, means: Means, temperature: float) -> Array:
        """Make Metropolis's test of each trial. Give the middle of the better half."""
        old, new = np.split(means.values, 2)
        moved = new <= old + temperature * self._rng.exponential(size=len(old))
        self._points = np.where(moved[:, None], self._trials, self._points)
        better = np.where(moved, new, old).argsort()[: len(old) // 2]
        return self._problem.project(self._points[better].mean(axis=0))
