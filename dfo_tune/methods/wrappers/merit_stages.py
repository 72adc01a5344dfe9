"""The state of a wrapped search under constraints, from one stage to the next."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Algorithm, Problem, Recommendation, Steps
from dfo_tune.methods.base.nesting import InnerRun, batches_of
from dfo_tune.methods.base.steps import Request
from dfo_tune.methods.parts.descent import diverged
from dfo_tune.methods.parts.local import negligible
from dfo_tune.methods.parts.responses import ResponseEvaluator
from dfo_tune.methods.parts.stages import staged
from dfo_tune.types import Array

Merit = Callable[[Array, Array], Array]  # Of losses, and of rows along a last axis.

_PROBES, _SURVEYED = 8, 0.5  # Directions, and a distance, over which the slopes are first compared.
_ACCURACY, _SHRINK = 0.03, 0.2  # Of a round's step: its stages' tolerance, and the least next step.
_MARGIN = 0.1  # Of the step. Inequalities are met from inside, since outside is no answer.
_ALLOWANCE = 50  # Times n + 1 points in a stage.
_NOISY_ALLOWANCE, _GROWTH = 10, 1.15  # Times n + 1 evaluations; and its factor in each round.
_CHECKED = 0.2  # Of a noisy stage's evaluations, which measure where it ended.
_RELAPSE = 5.0  # Deviations of one sample. A stage that ends so far above the answer went astray.
_SAMPLES = 2**20  # Each noisy stage has so many of its own.


class MeritStages:
    """Runs a method on merit functions, each from where the last ended.

    A merit function sees the loss and the rows divided by their first slopes, so that all are
    distances and a multiplier is about one. Under noise, it sees them one sample at a time.

    Attributes
    ----------
    x, loss, rows
        The end of the last stage. The rows of inequalities include a margin.
    noise : ndarray
        The rows' deviations.
    """

    def __init__(
        self, problem: Problem, method: Algorithm, step: float, tolerance: float, rng: Generator
    ) -> None:
        self._problem, self._method, self._tolerance, self._rng = problem, method, tolerance, rng
        self._evaluator, self._stages = ResponseEvaluator(problem), count(1)
        self._noisy = problem.n_samples is None and method.info.noise
        self._allowance = (problem.n + 1.0) * (_NOISY_ALLOWANCE if self._noisy else _ALLOWANCE)
        self.step = self._first_step = step
        self.equal, self.noise = self._evaluator.equal, np.zeros(self._evaluator.m)
        self._caution, self._answered, self._answer_loss = self.noise, math.inf, math.inf
        self._start: Array | None = None  # Of the round.

    def open(self) -> Steps[None]:
        problem, evaluator = self._problem, self._evaluator
        self.x, self._response = yield from evaluator.working_start(self.step, self._rng)
        moves = self._rng.standard_normal((min(2 * problem.n, _PROBES), problem.n))
        moves *= _SURVEYED / math.sqrt(problem.n)
        responses = yield from evaluator.read(problem.project(self.x + moves))
        rises = np.abs(responses[responses[:, 0] < math.inf] - self._response)
        slopes = rises.max(axis=0, initial=0) * math.sqrt(problem.n) / (2 * _SURVEYED)
        self._scales = np.where(slopes > 0, slopes, 1.0)
        yield from self._review()

    @property
    def loss(self) -> float:
        return float(self._response[0] / self._scales[0])

    @property
    def rows(self) -> Array:
        return self._rows(self._response)

    @property
    def feasible(self) -> bool:
        """Whether x meets the constraints themselves, whatever the margins."""
        return not self._evaluator.excess(self._response).any()

    def violation(self, rows: Array) -> Array:
        """Give the distance by which some rows are broken."""
        return np.linalg.norm(np.where(self.equal, rows, rows.clip(0)), axis=-1)

    def going(self) -> bool:
        """Begin a round, whose step follows the last one's move, unless that is negligible."""
        if self._start is not None:
            moved = float(np.linalg.norm(self.x - self._start))
            least = self._first_step / 2 if self.noise.any() else _SHRINK * self.step
            self.step = min(max(moved / 2, least), self._first_step)
            self._allowance *= _GROWTH if self._noisy else 1
        self._start = self.x
        return not (negligible(self.step, self.x, self._tolerance) or diverged(self.x))

    def restore(self, threshold: float) -> Steps[bool]:
        """Lessen the violation to a threshold if need be, and say whether that was reached."""
        if self.violation(self.rows) > threshold:
            deeper = _MARGIN * self.step * ~self.equal  # Or else it would be met only in the limit.

            def merit(_: Array, rows: Array) -> Array:
                return np.where(
                    self.violation(rows) > threshold, self.violation(rows + deeper) ** 2, 0
                )

            yield from self.minimize(merit, goal=0.0)
        return bool(self.violation(self.rows) <= threshold)

    def minimize(self, merit: Merit, goal: float = -math.inf) -> Steps[None]:
        """Run a stage until it converges, has used its allowance, or has met a goal."""
        problem, offset = self._problem, _SAMPLES * next(self._stages) * self._noisy
        step = self.step if problem.space.continuous else self._first_step
        bare = replace(problem.bare(self.x), budget=math.ceil(self._allowance))
        inner = InnerRun(staged(self._method, step, _ACCURACY * step).run(bare, self._rng))
        least, spent = float(self._merits(merit, self._response)), 0
        while spent < self._allowance and least > goal and (message := next(inner, None)):
            if not isinstance(message, Request):
                self.x = message.point if isinstance(message, Recommendation) else self.x
                continue
            rows: list[Array] = []
            for points in batches_of(message):
                if message.samples is None:
                    responses = (yield from self._evaluator.read(points))[:, None]
                else:
                    samples = [offset + each for each in message.samples]
                    responses = yield from self._evaluator.draw(points, samples)
                rows.extend(merits := self._merits(merit, responses))
                spent += merits.size
                if not self._method.info.noise and merits.min() < least:
                    best, least = merits.argmin(), merits.min()
                    self.x, self._response = points[best], responses[best, 0]
                if message.enough is not None and merits.mean() < message.enough:
                    break
            inner.reply = np.array(rows)
        yield from self._review()

    def _review(self) -> Steps[None]:
        """Measure x afresh if need be, and recommend it unless it is less safe, or far worse."""
        evaluator, relapsed = self._evaluator, False
        if self._noisy:
            first = _SAMPLES * next(self._stages)
            size = math.ceil(_CHECKED * self._allowance)
            (draws,) = yield from evaluator.draw([self.x], range(first, first + size))
            if len(draws := draws[draws[:, 0] < math.inf]) < 2:
                return
            self._response, deviations = draws.mean(axis=0), draws.std(axis=0, ddof=1)[1:]
            self.noise = np.hypot(self.noise, deviations / self._scales[1:]) / math.sqrt(2)
            self._caution = evaluator.caution(self.noise, self.noise / math.sqrt(len(draws)))
            relapsed = self._response[0] > self._answer_loss + _RELAPSE * draws[:, 0].std(ddof=1)
        elif (
            self._method.info.noise
            and (new := (yield from evaluator.read([self.x]))[0])[0] < math.inf
        ):
            self._response = new
        rows = self._response[1:] / self._scales[1:] + self._caution / 2 * ~self.equal
        risk = float(self.violation(rows))
        as_good = risk == self._answered and not relapsed
        if risk < self._answered or as_good or self.equal.any():
            self._answered, self._answer_loss = risk, self._response[0]
            yield Recommendation(self.x)

    def _rows(self, responses: Array) -> Array:
        margins = self._caution if self.noise.any() else _MARGIN * self.step
        return responses[..., 1:] / self._scales[1:] + margins * ~self.equal

    def _merits(self, merit: Merit, responses: Array) -> Array:
        failed = responses[..., :1] == math.inf
        responses = np.where(failed, 0.0, responses)
        values = merit(responses[..., 0] / self._scales[0], self._rows(responses))
        return np.where(failed[..., 0], math.inf, values)
