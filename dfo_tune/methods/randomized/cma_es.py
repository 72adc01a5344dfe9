"""The covariance matrix adaptation evolution strategy (Hansen and Ostermeier 2001).

The survey leaves it out. Draws are mirrored as in Brockhoff and others (2010), and restarts
double the population as in Auger and Hansen (2005).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_between, check_count
from dfo_tune.methods.base import Algorithm, MethodInfo, Problem, Recommendation, Steps, sample
from dfo_tune.methods.base.endings import CONVERGED
from dfo_tune.methods.parts.sampling import fill_failures
from dfo_tune.methods.parts.skewed_noise import toward_mean
from dfo_tune.numerics.statistics.covariance import DiagonalCovariance, FullCovariance
from dfo_tune.numerics.statistics.evolution import Evolution
from dfo_tune.numerics.statistics.means import RecentMean, worse_than_leader
from dfo_tune.types import Array

_FULL_BY_DEFAULT, _FULL_AT_MOST = 300, 5000  # Variables. A whole matrix takes long to learn.
_DOUBLINGS = 8  # Of the population, over all restarts.
# A distribution's widths, in units of its first step.
_CONVERGED, _CONVERGED_UNDER_NOISE, _WIDEST_ON_A_PLATEAU, _DIVERGED = 1e-11, 1e-3, 100.0, 1e30
_LATE = 6  # The power of the budget's share in cooling. An early fall traps the search.
_TIE = 1e-13  # Losses that differ by this share differ by rounding.
_FORGETTING = 15  # The answer under noise is a mean over about the last sixteenth of a descent.
_DUEL, _DUEL_LEVEL = 10, 0.05  # The samples, and the test, by which a restart takes the lead.


def default_population(n: int) -> int:
    """Give Hansen's population for some variables."""
    return 4 + int(3 * math.log(n))


_SETTLED = 1e-6  # Of the first step. From there on, losses may tie by rounding alone.


@dataclass
class CMAES(Algorithm):
    """Draw points from a normal distribution, and move and shape it towards the better ones.

    Under noise each generation shares one new sample, the move heeds the losses' sizes as well
    as their ranks, and the answer is an average of the distribution's recent means.

    Unlike Hansen's method, it mirrors its draws as Brockhoff and others (2010) do, and tests the
    noise of a long run. If that is skewed, or decides the ranks, replicated differences look for
    the mean's minimizer. In `PolicySearch`, or with `cooling`, it keeps to ranks.

    Parameters
    ----------
    step : float, default=0.3
        The first standard deviation, as a share of the variables' scale.
    cooling : float, optional
        If given, the deviation stays under a ceiling, except while all losses tie. The ceiling
        starts at `step`, and falls to this share of it late in the budget. Where only the
        direction of `x` matters, as in a saturated network, the deviation would grow for ever.
    population : int, optional
        The points in a generation, rounded up to an even number. The default is 4 + 3 ln n.
    separable : bool, optional
        Learn only the variances, in time and memory linear in n. By default, past 300 variables.
    restarts : bool, default=True
        Start again with twice the population when the search converges or stalls.

    References
    ----------
    Hansen and Ostermeier (2001), "Completely derandomized self-adaptation in evolution strategies".
    The survey leaves it out. Also known as the covariance matrix adaptation evolution strategy, and
    with its restarts IPOP-CMA-ES.
    """

    info = MethodInfo("cma-es", "randomized", noise=True)
    memoryless = True

    step: float = 0.3
    cooling: float | None = None
    population: int | None = None
    separable: bool | None = None
    restarts: bool = True

    def check(self) -> None:
        check_between("step", self.step)
        if self.cooling is not None:
            check_between("cooling", self.cooling)
        if self.population is not None:
            check_count("population", self.population, least=2)

    def objection(self, problem: Problem) -> str | None:
        if self.separable is False and problem.n > _FULL_AT_MOST:
            limit = f"at most {_FULL_AT_MOST:,} variables, not {problem.n:,}"
            return f"learns a whole covariance for {limit}. Use separable=True"
        return super().objection(problem)

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        search = self._with_restarts(problem, rng)
        return search if self.cooling else toward_mean(search, problem, self.step, rng, "noise")

    def _with_restarts(self, problem: Problem, rng: Generator) -> Steps[str]:
        n, space, start = problem.n, problem.space, problem.x0
        separable = n > _FULL_BY_DEFAULT if self.separable is None else self.separable
        pairs = math.ceil((self.population or default_population(n)) / 2)
        samples, answer = count(1), None
        yield Recommendation(start)
        yield from sample([start], [0])
        for restart in count():
            covariance = DiagonalCovariance(n) if separable else FullCovariance(n)
            search = Evolution(start, self.step, covariance, pairs << min(restart, _DOUBLINGS))
            answer = yield from self._descend(problem, search, rng, samples, answer)
            if not self.restarts:
                break
            if space.bounded:
                start = problem.project(rng.uniform(space.lower, space.upper))
        return CONVERGED if search.width < self.step * _SETTLED else "The search has stalled."

    def _descend(
        self,
        problem: Problem,
        search: Evolution,
        rng: Generator,
        samples: Iterator[int],
        holder: Array | None,
    ) -> Steps[Array]:
        """Evolve until nothing more is to be had. `holder` is the answer until it is beaten."""
        noisy, space = problem.noisy, problem.space
        narrowest = self.step * (_CONVERGED_UNDER_NOISE if noisy else _CONVERGED)
        widest = min(self.step * _WIDEST_ON_A_PLATEAU, (space.upper - space.lower).max())
        means, answer, duels = RecentMean(_FORGETTING), search.mean, np.empty((2, 0))
        stall = _Stall(patience=120 + 15 * problem.n // search.pairs)
        while narrowest < search.width < self.step * _DIVERGED:
            drawn = search.draw(rng)
            points = problem.project(drawn)
            asked = points if holder is None or not noisy else np.vstack([points, holder, answer])
            column = yield from sample(asked, [generation := next(samples)])
            losses = fill_failures(column[: len(points)], problem)[:, 0]
            if not noisy and stall.follows(losses):
                break
            if not np.ptp(losses):
                search.step *= 2 if search.width < widest else 1
                continue
            search.learn(drawn, points, losses, by_size=noisy)
            if self.cooling is not None:
                spent = problem.progress(generation * len(asked))
                search.step *= min(self.step * self.cooling ** (spent**_LATE) / search.width, 1)
            search.mean = problem.project(search.mean)
            answer = problem.project(means.add(search.mean))
            if len(asked) > len(points):
                duels = np.hstack([duels[:, 1 - _DUEL :], column[len(points) :]])
                if duels.shape[1] == _DUEL and _first_is_worse(duels, problem):
                    holder = None
            if holder is None:
                yield Recommendation(answer)
        return answer if holder is None else holder


def _first_is_worse(duels: Array, problem: Problem) -> bool:
    return bool(worse_than_leader(fill_failures(duels, problem), _DUEL_LEVEL)[0])


class _Stall:
    """Tells when generations without noise have stopped getting better."""

    def __init__(self, patience: int) -> None:
        self._patience = patience
        self._level, self._stale = math.inf, 0

    def follows(self, losses: Array) -> bool:
        level = float(np.median(losses))
        self._level, self._stale = (
            (level, 0) if level < self._level else (self._level, self._stale + 1)
        )
        return self._stale > self._patience or 0 < float(np.ptp(losses)) < _TIE * abs(level)
