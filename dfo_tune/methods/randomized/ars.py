"""Augmented random search (Mania, Guy and Recht 2018, algorithm 2).

The survey's section 3.1.2 has the two-point search that it augments. Its normalization of
observations belongs to a policy, and so to `PolicySearch`.
"""

import math
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_between, check_count
from dfo_tune.methods.approximation.calibration import (
    FORGETTING,
    Agreement,
    UsualSize,
    averages_noise,
)
from dfo_tune.methods.approximation.noise_width import NoiseWidth
from dfo_tune.methods.base import Algorithm, MethodInfo, Problem, Recommendation, Steps, sample
from dfo_tune.methods.base.endings import DIVERGED
from dfo_tune.methods.parts.descent import diverged
from dfo_tune.methods.parts.sampling import fill_failures
from dfo_tune.numerics.statistics.means import RecentMean

_WIDEST = 100.0  # The most by which a flat objective widens the perturbation.
_STEADY = 50  # Times n directions, after which the steps under noise fall as the root of k.
_LOUDEST = 1.0  # The greatest bend, in differences. It adds to the spread, and shortens the steps.


@dataclass
class ARS(Algorithm):
    """Try both ends of random directions, and step along those that did best.

    The step is divided by the spread of the losses, so their units do not matter. Without noise
    it does not shrink, so the answer stays within about a step of a minimum.

    Unlike the paper's method, it gives a generation one sample, and lets steps and directions grow.
    Under noise, outside `PolicySearch`, it keeps all directions, divides by the spread of earlier
    generations and averages falling steps, since the paper's rule overlooks rare losses.

    Parameters
    ----------
    step : float, default=0.05
        The learning rate, as a share of the variables' scale.
    perturbation : float, default=0.1
        The standard deviation of each variable's perturbation, in the same units.
    n_directions : int, default=4
        The directions for each step, at two evaluations each.
    n_best : int, optional
        How many of them make the step. The default is half, or all where noise is averaged.

    References
    ----------
    Mania, Guy and Recht (2018), "Simple random search provides a competitive approach to
    reinforcement learning". The survey leaves it out. Also known as augmented random search.
    """

    info = MethodInfo("ars", "randomized", noise=True)
    memoryless, tolerated_scale = True, 4.0

    step: float = 0.05
    perturbation: float = 0.1
    n_directions: int = 4
    n_best: int | None = None

    def check(self) -> None:
        check_between("step", self.step)
        check_between("perturbation", self.perturbation)
        n_directions = check_count("n_directions", self.n_directions)
        if self.n_best is not None and check_count("n_best", self.n_best) > n_directions:
            raise ValueError(f"n_best must not exceed n_directions, which is {n_directions}.")

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        x, m, reach = problem.x0, int(self.n_directions), 1.0
        averages = averages_noise(problem)
        n_best = int(self.n_best or (m if averages else (m + 1) // 2))
        agreement, width = Agreement(problem, problem.n / m), NoiseWidth(problem, m, _LOUDEST)
        spreads, answer = UsualSize(problem), RecentMean(FORGETTING)
        yield Recommendation(x)
        yield from sample([x], [0])
        for k in count(1):
            directions = reach * rng.standard_normal((m, problem.n))
            perturbation = max(self.perturbation, width.least)
            moves = perturbation * np.concatenate([directions, -directions])
            ends = problem.project(x + moves * width.shares(x, moves, self.perturbation))
            points = np.vstack([ends, x]) if width.due(k) else ends
            losses = yield from sample(points, [k])
            pairs = fill_failures(losses[: 2 * m], problem).reshape(2, -1)
            yield from width.add_differences(x, ends, losses[: 2 * m, 0], k)
            if width.due(k) and losses.max() < math.inf:
                width.add_bend(x, 2 * (pairs.mean() - losses[-1, 0]), reach * perturbation)
            if not np.ptp(pairs):
                reach = min(2 * reach, _WIDEST)
                continue
            best = pairs.min(axis=0).argsort(kind="stable")[:n_best]
            if size := np.ptp(pairs[:, best]):
                forward, backward = scaled = pairs[:, best] / size  # Squares might overflow.
                slope = (forward - backward) @ directions[best] / (n_best * scaled.std())
                step = self.step * agreement.factor
                if averages:
                    spread = min(size * scaled.std(), spreads.limit(k))
                    slope *= spread / spreads.divisor(spread)
                    step /= math.sqrt(1 + k * m / (_STEADY * problem.n))
                x, before = problem.project(x - step * slope), x
                agreement.observe((x - before) / step)
                yield Recommendation(problem.project(answer.add(x)) if averages else x)
            if diverged(x):
                break
            reach = 1.0
        return DIVERGED
