"""Phases of optimality and of feasibility, for cheap constraints (survey section 7.1.1)."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Algorithm, MethodInfo, Problem, Steps
from dfo_tune.methods.base.endings import CONVERGED, DIVERGED
from dfo_tune.methods.constrained.linear_trust_region import LinearTrustRegion, descend_within
from dfo_tune.methods.constrained.polytope import Polytope
from dfo_tune.methods.parts.descent import Descent, diverged, probe
from dfo_tune.methods.parts.local import StepOptions, find_working_point, first_step, negligible

_ALLOWANCE = 3  # Times n + 1 points in an optimality phase, which need not be exact.
_BACKTRACKS = (1.0, 0.3)  # Of its step, each restored and tried.
_ACCURACY, _SHRINK = 0.05, 0.3  # Of the radius: a phase's tolerance; the next after a failure.


@dataclass(kw_only=True)
class InexactRestoration(StepOptions, Algorithm):
    """Descend along the constraints' tangent planes, then restore feasibility at no cost in calls.

    The function sees the tangent planes only of `Relaxable` constraints.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last radius, as for `TrustRegion`.

    Notes
    -----
    Unlike in the paper, a step is judged at its restored point, so no penalty weight is needed.

    References
    ----------
    Bueno, Friedlander, Martínez and Sobral (2013), "Inexact restoration method for derivative-free
    optimization with smooth constraints". Survey section 7.1.1.
    """

    info = MethodInfo("inexact-restoration", "constrained", max_variables=300, relaxes=True)

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        rules, radius = problem.constraints, first_step(self.step, problem.space)
        if problem.measurements is not None:
            rules = rules + problem.measurements.relaxed
        if not rules.only(
            lambda rule: not rule.linear
        ):  # The first phase is then the whole search.
            whole = LinearTrustRegion(step=self.step, tolerance=self.tolerance)
            return (yield from whole.run(replace(problem, constraints=rules), rng))
        if (best := (yield from probe(problem.x0))).loss == math.inf:
            working_start = yield from find_working_point(
                replace(problem, constraints=rules), best.x, radius, rng
            )
            best = yield from probe(working_start)
        while not negligible(radius, best.x, self.tolerance):
            tangents = Polytope(rules, best.x, np.ones(problem.n))
            tangents.confine(radius)
            phase = Descent(
                problem, best.x, descend_within(tangents, radius / 2, _ACCURACY * radius)
            )
            while not phase.over and phase.evaluations < _ALLOWANCE * (tangents.n + 1):
                yield from phase.advance()
            move, radius = phase.best.x - best.x, _SHRINK * radius
            for share in _BACKTRACKS:
                restored = rules.project(best.x + share * move)
                if (
                    rules.hold_at(restored)
                    and (new := (yield from probe(restored))).loss < best.loss
                ):
                    best, radius = new, max(radius, 2 * share * np.abs(move).max())
                    break
            if diverged(best.x):
                return DIVERGED
        return CONVERGED
