"""Retrospective approximation, which runs a method without noise on ever larger samples.

Survey section 6.1; Chen and Schmeiser (2001); Pasupathy (2010).
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Algorithm, Problem, Recommendation, Steps, sample
from dfo_tune.methods.base.endings import DIVERGED
from dfo_tune.methods.base.nesting import InnerRun
from dfo_tune.methods.base.steps import Request
from dfo_tune.methods.parts.descent import Point, diverged
from dfo_tune.methods.parts.local import LocalMethod, first_step
from dfo_tune.methods.parts.noisy_multistart import Restarting
from dfo_tune.methods.parts.sampled_search import longest, stencil, vertex
from dfo_tune.methods.parts.sampling import IterateAverage, Means, distinct, known_means, summarize
from dfo_tune.methods.parts.skewed_noise import toward_mean
from dfo_tune.methods.parts.stages import staged
from dfo_tune.types import Array

_ALLOWANCE = 10  # Times n + 1 points, in one stage.
_TOLERANCE = 0.01  # The first stage's, as a share of its step.
_CHECKS = 4  # The fewest new samples on which a stage's gain is judged.
_SURE, _EXACT = 3.0, 1e9  # Gains, in standard errors, that are real and that are free of noise.
_LIKELY = 1.0  # The gain that is needed where the means are not smooth.
_WIDEN, _GROWTH = 2.0, 1.2  # Of a stencil and its sample, while its means are rough.
_EDGE = 0.99  # Of the step. A vertex so far out has been held back.
_STENCIL_VARIABLES = 2000  # A stencil holds 2 n points of n coordinates.


@dataclass(kw_only=True)
class Retrospective(LocalMethod, Restarting):
    """A local method that, under noise, runs on a growing sample."""

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        return retrospect(self, problem, rng) if problem.noisy else super().run(problem, rng)


def retrospect(method: Algorithm, problem: Problem, rng: Generator) -> Steps[str]:
    """Run a method for no noise on the means of ever larger samples."""
    step = first_step(method.get_params().get("step"), problem.space)
    yield Recommendation(problem.x0)
    stages = _stages(method, problem, rng, problem.x0, step)
    return (yield from stages if problem.n_samples else toward_mean(stages, problem, step, rng))


def _stages(
    method: Algorithm, problem: Problem, rng: Generator, x: Array, step: float
) -> Steps[str]:
    """Double the sample whenever a stage ends without a gain that new samples confirm.

    The tolerance falls as the root of the sample, as the error does. The first step falls as its
    fourth root, which keeps it above noise that the samples do not cancel.
    """
    size, allowance = 1, _ALLOWANCE * (problem.n + 1)
    rough = not problem.n_samples and problem.n <= _STENCIL_VARIABLES
    while size < (problem.n_samples or math.inf):
        inner = staged(method, step, _TOLERANCE * step / size**0.25)
        # Where the points share no luck, the best mean is mostly the luckiest.
        trusted = size == 1 or problem.noise == "seeded" or problem.folded
        found, _ = yield from _stage(inner, problem, x, size, allowance, rng, trusted)
        if diverged(found):
            return DIVERGED
        gain, error = 0.0, 0.0
        if (found != x).any():
            means = yield from _means([x, found], range(size, size + max(size, _CHECKS)))
            gain, error = means.values[0] - means.values[1], means.error
        if gain > _EXACT * error and not problem.n_samples:  # `toward_mean` checks this verdict.
            return (yield from _stage(method, problem, found, size, math.inf, rng))[1]
        x = found if gain >= (-_SURE if trusted else _LIKELY) * error else x
        yield Recommendation(x)
        if gain <= _SURE * error:
            size, step = 2 * size, step / 2**0.25
            if rough:
                x, step, size = yield from _widen(problem, x, step, size)
    return (yield from _stage(method, problem, x, problem.n_samples or 1, math.inf, rng))[1]


def _widen(problem: Problem, x: Array, step: float, size: int) -> Steps[tuple[Array, float, int]]:
    """Find a step and a sample at which the means differ enough for a method that trusts them.

    Meanwhile, parabolas through the means give as good a minimum as such a sample allows.
    """
    answer, mean, first = IterateAverage(problem), x, 0
    while True:
        means = yield from _means(points := stencil(problem, x, step), range(first, first + size))
        if not means.rough:
            return mean, step, size
        x = vertex(problem, points, means, step)
        yield Recommendation(mean := answer.add(x, means))
        if means.error >= distinct(means) or np.abs(x - points[0]).max() > _EDGE * step:
            step = longest(_WIDEN * step, x, problem)
        first, size = first + size, math.ceil(_GROWTH * size)


def _means(points: Array | list[Array], samples: range) -> Steps[Means]:
    """Give means in a unit in which their squares do not overflow."""
    losses = yield from sample(points, samples)
    return summarize(losses / (np.abs(losses[losses < math.inf]).max(initial=0) or 1.0), None)


def _stage(
    method: Algorithm,
    problem: Problem,
    x: Array,
    size: int,
    allowance: float,
    rng: Generator,
    trusted: bool = True,
) -> Steps[tuple[Array, str]]:
    """Minimize the mean of the first samples. Give the best point, and why the method ended.

    The best point so far is recommended if it is `trusted`.
    """
    plain = replace(problem, starts=(x,), noise="none", n_samples=1, budget=None)
    inner, best = InnerRun(method.run(plain, rng)), Point(x, math.inf)
    for request in inner:
        if isinstance(request, Request):
            points: list[Array] = []
            losses = yield Request(_noted(request.points, points), range(size), request.enough)
            values = known_means(losses, problem.n_samples)
            if values.min() < best.loss:
                best = Point(points[values.argmin()], values.min())
                if trusted:
                    yield Recommendation(best.x)
            inner.reply, allowance = values[:, None], allowance - len(values)
        if allowance <= 0 and best.loss < math.inf:
            return best.x, ""
    return best.x, inner.result


def _noted(wanted: Iterable[Array], taken: list[Array]) -> Iterator[Array]:
    for point in wanted:
        taken.append(point.copy())
        yield point
