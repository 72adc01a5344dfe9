"""Batch means, which let a method that trusts a few samples minimize the mean of skewed noise.

A few samples usually miss a rare cost, and then show neither its mean nor its variance. So a small
share of the evaluations measures the noise's skewness, on many samples of two points. Where it is
large, each sample that the method asks for becomes the mean of a batch, which is nearly normal.
"""

import math
from collections import deque
from collections.abc import Callable
from itertools import count, islice
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Measured, Problem, Recommendation, Steps, sample
from dfo_tune.methods.base.endings import DIVERGED
from dfo_tune.methods.base.nesting import InnerRun
from dfo_tune.methods.base.steps import Request
from dfo_tune.methods.parts.sampling import known_means
from dfo_tune.numerics.gradients.estimates import sphere
from dfo_tune.types import Array

_FIRST_CHECK = 256.0  # Evaluations. The intervals between checks of the noise then double.
_SHARE_OF_INTERVAL, _SHARE_OF_RUN = 1 / 8, 1 / 40  # A check's samples, per evaluation; and all's.
_FEWEST = 16  # Samples, for a skewness.
_CONFIRMING = 1000  # Samples before a search may end. They miss 1 event in 200 once in 150 runs.
_CHECK_SAMPLES = 2**30  # The first sample of the checks. No search counts so far.
_SKEWED, _CHANCE = 2.0, 100.0  # A squared skewness counts above this, and above that per sample.
_BATCH = 1.5  # Times the squared skewness, which is about the samples for one rare event.
_STENCILS = 12  # A batch leaves the budget at least so many stencils.
_WIDEST = 2.5  # Times the first step: that of a new start under loud noise.
_REMEMBERED = 3  # Requests. The methods ask again only for what they have just had.
_ROUNDING = 1e-12  # Of the losses. A deviation below this is no noise.

Search = Callable[[Array, float], Steps[str]]  # From a start and a first step.
Screen = Callable[[Array, float], Array]


class _Skew(NamedTuple):
    """The batch that would make the noise nearly normal, and where to start again with it."""

    batch: int
    start: Array
    step: float


def in_batches(
    search: Search,
    problem: Problem,
    x: Array,
    step: float,
    rng: Generator,
    screen: Screen | None = None,
) -> Steps[str]:
    """Run a search on batch means. It may end only once many samples have shown no rare event.

    It starts again when the noise first proves skewed, since its steps have shrunk on false
    evidence. A `screen` gets the losses of two points and the range of the usual losses so far, and
    gives back the columns that count.
    """
    if problem.n_samples:
        return (yield from search(x, step))
    check = _NoiseCheck(problem, x, step, screen, rng.spawn(1)[0])
    inner = InnerRun(search(x, step))
    batch, spent, due, recent = 1, 0.0, _FIRST_CHECK, _RecentRequests()
    while True:
        if (message := next(inner, None)) is None:
            if inner.result == DIVERGED or not (skew := (yield from check.confirm(x))):
                return inner.result
            batch, inner = max(skew.batch, 2 * batch), InnerRun(search(skew.start, skew.step))
            continue
        if isinstance(message, Request):
            inner.reply = reply = yield from _batched(message, batch)
            losses = reply.losses if isinstance(reply, Measured) else reply
            spent += batch * losses.size * recent.share_of_new(message)
            check.note(losses)
        else:
            yield message
            x = message.point if isinstance(message, Recommendation) else x
        if spent >= due:
            skew, due = (yield from check.routine(x, spent)), 2 * spent
            if skew and batch == 1:
                inner = InnerRun(search(skew.start, skew.step))
            batch = max(batch, skew.batch if skew else 1)


def _batched(request: Request, batch: int) -> Steps[Array | Measured]:
    """Answer a request with means over batches of samples."""
    if batch == 1:
        reply: Array | Measured = yield request
        return reply
    samples = [batch * each + i for each in request.samples or [0] for i in range(batch)]
    if not request.vectors:
        losses = yield request._replace(samples=samples)
        return known_means(losses.reshape(-1, batch), None).reshape(len(losses), -1)
    points = np.repeat(list(request.points), batch, axis=0)
    losses, vectors = yield request._replace(points=points, samples=samples)
    means = known_means(losses.reshape(-1, batch), None)
    groups = (vectors[i : i + batch] for i in range(0, len(vectors), batch))
    known = ([each for each in group if each is not None] for group in groups)
    pairs = zip(known, means < math.inf, strict=True)
    return Measured(means, [np.mean(v, axis=0) if v and works else None for v, works in pairs])


class _RecentRequests:
    """Tells new evaluations from repeated ones, which cost nothing."""

    def __init__(self) -> None:
        self._asked: deque[set[tuple[bytes, range]]] = deque(maxlen=_REMEMBERED)

    def share_of_new(self, request: Request) -> float:
        points, samples = request.points, request.samples
        if not (isinstance(points, np.ndarray) and isinstance(samples, range)):
            return 1.0
        rows = {(point.tobytes(), samples) for point in points}
        share = len(rows.difference(*self._asked)) / len(points)
        self._asked.append(rows)
        return share


class _NoiseCheck:
    """Measures the skewness at the answer and a first step away, where rare events may differ."""

    def __init__(
        self, problem: Problem, start: Array, step: float, screen: Screen | None, rng: Generator
    ) -> None:
        self._problem, self._start, self._step = problem, start, step
        self._screen, self._rng = screen, rng
        self._samples, self._taken = count(_CHECK_SAMPLES), 0
        self._lowest, self._highest = math.inf, -math.inf

    def note(self, losses: Array) -> None:
        """Keep the range of the usual losses."""
        if losses.size > 2 and (usual := np.sort(losses, None).item(losses.size // 2)) < math.inf:
            self._lowest, self._highest = min(self._lowest, usual), max(self._highest, usual)

    def routine(self, x: Array, spent: float) -> Steps[_Skew | None]:
        """Take as many samples as the run can afford."""
        left = _SHARE_OF_RUN * (self._problem.budget or spent) - self._taken
        size = int(min(_SHARE_OF_INTERVAL * spent, left))
        return (yield from self._measure(x, size)) if size >= _FEWEST else None

    def confirm(self, x: Array) -> Steps[_Skew | None]:
        """Take ever more samples, until they are skewed or are enough to end on."""
        size, skew = 2 * _FEWEST, None
        while not skew and size < _CONFIRMING:
            skew, size = (yield from self._measure(x, size)), 2 * size
        return skew

    def _measure(self, x: Array, size: int) -> Steps[_Skew | None]:
        problem = self._problem
        sides = problem.project(x + np.outer([1, -1], self._step * sphere(self._rng, problem.n)))
        other = sides[np.linalg.norm(sides - x, axis=1).argmax()]
        losses = yield from sample([x, other], list(islice(self._samples, size)))
        self._taken += size
        losses = losses[:, (losses < math.inf).all(axis=0)]
        if losses.shape[1] < _FEWEST or not (unit := float(np.abs(losses).max())):
            return None
        self.note(losses)
        losses, covered = losses / unit, (self._highest - self._lowest) / unit
        losses = self._screen(losses, covered) if self._screen else losses
        gaps = losses[1:] - losses[0]  # Luck that a seed gives to both points does no harm.
        if not gaps.size or (deviation := float(gaps.std())) < _ROUNDING:
            return None
        squared = _squared_skewness(gaps if problem.noise == "seeded" else losses)
        if squared < max(_SKEWED, _CHANCE / gaps.size):
            return None
        most = (problem.budget or math.inf) / (_STENCILS * (2 * problem.n + 1))
        batch = max(math.ceil(min(_BATCH * squared, most)), 2)
        # Near a minimum, a gain grows as the square of the step.
        error, gain = deviation / math.sqrt(batch), abs(float(np.median(gaps)))
        step = self._step * min(math.sqrt(2 * error / (gain or _ROUNDING)), _WIDEST)
        # The usual losses have led the search so far. If the noise outweighs them, that is void.
        return _Skew(batch, x if covered > error else self._start, step)


def _squared_skewness(rows: Array) -> float:
    """Average it over some rows, in proportion to their variances."""
    residuals = rows - rows.mean(axis=1, keepdims=True)
    second, third = (residuals**2).mean(axis=1), (residuals**3).mean(axis=1)
    return float(np.square(third / np.maximum(second, _ROUNDING**2)).sum() / second.sum())
