"""Trust regions by regression and replication (survey section 6.3).

As in Deng and Ferris (2006), points get more samples when the model needs them. Restarts are as in
Cartis, Fiala, Marteau and Roberts (2019).
"""

import math
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from itertools import count, islice

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Problem, Recommendation, Steps, sample
from dfo_tune.methods.base.nesting import InnerRun
from dfo_tune.methods.base.steps import Request
from dfo_tune.methods.model_based.region import SmoothRegion, open_model
from dfo_tune.methods.parts.sampled_search import ScheduledSearch
from dfo_tune.methods.parts.sampling import summarize
from dfo_tune.methods.stochastic.astro_df import ASTRODF
from dfo_tune.methods.stochastic.regression_region import RegressionRegion
from dfo_tune.methods.stochastic.replicated_interpolation import interpolate_means
from dfo_tune.methods.stochastic.supervision import until_setback
from dfo_tune.numerics.surrogates.models import LeastChangeModel
from dfo_tune.types import Array

_ROUGH = 3.0  # Once noise matters, an interpolant's curvature grows as its points close in.
_REPEATS, _LOUD = 3, 10.0  # A first stencil within 10 deviations of the start is not interpolated.
_REVIEW, _TRIALS = 20, 4  # After a restart: the steps between comparisons, and their samples.
_SPIKE = 5.0  # Times the spread of the recent losses: a rise that may be a rare cost.
_OPENING = 0.9  # The most that interpolation may take of the budget.
_SEEDED_RESOLUTION = 1e-2  # Of the first step. One sample's minimum is not worth more digits.


@dataclass(kw_only=True)
class NoisyTrustRegion(ScheduledSearch):
    """Interpolate until noise shows, then regress on an ellipsoid whose size the noise sets.

    It estimates the noise and the quadratic's misfit as it goes, and keeps the two in balance. Of
    all the methods, it needs the fewest evaluations of a noisy smooth function in few variables.

    Unlike the method of Deng and Ferris, it regresses on points anywhere near, discounts outliers
    and averages the last iterates. If the noise proves skewed, replicated differences look for the
    mean's minimizer. If it loses ground on common random numbers, `ASTRODF` goes on from its best
    answer. It restarts as Py-BOBYQA does.

    Parameters
    ----------
    step, tolerance : float, optional
        As for `StochasticDirectSearch`.
    schedule : {"adaptive", "theory"}
        "theory" is Deng and Ferris's method, which interpolates means of up to 60 samples.

    References
    ----------
    Deng and Ferris (2006), "Adaptation of the UOBYQA algorithm for noisy functions". Survey section
    6.3. It is a relative of noisy UOBYQA, and of Py-BOBYQA under noise.

    Examples
    --------
    >>> from dfo_tune import minimize
    >>> rng = np.random.default_rng(0)
    >>> def noisy(x):
    ...     return (x[0] - 1) ** 2 + (x[1] + 2) ** 2 + rng.normal(0, 0.1)
    >>> result = minimize(noisy, [0, 0], noise="random", max_evals=300, seed=0)
    >>> result.x.round(1), result.method
    (array([ 1., -2.]), 'noisy-trust-region')
    """

    info = MethodInfo("noisy-trust-region", "stochastic", noise=True, max_variables=30)

    def default_budget(self, problem: Problem) -> int:
        return 200 * (problem.n + 1)

    def search_by_theory(
        self, problem: Problem, x: Array, step: float, rng: Generator
    ) -> Steps[None]:
        return interpolate_means(problem, x, step, self.tolerance, rng)

    def search(self, problem: Problem, x: Array, step: float, rng: Generator) -> Steps[None]:
        steps = self._with_restarts(problem, x, step, rng)
        if problem.n_samples or problem.noise != "seeded":
            yield from steps
        elif setback := (yield from until_setback(steps, problem, x)):
            fallback = ASTRODF(tolerance=self.tolerance)
            yield from fallback.search(problem.bare(setback.x), setback.x, step, rng)

    def _with_restarts(
        self, problem: Problem, x: Array, step: float, rng: Generator
    ) -> Steps[None]:
        """Interpolate, regress, and restart for as long as that gains."""
        region = RegressionRegion(problem, x, step * np.eye(problem.n), rng)
        if problem.space.continuous:
            yield from self._interpolate(problem, region, self.step or step / 2)
        held, before = (yield from self._regress(problem, region, None)), None
        while held is not before:
            samples = region.samples
            region = RegressionRegion(problem, held, step * np.eye(problem.n), rng)
            region.samples, before = samples, held
            held = yield from self._regress(problem, region, held)

    def _regress(
        self, problem: Problem, region: RegressionRegion, held: Array | None
    ) -> Steps[Array]:
        """Iterate until converged. Give the answer, which is the one held if that is unbeaten."""
        with suppress(np.linalg.LinAlgError):
            yield from region.open()
            for k in count(1):
                yield from region.iterate()
                done = self.converged(region.radius, region.x)
                if held is not None and (done or k % _REVIEW == 0):
                    losses = yield from sample(
                        [held, region.x], list(islice(region.samples, _TRIALS))
                    )
                    (old, new), error, *_ = summarize(losses, problem.n_samples)
                    held = None if new < old - 2 * error and self._apart(held, region.x) else held
                yield Recommendation(region.answer if held is None else held)
                if done:
                    break
        return region.x if held is None else held

    def _apart(self, x: Array, y: Array) -> bool:
        return bool(np.abs(x - y).max() > math.sqrt(self.tolerance))

    def _interpolate(self, problem: Problem, region: RegressionRegion, step: float) -> Steps[None]:
        """Run `TrustRegion` on one sample, and leave its best point and its shape in a region."""
        seeded = problem.noise == "seeded" and problem.noisy
        tolerance = _SEEDED_RESOLUTION * step if seeded else self.tolerance

        def descend() -> Steps[None]:
            inner = SmoothRegion(
                (yield from open_model(LeastChangeModel, x, step, problem.space)), step
            )
            try:
                yield from inner.descend_while_smooth(tolerance, _ROUGH)
            finally:
                region.axes = inner.smooth_axes

        x, least, spent = region.x, math.inf, 0
        noise = (yield from _measure_noise(problem, x, step, seeded)) if problem.noisy else 0.0
        steps, recent = descend(), deque[float](maxlen=2 * problem.n + 2)
        for request in (run := InnerRun(steps)):
            if problem.progress(spent) >= _OPENING:
                break
            assert isinstance(request, Request)
            points = problem.project(np.array(list(request.points)))
            losses = yield from sample(points, [0])
            if not (noise or seeded) and problem.noisy:
                losses = yield from _without_spikes(points, losses, recent)
            if not seeded:  # One sample's slope would outweigh those of all the later ones.
                region.remember(points, losses[:, 0])
            if not spent and noise and _drowned(losses, noise):
                break
            if losses.min() < least:
                region.x, least = points[losses.argmin()], losses.min()
                yield Recommendation(region.x)
            if least == math.inf:
                break
            run.reply, spent = losses, spent + len(points)
        steps.close()


def _without_spikes(points: Array, losses: Array, recent: deque[float]) -> Steps[Array]:
    """Repeat the points whose losses lie far above the recent ones, and keep the lesser."""
    known = np.array([*recent, *losses[:, 0]])
    if len(known := known[known < math.inf]):
        least, middle = known.min(), np.median(known)
        if (high := (losses[:, 0] > middle + _SPIKE * (middle - least))).any():
            losses = losses.copy()
            losses[high] = np.minimum(losses[high], (yield from sample(points[high], [1])))
    recent.extend(losses[:, 0])
    return losses


def _drowned(losses: Array, noise: float) -> bool:
    """Say whether a first stencil differs too little from its centre to be interpolated."""
    return bool(losses[0] == math.inf or np.median(np.abs(losses - losses[0])) < _LOUD * noise)


def _measure_noise(problem: Problem, x: Array, step: float, seeded: bool) -> Steps[float]:
    """Give the deviation of a loss or, where seeds cancel some of that, of a difference.

    It is zero if two are equal. Any noise is then a rare event, which a repeat can undo.
    """
    points = problem.around(x, np.outer([0, step], np.ones(problem.n) / math.sqrt(problem.n)))
    losses = yield from sample(points if seeded else [x], range(_REPEATS))
    if losses.max() == math.inf:
        return 0.0
    values = losses[1] - losses[0] if seeded else losses[0]
    return 0.0 if len(np.unique(values)) < len(values) else float(values.std(ddof=1))
