"""Local and global searches that share one front, and divide the budget by what they add to it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Problem, Steps
from dfo_tune.methods.base.endings import CONVERGED
from dfo_tune.methods.multiobjective.archive import MemberEvaluator, ParetoSearch, footholds
from dfo_tune.methods.multiobjective.coordinate_lines import CoordinateLines
from dfo_tune.methods.multiobjective.population import Population
from dfo_tune.methods.multiobjective.restarts import Restarts
from dfo_tune.methods.multiobjective.variation import breed_and_screen
from dfo_tune.methods.parts.local import first_step
from dfo_tune.numerics.surrogates import laplacian_kernel, radial
from dfo_tune.types import Array

_DESIGN = 30  # The fewest starts with which a run begins, where there are bounds to cover.
_HEAD_START = 4  # Times n + 1 evaluations, for the trust region. Its first models are costly.
_RESTART_RATE = 2e-5  # Of hypervolume for each evaluation. If the others add less, restarts lead.
_FIRST_RESTART = 50  # Times n + 1 evaluations. Sooner, a restart costs more than it finds.
# A front that is spread out early is soon dominated. So for this share of the budget a search also
# gains by lowering the least mean of the losses, which counts this many times the hypervolume.
_CONVERGING, _CONVERGENCE_WEIGHT = 0.6, 4.0
_EXACT_OBJECTIVES, _DIRECTIONS = 4, 1024  # Past so many, a hypervolume is estimated along rays.


@dataclass(kw_only=True)
class MultiobjectivePortfolio(ParetoSearch):
    """Share the budget among local and global searches, by what each adds to the front.

    They are the steps of `MultiobjectiveTrustRegion`, global line searches along the axes,
    evolutionary variation that a surrogate screens, and restarts. It makes for the front
    first, and spreads along it later, so give it the budget that you mean to spend.

    Parameters
    ----------
    step, tolerance : float, optional
        Each point's first and last radius, as for `TrustRegion`.

    Notes
    -----
    It divides the budget by probability matching, made deterministic.

    References
    ----------
    Thierens (2005), "An adaptive pursuit strategy for allocating operator probabilities". The
    portfolio is this library's own, and the survey leaves it out.
    """

    info = MethodInfo(
        "multiobjective-portfolio",
        "multiobjective",
        max_variables=100,
        several_objectives=True,
        only_fronts=True,
        measured_constraints=True,
    )

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        step, population = (
            first_step(self.step, problem.space),
            Population(MemberEvaluator(problem)),
        )
        starts = footholds(problem, step, rng)
        for batch in starts:
            yield from population.visit(batch, step)
            if any(population) and (population.n_visited >= _DESIGN or not problem.space.bounded):
                break

        def refine() -> Steps[bool]:
            if centre := population.loneliest(self.tolerance):
                yield from population.iterate(centre, rng)
            return centre is not None

        while all(member.violation for member in population):
            if not (yield from refine()):
                return CONVERGED
        lines = CoordinateLines(population, step, rng)
        vary = partial(breed_and_screen, population, step, rng)
        # Lines and restarts gain seldom and late, so they have larger shares and longer memories.
        searches = [
            _Search(refine, least_share=0.05, memory=30, credit=_HEAD_START * (problem.n + 1)),
            _Search(lines.advance, least_share=0.3, memory=60),
            _Search(partial(vary, radial.interpolate), least_share=0.08, memory=30),
            _Search(partial(vary, laplacian_kernel.interpolate), least_share=0.08, memory=30),
        ]
        restarts = _Search(
            Restarts(population, starts, step, rng).advance,
            least_share=0.1,
            memory=60,
            least_rate=_RESTART_RATE,
        )
        first_restart = _FIRST_RESTART * (problem.n + 1)
        last_converging = (
            _CONVERGING * (problem.budget or math.inf) / population.evaluator.n_samples
        )
        while True:
            if restarts not in searches and population.n_visited >= first_restart:
                searches.append(restarts)
            search = max(searches, key=lambda each: each.credit)
            before, visited = population.losses(), population.n_visited
            yield from search.advance()
            normalize, cost = population.normalization(), max(population.n_visited - visited, 1)
            converging = visited < last_converging
            old, new = (_quality(normalize(f), converging) for f in (before, population.losses()))
            search.record(max(new - old, 0.0), cost)
            _grant(searches, cost)
            population.thin()


@dataclass(eq=False)
class _Search:
    """One of a portfolio's searches, and its record.

    Attributes
    ----------
    least_share : float
        Of the evaluations, whatever it gains.
    memory : float
        The number of its own evaluations over which its gains are averaged.
    least_rate : float
        The gain for each evaluation that it is assumed to make, even if it has made none.
    credit : float
        The evaluations that it has been granted, less those that it has made.
    """

    advance: Callable[[], Steps[object]]
    least_share: float
    memory: float
    least_rate: float = 0.0
    credit: float = 0.0
    _gain: float = 0.0
    _cost: float = 0.0

    @property
    def rate(self) -> float:
        """Its recent gain for each evaluation."""
        return max(self._gain / self._cost if self._cost else 0.0, self.least_rate)

    def record(self, gain: float, cost: int) -> None:
        kept = math.exp(-cost / self.memory)
        self._gain, self._cost = kept * self._gain + gain, kept * self._cost + cost
        self.credit -= cost


def _grant(searches: list[_Search], evaluations: int) -> None:
    """Give each search its least share of some evaluations, and the rest in proportion to rates."""
    total = sum(each.rate for each in searches)
    spare = 1 - sum(each.least_share for each in searches)
    for each in searches:
        earned = each.rate / total if total else 1 / len(searches)
        each.credit += evaluations * (each.least_share + spare * earned)


def _quality(front: Array, converging: bool) -> float:
    """Give a normalized front's hypervolume, with a bonus while converging for its least mean."""
    import moocore  # Most runs never need it.

    reference = np.ones(front.shape[1])
    if len(reference) <= _EXACT_OBJECTIVES:
        volume = moocore.hypervolume(front, ref=reference)
    else:
        volume = moocore.hv_approx(front, ref=reference, nsamples=_DIRECTIONS)
    return float(volume - converging * _CONVERGENCE_WEIGHT * front.mean(axis=1).min())
