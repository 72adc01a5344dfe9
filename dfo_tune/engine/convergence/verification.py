"""A method's run, whose claim to have converged is tested, and which goes on if that fails."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from dfo_tune.engine.convergence.answer import examine
from dfo_tune.methods.base import Method, Problem, Query, Recommendation, RunHistory, Strategy
from dfo_tune.methods.base.algorithm import Stepper
from dfo_tune.methods.base.endings import (
    DIVERGED,
    EXHAUSTED,
    NO_NEW_POINTS,
    STATIONARY,
    UNTESTED,
)
from dfo_tune.methods.base.evaluations import ParetoPoint, StoppingRule
from dfo_tune.methods.parts.scales.opening import Scaling, start, start_in, takes_units
from dfo_tune.methods.parts.scaling import power_of_two
from dfo_tune.problem.description import changed_options
from dfo_tune.problem.spaces.box import Box
from dfo_tune.types import Array

_SHORT = 1e-6  # A test that leads further than this, in the variables' scales, has found a way on.
_LESS_BROKEN = 0.99  # A descent that leaves more of the violation has been in vain.
_WIDTHS = 0.3, 0.1, 1.0, 3.0  # The deviations, in turn, of new starts from an infeasible end.
_UNEVEN = 1e2  # Variables whose sizes are off their units by this factor get new ones.
_IDLE_STARTS = 20  # In a row, that evaluate nothing, before the search ends.
_LARGEST_GRID = 1_000_000  # Points, past which a space is not searched for one that was missed.


class Verified(Strategy):
    """Runs a method, and ends with its claim only if the answer passes `examine`.

    If the test finds a way on, the same method starts again from there. If no point was feasible,
    it starts again from the least infeasible one, or from a random point once that is in vain.
    Where no probes find the scales, a new start has the variables' own sizes as units, if need be.
    """

    def __init__(self, method: Method, problem: Problem, rng: Generator) -> None:
        self._method, self._problem, self._rng = method, problem, rng
        self._search = start(method, problem, rng)
        self._test: Strategy | None = None
        self._claimed = problem.x0  # The answer before the test.
        self._units = np.ones(problem.n)
        self._violation, self._n_infeasible = math.inf, 0
        given = "tolerance" in changed_options(method)
        self._tolerance = float(method.get_params()["tolerance"]) if given else 0.0

    @property
    def keeps_deadline(self) -> bool:  # type: ignore[override]
        return self._search.keeps_deadline

    def propose(self, history: RunHistory) -> Query | None:
        for _ in range(2 * _IDLE_STARTS):
            if self.over:
                return None
            if (query := (self._test or self._search).propose(history)) or history.pending:
                return query
            if isinstance(self._search, Scaling):
                self._units = self._search.units
            if self._test is not None:
                self._judge(self._test.ending, history)
            elif (ending := self._ending_without_test(history)) is not None:
                self.ending = ending
                return None  # A larger budget may let the method go on.
            elif history.best is None:
                self._restart(self._way_to_feasibility(history), history)
            else:
                self._claimed, claim = history.best.point, self._search.ending
                steps = examine(self._problem, history, claim, self._tolerance, self._units)
                self._test = Stepper(steps, self._problem)
        self.over, self.ending = True, NO_NEW_POINTS
        return None

    def stopping_rule(self, query: Query, history: RunHistory) -> StoppingRule | None:
        return None if self._test else self._search.stopping_rule(query, history)

    def recommend(self, history: RunHistory) -> Recommendation | None:
        return None if self._test else self._search.recommend(history)

    def front(self, history: RunHistory) -> list[ParetoPoint] | None:
        return self._search.front(history)

    def minima(self, history: RunHistory) -> Sequence[Array] | None:
        return self._search.minima(history)

    def _ending_without_test(self, history: RunHistory) -> str | None:
        problem, ending = self._problem, self._search.ending
        if ending == EXHAUSTED:
            return ending if _is_exhausted(problem, history) else NO_NEW_POINTS
        if ending not in STATIONARY:
            return ending
        if problem.n_samples is None:
            return UNTESTED.format("no test holds under noise")
        if problem.outputs.objectives > 1:
            return UNTESTED.format("the answer is a Pareto front")
        if problem.structure.nested:
            return UNTESTED.format("the objective is known only through an inner search")
        return None

    def _judge(self, ending: str, history: RunHistory) -> None:
        assert history.best is not None
        x = history.best.point
        moved = np.abs(x - self._claimed) > np.maximum(_SHORT * self._units, self._tolerance)
        rescaled = self._units_at(x) != self._units
        if (moved | rescaled).any() and ending not in (*STATIONARY, DIVERGED):
            self._restart(x, history)
        else:
            self.over, self.ending = True, ending

    def _way_to_feasibility(self, history: RunHistory) -> Array:
        leader, before = history.leader(), self._violation
        x = leader.point if leader else self._problem.x0
        self._violation = leader.violation if leader else math.inf
        if self._violation < _LESS_BROKEN * before:
            return x
        width = _WIDTHS[self._n_infeasible % len(_WIDTHS)]
        self._n_infeasible += 1
        return self._problem.constraints.first_feasible(self._rng.normal(x, width * self._units))

    def _units_at(self, x: Array) -> Array:
        problem = self._problem
        if problem.guessed is None and isinstance(problem.space, Box) and takes_units(self._method):
            # One small variable may be a zero, so units shrink only all together.
            sizes = np.abs(x) / self._units
            factors = power_of_two(np.maximum(sizes, min(sizes.max(), 1) or 1))
            if np.abs(np.log(factors)).max() > math.log(_UNEVEN):
                return self._units * factors
        return self._units

    def _restart(self, x: Array, history: RunHistory) -> None:
        budget = int(history.remaining) if history.remaining < math.inf else None
        problem = replace(self._problem, starts=(x,), budget=budget)
        self._units, self._test = self._units_at(x), None
        begin = partial(start_in, self._units) if problem.guessed is None else start
        self._search = begin(self._method, problem, self._rng)


def _is_exhausted(problem: Problem, history: RunHistory) -> bool:
    """Say whether every feasible point has had every sample."""
    space = problem.space
    if space.size > _LARGEST_GRID or any(map(history.missing, history.scored)):
        return False
    unknown = (point for point in space.grid() if not history.knows(point))
    return not any(map(problem.constraints.hold_at, unknown))
