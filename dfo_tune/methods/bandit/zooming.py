"""The zooming algorithm (survey section 6.4), of Kleinberg, Slivkins and Upfal (2008)."""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_between
from dfo_tune.methods.bandit.continuum import ArmSampler, ContinuumBandit
from dfo_tune.methods.base import MethodInfo, Problem, Recommendation, Steps
from dfo_tune.numerics.gradients.estimates import sphere
from dfo_tune.problem.space_filling import explore

_FIRST_ARMS = 4  # From which the losses' range is first known.
_PROBES = 4  # Points that stand in for an oracle which finds any uncovered one.
_WIDEST = 0.25  # The ball of an arm with one pull, as a share of the distance across the space.


@dataclass(kw_only=True)
class Zooming(ContinuumBandit):
    """Keep the space covered by arms' balls, which shrink as the arms are pulled.

    Good arms are pulled most, so new ones gather near the minimum.

    Unlike the published rule, it estimates the noise and the Lipschitz constant, sizes a ball by
    its arm's pulls alone, and looks for uncovered points only around the arm just pulled.

    Parameters
    ----------
    caution : float, default=1.5
        The Lipschitz constant, as a multiple of the steepest slope seen. Higher explores more.

    References
    ----------
    Kleinberg, Slivkins and Upfal (2008), "Multi-armed bandits in metric spaces". Survey section
    6.4. Also known as the Lipschitz bandit.
    """

    info = MethodInfo("zooming", "bandit", noise=True, needs_bounds=True, max_variables=200)

    caution: float = 1.5

    def check(self) -> None:
        check_between("caution", self.caution)

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        sampler, space = ArmSampler(problem), problem.space
        if not len(arms := np.array(list(islice(explore(problem, rng), _FIRST_ARMS)))):
            return "No feasible point was found."
        means, counts = np.array((yield from sampler.pull(list(arms), 0))), np.ones(len(arms))
        slope = 0.0  # The steepest that any two arms have surely shown.
        while True:
            radii, lipschitz = _WIDEST / np.sqrt(counts), max(slope, sampler.high - sampler.low)
            hopes = means - sampler.confidence / np.sqrt(counts) - self.caution * lipschitz * radii
            arm = int(np.lexsort([counts, hopes])[0])
            (loss,) = yield from sampler.pull([arms[arm]], int(counts[arm]))
            sampler.compare(loss, means[arm])
            counts[arm] += 1
            means[arm] += (loss - means[arm]) / counts[arm]
            apart = np.linalg.norm(arms - arms[arm], axis=1) / space.span
            sure = np.abs(means - means[arm]) - sampler.confidence / np.sqrt(
                counts.clip(0, counts[arm])
            )
            slope = max(slope, (sure[apart > 0] / apart[apart > 0]).max(initial=0))
            # Only the shell that the ball has just left can have become uncovered.
            moves = radii[arm] * np.array([sphere(rng, problem.n) for _ in range(_PROBES)])
            probes = space.snap(
                problem.project(arms[arm] + moves * space.span / math.sqrt(problem.n))
            )
            distances = np.linalg.norm(probes[:, None] - arms, axis=2) / space.span
            if (uncovered := (distances > _WIDEST / np.sqrt(counts)).all(axis=1)).any():
                arms = np.vstack([arms, probes[uncovered.argmax()]])
                means = np.append(means, (yield from sampler.pull([arms[-1]], 0)))
                counts = np.append(counts, 1)
            yield Recommendation(arms[(means + sampler.noise / np.sqrt(counts)).argmin()])
