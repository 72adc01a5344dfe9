"""A smooth method on ever less smoothed outer functions (survey section 5.3.2)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Algorithm, Method, MethodInfo, Problem, Steps, measure
from dfo_tune.methods.base.endings import CONVERGED, DIVERGED
from dfo_tune.methods.model_based.trust_region import TrustRegion
from dfo_tune.methods.parts.descent import diverged
from dfo_tune.methods.parts.local import StepOptions, find_working_point, first_step, negligible
from dfo_tune.methods.parts.stages import check_wrapped, solve_stage
from dfo_tune.problem.problem import Structure
from dfo_tune.problem.structure.outer import Outer, Polyhedral
from dfo_tune.types import Array

_SHRINK = 0.2  # Of the width and the step, from one stage to the next.
_ACCURACY = 0.01  # A stage's tolerance, as a share of its step.
_PAIRS = 16  # Of opposite shifts, over which an outer function of unknown form is averaged.


@dataclass(kw_only=True)
class Smoothing(StepOptions, Algorithm):
    """Round the outer function's kinks, minimize with a smooth method, and round them less.

    A maximum or a 1-norm is rounded by the logarithm of a sum of exponentials. Any other outer
    function is averaged over shifts of the vector, which splits each kink into many small ones.

    Parameters
    ----------
    method : method object, optional
        A local method for smooth objectives, such as `FDLBFGS()`. The default is `TrustRegion()`.
    step, tolerance : float, optional
        The first steps of the first and the last stage, as for the radius of `TrustRegion`.

    Notes
    -----
    It also follows Garmanjani, Júdice and Vicente (2016). The papers are given a smoothing
    function, which here is made from the outer function.

    References
    ----------
    Garmanjani and Vicente (2013), "Smoothing and worst-case complexity for direct-search methods in
    nonsmooth optimization". Survey section 5.3.2.
    """

    info = MethodInfo("smoothing", "structured", structures=("Composite", "Residuals"))

    method: Method | None = None

    def check(self) -> None:
        super().check()
        check_wrapped(self.info.name, self._inner())

    def objection(self, problem: Problem) -> str | None:
        plain = replace(problem, structure=Structure())
        return super().objection(problem) or self._inner().objection(plain)

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        x, step, outer = problem.x0, first_step(self.step, problem.space), problem.structure.outer
        if (yield from measure([x])).losses.item() == math.inf:
            x = yield from find_working_point(problem, x, step, rng)
        probes = problem.around(x, np.outer([step, -step], np.ones(problem.n) / problem.n**0.5))
        _, (centre, *near) = yield from measure([x, *probes])
        assert centre is not None
        assert outer is not None
        slope = max((np.abs(each - centre).max() for each in near if each is not None), default=0)
        slope, shifts = slope / step or 1.0, rng.standard_normal((_PAIRS, len(centre)))
        while not negligible(step, x, self.tolerance):
            answer = partial(_losses, partial(_smoothed, outer, slope * step, shifts))
            x, _ = yield from solve_stage(
                self._inner(), problem, answer, x, step, _ACCURACY * step, rng
            )
            if diverged(x):
                return DIVERGED
            step *= _SHRINK
        return CONVERGED

    def _inner(self) -> Method:
        return TrustRegion() if self.method is None else self.method


def _smoothed(outer: Outer, width: float, shifts: Array, vector: Array) -> float:
    if isinstance(outer, Polyhedral):
        return outer.smoothed(vector, width)
    return sum(map(outer, vector + width * np.vstack([shifts, -shifts]))) / (2 * len(shifts))


def _losses(smoothed: Callable[[Array], float], points: Array) -> Steps[Array]:
    _, vectors = yield from measure(points)
    return np.array([math.inf if each is None else smoothed(each) for each in vectors])
