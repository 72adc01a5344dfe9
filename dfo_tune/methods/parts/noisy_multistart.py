"""Multistart for a noisy local method that has bounds and no start (survey section 8.2).

Each descent begins where a screen leads. Once it stalls, it is compared with the best descent so
far on fresh samples. The winner then goes on for a time that grows with its wins, so a problem
with one minimum loses a falling share of its budget to restarts, and a plain bowl loses none.
"""

import math
from dataclasses import dataclass, replace
from itertools import count, islice
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Algorithm, Problem, Recommendation, Steps, sample
from dfo_tune.methods.base.nesting import InnerRun, map_points
from dfo_tune.methods.base.steps import Request
from dfo_tune.methods.parts.sampling import summarize
from dfo_tune.methods.parts.scaling import LossScale
from dfo_tune.methods.parts.screening import Screen
from dfo_tune.methods.parts.sections import section
from dfo_tune.problem.spaces.convex import ConvexSpace
from dfo_tune.types import Array

# These were chosen on the development problems of the benchmark "rugged", and on noisy bowls.
_MOST_VARIABLES = 20  # With more, a screen ends further from a bowl's minimum than a descent would.
_SCREEN_SHARE = 0.8  # A screen has up to this share of the budget,
_SMALLEST_SCREEN, _LARGEST_SCREEN = 5, 80  # and from 5 (n + 1) to 80 (n + 1) evaluations.
_FIRST_CHECK = 10  # A descent is checked after 10 (n + 1) evaluations, and whenever they double.
_LEADER_CHECK, _LEADER_PAUSE = 0.1, 120  # Then the leader is, every max(0.1 budget, 120).
_CHECK_SHARE, _FEWEST_PAIRS = 0.04, 6  # A check has max(0.04 evaluations, 6) samples of each point.
_SHRINK, _LEAST_UNIT = 0.25, 1 / 16  # A descent that loses ground starts again in smaller units.

_SURE = 2.0  # The standard errors of a mean by which one point must beat another.
_OPEN_BUDGET = 100  # A run with no budget is taken to last this long, or twice as long as it has.
FIRST_SAMPLE = 2**28  # Of the screens and the checks. No descent counts so far.


@dataclass(kw_only=True)
class Restarting(Algorithm):
    """A local method that finds its own starts, if it has noise, bounds and no start.

    One whose every loss counts turns `screens` off. One that needs bounds covers them by itself.
    """

    screens: ClassVar[bool] = True

    @property
    def adaptive(self) -> bool:
        """Whether it follows its own rules, and not a published or a given schedule."""
        return getattr(self, "schedule", "adaptive") == "adaptive"

    def finds_starts(self, problem: Problem) -> bool:
        """Say whether it would screen in a problem, if that had no start."""
        local = self.screens and self.adaptive and not self.info.needs_bounds
        box = problem.space.bounded and not isinstance(problem.space, ConvexSpace)
        affords = _SCREEN_SHARE * (problem.budget or math.inf) >= _SMALLEST_SCREEN * (problem.n + 1)
        few = problem.n <= _MOST_VARIABLES
        return local and box and problem.noisy and few and affords

    def launch(self, problem: Problem, rng: Generator) -> Steps[str]:
        if problem.starts or not self.finds_starts(problem):
            return super().launch(problem, rng)
        return _Multistart(self, problem, rng).run()


class _Search:
    """Steps that can be paused. `x` is their answer so far, and `ending` is set once they end."""

    def __init__(self, steps: Steps[str], x: Array, units: Array) -> None:
        self.run, self.x, self.units, self.ending = InnerRun(steps), x, units, ""


class _Multistart:
    def __init__(self, method: Algorithm, problem: Problem, rng: Generator) -> None:
        self._method, self._problem, self._rng = method, problem, rng
        self._samples, self._spent = count(FIRST_SAMPLE), 0

    def run(self) -> Steps[str]:
        best, wins = (yield from self._until_stall(leading=True)), 0
        cost = self._spent
        # A rival is worth starting only if as much again would be left for the winner.
        while self._spent + 2 * cost <= (self._problem.budget or math.inf):
            before = self._spent
            rival = yield from self._until_stall(leading=False)
            cost = self._spent - before
            won = yield from self._beats(rival.x, best.x, cost, self._budget)
            best, wins = (rival, 0) if won else (best, wins + 1)
            yield Recommendation(best.x)
            best = yield from self._go_on(best, wins * cost)
        return (yield from self._go_on(best, math.inf)).ending

    @property
    def _budget(self) -> int:
        return self._problem.budget or max(_OPEN_BUDGET, 2 * self._spent)

    def _until_stall(self, *, leading: bool) -> Steps[_Search]:
        """Screen, and descend until an interval has brought no sure gain."""
        problem, gradient = self._problem, self._problem.n + 1
        size = np.clip(_SCREEN_SHARE * self._budget / gradient, _SMALLEST_SCREEN, _LARGEST_SCREEN)
        screen = Screen(problem, self._samples, self._rng)
        screening = _Search(screen.run(size * gradient), problem.x0, screen.units)
        yield from self._advance(screening, math.inf, leading=leading)
        # A longer descent can afford wider steps, and may need them to allow for a rare cost.
        units = np.minimum(screen.units * max(self._budget / self._spent - 1, 1), 1)
        descent, interval = self._descent(screening.x, units), _FIRST_CHECK * gradient
        if screen.plain and leading:
            return (yield from self._go_on(descent, math.inf))
        while True:
            before, units = descent.x, descent.units
            yield from self._advance(descent, interval, leading=leading)
            if not descent.ending and (yield from self._beats(descent.x, before, interval)):
                interval *= 2
            elif np.all((descent := (yield from self._guarded(descent, before))).units == units):
                return descent

    def _go_on(self, descent: _Search, evaluations: float) -> Steps[_Search]:
        """Let the leader descend further, and see now and then that it has not lost ground."""
        end = self._spent + evaluations
        while not descent.ending and self._spent < end:
            before, interval = descent.x, max(_LEADER_CHECK * self._budget, _LEADER_PAUSE)
            yield from self._advance(descent, min(interval, end - self._spent))
            descent = yield from self._guarded(descent, before)
            yield Recommendation(descent.x)
        return descent

    def _guarded(self, descent: _Search, before: Array) -> Steps[_Search]:
        """Give a descent, or if it has lost ground, one with shorter steps from where it was."""
        if not (yield from self._beats(before, descent.x, 0, self._budget)):
            return descent
        least = _LEAST_UNIT if self._problem.space.continuous else 1.0
        return self._descent(before, np.maximum(_SHRINK * descent.units, least))

    def _descent(self, x: Array, units: Array) -> _Search:
        problem, n = replace(self._problem, starts=(x,)), len(x)
        if (units == 1).all():
            return _Search(self._method.run(problem, self._rng), x, units)
        problem, lift = section(problem, x, np.arange(n), units)
        return _Search(map_points(lift, self._method.run(problem, self._rng)), x, units)

    def _advance(self, search: _Search, evaluations: float, *, leading: bool = True) -> Steps[None]:
        """Go on for some evaluations. Only a leader's recommendations are passed on."""
        run, end = search.run, self._spent + evaluations
        for message in run:
            if isinstance(message, Request):
                run.reply = losses = yield message
                self._spent += losses.size
            elif isinstance(message, Recommendation):
                search.x = message.point
                if leading:
                    yield message
            if self._spent >= end:
                return
        search.ending = run.result

    def _beats(self, x: Array, other: Array, effort: float, stake: float = 0) -> Steps[bool]:
        """Say whether x is surely better, on samples in proportion to some evaluations.

        While it seems so, they double: once, or up to those for the `stake`. A few samples would
        miss a rare cost, for which the other point may have allowed.
        """
        population, losses = self._problem.n_samples, np.empty((2, 0))
        size = max(int(_CHECK_SHARE * effort), _FEWEST_PAIRS)
        most = int(min(max(_CHECK_SHARE * stake, 2 * size), population or math.inf))
        size = min(size, most)
        while True:
            more = yield from sample(
                [x, other], list(islice(self._samples, size - losses.shape[1]))
            )
            losses, self._spent = np.hstack([losses, more]), self._spent + more.size
            (new, old), error, *_ = summarize(LossScale()(losses), population)
            if not (better := bool(new < old - _SURE * error)) or size >= most:
                return better
            size = min(2 * size, most)
