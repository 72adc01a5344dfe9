"""Multistart for a noisy local method that has bounds and no start (survey section 8.2).

Each descent begins where a screen leads. Once it stalls, it is compared with the best descent so
far on fresh samples. The winner then goes on for a time that grows with its wins, so a problem
with one minimum loses a falling share of its budget to restarts.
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
from dfo_tune.methods.parts.scales.opening import takes_units
from dfo_tune.methods.parts.scaling import power_of_two
from dfo_tune.methods.parts.screening import screen
from dfo_tune.methods.parts.sections import section
from dfo_tune.problem.spaces.convex import ConvexSpace
from dfo_tune.types import Array

# These were chosen on the development problems of the benchmark "rugged".
_SCREEN_SHARE, _LARGEST_SCREEN = 0.35, 30  # A screen has min(0.35 budget, 30 (n + 1)) evaluations,
_SMALLEST_SCREEN = 3  # and is left out if that is under 3 (n + 1).
_FIRST_CHECK = 10  # A descent is checked after 10 (n + 1) evaluations, and whenever they double.
_CHECK_SHARE, _FEWEST_PAIRS = 0.05, 6  # A check has max(0.05 evaluations, 6) samples of each point.
_USUAL_STEP, _LEAST_UNIT = 0.2, 1 / 16  # A variable's unit is its spread / 0.2, from 1/16 to 1.

_SURE = 2.0  # The standard errors of a mean by which one point must beat another.
_OPEN_BUDGET = 100  # A run with no budget is taken to last this long, or twice as long as it has.
_OWN_SAMPLES = 2**28  # The first that is used here. No descent counts so far.


@dataclass(kw_only=True)
class Restarting(Algorithm):
    """A local method that finds its own starts, if it has noise, bounds and no start.

    One whose every loss counts turns `screens` off. One that needs bounds covers them by itself.
    """

    screens: ClassVar[bool] = True

    def launch(self, problem: Problem, rng: Generator) -> Steps[str]:
        box = problem.space.bounded and not isinstance(problem.space, ConvexSpace)
        local = self.screens and not self.info.needs_bounds
        wanted = local and self.get_params().get("schedule", "adaptive") == "adaptive"
        if box and wanted and problem.noisy and not problem.starts and _screen_size(problem, 0):
            return _Multistart(self, problem, rng).run()
        return super().launch(problem, rng)


def _screen_size(problem: Problem, spent: int) -> int:
    budget, unit = problem.budget or max(_OPEN_BUDGET, 2 * spent), problem.n + 1
    size = int(min(_SCREEN_SHARE * budget, _LARGEST_SCREEN * unit))
    return size if size >= _SMALLEST_SCREEN * unit else 0


class _Descent:
    """Steps that can be paused. `x` is their answer so far, and `ending` is set once they end."""

    def __init__(self, steps: Steps[str], x: Array) -> None:
        self._run, self.x, self.spent, self.ending = InnerRun(steps), x, 0, ""

    def advance(self, evaluations: float, *, leading: bool = True) -> Steps[None]:
        """Go on for some evaluations, up to a recommendation. Only a leader's are passed on."""
        run, end = self._run, self.spent + evaluations
        for message in () if self.ending else run:
            if isinstance(message, Request):
                run.reply = losses = yield message
                self.spent += losses.size
            elif isinstance(message, Recommendation):
                self.x = message.point
                if leading:
                    yield message
                if self.spent >= end:
                    return
        self.ending = run.result


class _Multistart:
    def __init__(self, method: Algorithm, problem: Problem, rng: Generator) -> None:
        self._method, self._problem, self._rng = method, problem, rng
        self._samples = count(_OWN_SAMPLES)
        self._spent = 0  # In all but the descent that is under way.

    def run(self) -> Steps[str]:
        best, wins = (yield from self._until_stall(leading=True)), 0
        cost = self._spent
        # A rival is worth starting only if as much again would be left for the winner.
        while self._spent + 2 * cost <= (self._problem.budget or math.inf):
            rival = yield from self._until_stall(leading=False)
            won = yield from self._beats(rival.x, best.x, best.spent)
            best, wins = (rival, 0) if won else (best, wins + 1)
            yield Recommendation(best.x)
            yield from best.advance(wins * rival.spent)
            self._spent += wins * rival.spent * (not best.ending)
        yield from best.advance(math.inf)
        return best.ending

    def _until_stall(self, *, leading: bool) -> Steps[_Descent]:
        """Screen, and descend until an interval has brought no sure gain."""
        size, interval = (
            _screen_size(self._problem, self._spent),
            _FIRST_CHECK * (self._problem.n + 1),
        )
        descent = _Descent(self._screen_and_descend(size), self._problem.x0)
        yield from descent.advance(size, leading=leading)
        gains = True
        while gains:
            before = descent.x
            yield from descent.advance(interval, leading=leading)
            gains = not descent.ending and (yield from self._beats(descent.x, before, interval))
            interval *= 2
        self._spent += descent.spent
        return descent

    def _screen_and_descend(self, size: int) -> Steps[str]:
        problem, method, rng = self._problem, self._method, self._rng
        x, spread = yield from screen(problem, size, self._samples, rng)
        budget = problem.budget and max(problem.budget - self._spent - size, 1)
        problem = replace(problem, starts=(x,), budget=budget)
        if not (problem.space.continuous and takes_units(method)):
            return (yield from method.run(problem, rng))
        units = power_of_two((spread / _USUAL_STEP).clip(_LEAST_UNIT, 1))
        problem, lift = section(problem, x, np.arange(problem.n), units)
        return (yield from map_points(lift, method.run(problem, rng)))

    def _beats(self, x: Array, other: Array, effort: int) -> Steps[bool]:
        """Compare two points, on more samples the more evaluations are at stake."""
        size = max(int(_CHECK_SHARE * effort), _FEWEST_PAIRS)
        size = min(size, self._problem.n_samples or size)
        losses = yield from sample([x, other], list(islice(self._samples, size)))
        self._spent += losses.size
        (new, old), error, *_ = summarize(losses, self._problem.n_samples)
        return bool(new < old - _SURE * error)
