"""Asynchronous parallel pattern search (survey section 2.1.2)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, count, islice
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Candidate, MethodInfo, Problem, Query, RunHistory, Strategy
from dfo_tune.methods.base.endings import CONVERGED, DIVERGED
from dfo_tune.methods.parts.descent import diverged
from dfo_tune.methods.parts.local import StepOptions, first_step, negligible, rounding, scatter
from dfo_tune.numerics.geometry.directions import axis
from dfo_tune.types import Array

_SCATTER_ROUNDS = 250  # Around a start that fails. A small discrete space has no more to offer.


@dataclass(kw_only=True)
class AsyncPatternSearch(StepOptions):
    """Poll the axes without waiting for results, and move as soon as any point proves better.

    Use it when evaluations differ much in time. With several workers, the run depends on which
    finishes first, so a seed does not repeat it.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.

    Notes
    -----
    It has the form of Kolda (2005). There a direction's step is halved when its point fails. Here
    that is done when the point is handed out, so that any number of workers find something to do.

    References
    ----------
    Hough, Kolda and Torczon (2001), "Asynchronous parallel pattern search for nonlinear
    optimization". Survey section 2.1.2. Also known as APPS. It is of the kind of APPSPACK and
    HOPSPACK.
    """

    info = MethodInfo("async-pattern-search", "direct")

    def asynchronous(self, n_workers: int) -> bool:
        return True

    def start(self, problem: Problem, rng: Generator) -> Strategy:
        return self.start_in(np.ones(problem.n), problem, rng)

    def start_in(self, units: Array, problem: Problem, rng: Generator) -> Strategy:
        step = first_step(self.step, problem.space)
        return _Run(problem.in_units(units), units, step, self.tolerance, rng)


class _Trial(NamedTuple):
    """A point, with the steps and the variable that a poll around it would begin with."""

    x: Array
    steps: Array
    first: int = 0


class _Run(Strategy):
    ending = CONVERGED

    def __init__(
        self, problem: Problem, units: Array, step: float, tolerance: float, rng: Generator
    ) -> None:
        self._problem, self._units, self._tolerance = problem, units, tolerance
        self._samples = range(problem.n_samples or 1)
        self._running: dict[Candidate, _Trial] = {}
        self._least, self._round = math.inf, rounding(problem.x0, problem.space, tolerance)
        start = _Trial(problem.x0, steps := np.full(problem.n, step))
        self._starts = iter([start, *(_Trial(x, steps) for x in problem.starts[1:])])
        # Until some point succeeds: one poll, and then points ever further away.
        rounds = islice(scatter(problem, start.x, step, rng), _SCATTER_ROUNDS)
        scattered = (_Trial(x, steps) for x in chain.from_iterable(rounds))
        self._trials: Iterator[_Trial] = chain(islice(self._polls(start), 2 * problem.n), scattered)

    def propose(self, history: RunHistory) -> Query | None:
        while not self.over:
            for candidate in list(self._running):
                if all(sample in candidate.losses for sample in self._samples):
                    self._judge(candidate, self._running.pop(candidate))
                for sample in self._samples:
                    if not candidate.asked(sample):
                        return Query(candidate, sample)
            if trial := next(self._starts, None) or next(self._trials, None):
                self._running.setdefault(history.candidate(trial.x * self._units), trial)
            elif self._running:
                break
            else:
                self.over = True
        return None

    def _judge(self, candidate: Candidate, trial: _Trial) -> None:
        """Move to a finished point if it is the best so far, however long ago it was asked."""
        loss = sum(candidate.losses[sample] / len(self._samples) for sample in self._samples)
        if loss < self._least:
            self._least, self._trials = loss, self._polls(trial)
            if diverged(trial.x):
                self.over, self.ending = True, DIVERGED

    def _polls(self, centre: _Trial) -> Iterator[_Trial]:
        """Give the points of ever finer polls around a centre. A success doubles its own step."""
        n, steps = self._problem.n, centre.steps.copy()
        for turn in count(centre.first):
            if negligible(steps.max(), centre.x, self._tolerance):
                return
            i = turn % n
            for direction in (axis(n, 2 * i), axis(n, 2 * i + 1)):
                point = self._problem.project(self._round(centre.x + steps[i] * direction))
                yield _Trial(point, steps * (1 + np.abs(direction)), i + 1)
            steps[i] = max(steps[i] / 2, self._tolerance)
