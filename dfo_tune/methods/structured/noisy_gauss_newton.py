"""Gauss-Newton steps for a noisy vector, on models that are averaged (survey sections 5.1, 6.1)."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Algorithm, MethodInfo, Problem, Recommendation, Steps, measure
from dfo_tune.methods.base.endings import CONVERGED, DIVERGED
from dfo_tune.methods.parts.descent import Descent, diverged
from dfo_tune.methods.parts.local import StepOptions, find_working_point, first_step, negligible
from dfo_tune.methods.structured.mean_model import MeanModel
from dfo_tune.methods.structured.vector_model import ModelSpec
from dfo_tune.methods.structured.vector_region import VectorRegion, open_vector_model
from dfo_tune.problem.structure.outer import Outer
from dfo_tune.types import Array

_OPENING = 25  # Times n + 1 evaluations: the most that are spent as if there were no noise.
_CLOSED = 0.02  # Of the first step. A region this small has met the noise, or a minimum.
_FIRST_WIDTH = 0.3  # Of the first step.


@dataclass(kw_only=True)
class NoisyGaussNewton(StepOptions, Algorithm):
    """Begin as `Pounders` does. Once noise shows, average models on stencils that it sizes.

    The answer tends to the minimizer of the loss of the mean vector, for any outer function.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last radius, as for `TrustRegion`.

    References
    ----------
    The averaging of models is this library's own. `Pounders` cites its steps. Survey section 5.1.
    """

    info = MethodInfo(
        "noisy-gauss-newton",
        "structured",
        noise=True,
        max_variables=500,
        structures=("Residuals", "Composite"),
    )

    def default_budget(self, problem: Problem) -> int:
        return 200 * (problem.n + 1)

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        x, step, outer = problem.x0, first_step(self.step, problem.space), problem.structure.outer
        assert outer is not None
        yield Recommendation(x)
        if (yield from measure([x])).losses.item() == math.inf:
            x = yield from find_working_point(problem, x, step, rng)
        descent = Descent(problem, x, _interpolate(outer, x, step, problem))
        while not descent.over and descent.evaluations < _OPENING * (problem.n + 1):
            yield from descent.advance()
            yield Recommendation(descent.best.x)
        average = MeanModel(problem, outer, descent.best.x, _FIRST_WIDTH * step)
        while not (average.exact and negligible(average.moved, average.x, self.tolerance)):
            with suppress(np.linalg.LinAlgError):
                yield from average.iterate()
            if diverged(average.x):
                return DIVERGED
            yield Recommendation(average.x)
        return CONVERGED


def _interpolate(outer: Outer, x: Array, step: float, problem: Problem) -> Steps[None]:
    """Descend as if there were no noise, until the region closes in."""
    model = yield from open_vector_model(ModelSpec(outer, quadratic=True), x, step, problem.space)
    region = VectorRegion(model, step)
    with suppress(np.linalg.LinAlgError):
        while region.resolution > _CLOSED * step:
            yield from region.iterate()
