"""The randomized stochastic gradient-free method, in two phases (survey section 6.4).

Ghadimi and Lan (2013), with all candidates from one walk as in Ghadimi, Lan and Zhang (2016).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_count
from dfo_tune.methods.approximation.estimators import ForwardEstimator, GradientEstimator
from dfo_tune.methods.approximation.geometries import Euclidean
from dfo_tune.methods.approximation.walk import ScheduledApproximation, Walk
from dfo_tune.methods.base import MethodInfo, Problem, Recommendation, Steps, sample
from dfo_tune.methods.base.endings import DIVERGED
from dfo_tune.methods.parts.descent import diverged
from dfo_tune.types import Array

_FIRST_ROUND, _GROWTH = 4, 0.5  # Steps for each candidate; later, a share of all steps so far.
_JUDGING = 0.25  # The second phase's evaluations, as a share of the first's.


@dataclass(kw_only=True)
class RSGF(ScheduledApproximation):
    """Walk on Gaussian forward differences, then pick the flattest of a few random iterates.

    It averages no points, so it needs no convexity. The two phases repeat in ever longer rounds.

    Unlike Ghadimi and Lan, it finds its own steps and widths, and draws all candidates from late
    in one walk. `schedule="constant"` with a `gain` gives their steps.

    Parameters
    ----------
    n_candidates : int, default=3
        The iterates that the second phase compares.
    step, width, schedule, gain
        As for `MirrorDescent`.

    References
    ----------
    Ghadimi and Lan (2013), "Stochastic first- and zeroth-order methods for nonconvex stochastic
    programming". Survey section 6.4. Also known as the randomized stochastic gradient-free method,
    or ZO-SGD.
    """

    info = MethodInfo("rsgf", "convex", noise=True)

    n_candidates: int = 3

    def check(self) -> None:
        super().check()
        check_count("n_candidates", self.n_candidates)

    def descend(self, problem: Problem, rng: Generator) -> Steps[str]:
        # A forward difference has a bias of the first order, so it must be narrower.
        estimator = ForwardEstimator(problem, rng, self.width / math.sqrt(problem.n), "gaussian")
        walk = Walk(estimator, self.rule(estimator), Euclidean(problem), self.step)
        size = int(self.n_candidates)
        while not diverged(walk.geometry.x):
            length = max(_FIRST_ROUND * size, int(_GROWTH * estimator.calls))
            marks = set(length - 1 - rng.choice(length // 2, size, replace=False))
            candidates = []
            for k in range(length):
                yield from walk.advance()
                if k in marks:
                    candidates.append(walk.geometry.x)
            repeats = math.ceil(_JUDGING * length / size)
            yield Recommendation((yield from _flattest(candidates, repeats, estimator)))
        return DIVERGED


def _flattest(candidates: list[Array], repeats: int, estimator: GradientEstimator) -> Steps[Array]:
    """Compare mean estimates, which have the same directions and samples for all candidates."""
    problem, sums = estimator.problem, np.zeros_like(candidates)
    failures = np.zeros(len(candidates))
    for _ in range(repeats):
        moves = np.outer([1, -1], estimator.width * estimator.draw(1))
        ends = np.array([problem.around(x, moves) for x in candidates])
        losses = (yield from sample(np.vstack(list(ends)), [next(estimator.samples)])).reshape(
            -1, 2
        )
        failures += (failed := losses.max(axis=1) == math.inf)
        if not failed.any():
            sums += (losses[:, :1] - losses[:, 1:]) * (ends[:, 0] - ends[:, 1])
    sums *= estimator.width / (np.abs(sums).max() or 1.0)
    slides = np.linalg.norm(problem.project(candidates - sums) - candidates, axis=1)
    return candidates[np.lexsort([slides, failures])[0]]
