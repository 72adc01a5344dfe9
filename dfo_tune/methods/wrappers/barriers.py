"""The extreme and the progressive barrier (survey section 7.2).

Audet and Dennis (2006, 2009).
"""

import math
from dataclasses import dataclass

import numpy as np

from dfo_tune.methods.base import Problem, Steps
from dfo_tune.methods.constrained.sqp_trust_region import SQPTrustRegion
from dfo_tune.methods.parts.responses import NO_EQUALITIES
from dfo_tune.methods.wrappers.merit_stages import Merit, MeritStages
from dfo_tune.methods.wrappers.wrapper import Wrapper, wrapper_info
from dfo_tune.types import Array

_FALL = 0.2  # Of the threshold in each round.


@dataclass(kw_only=True)
class ExtremeBarrier(Wrapper):
    """Count every infeasible point as failed, after first finding one that is not.

    It needs only a yes or a no, so it also suits hidden constraints, where the function fails.

    Parameters
    ----------
    method : method object, optional
        What minimizes each stage, such as `CMAES()`, or under noise `SPSA()`. The default suits the
        problem.
    step, tolerance : float, optional
        The first steps of the first and the last stage, as for the radius of `TrustRegion`.

    References
    ----------
    Audet and Dennis (2006), "Mesh adaptive direct search algorithms for constrained optimization".
    Survey section 7.2. Also known as the death penalty.
    """

    info = wrapper_info("extreme-barrier")
    usual = SQPTrustRegion

    def objection(self, problem: Problem) -> str | None:
        return NO_EQUALITIES if problem.n_equalities else super().objection(problem)

    def rounds(self, stages: MeritStages) -> Steps[None]:
        while stages.going():
            if (yield from stages.restore(0.0)):
                yield from stages.minimize(_barrier(stages, 0.0))


@dataclass(kw_only=True)
class ProgressiveBarrier(Wrapper):
    """Count points as failed past a threshold of violation, which falls to zero.

    It may start infeasible, and early on can cut across infeasible ground.

    Parameters
    ----------
    method : method object, optional
        What minimizes each stage, such as `CMAES()`, or under noise `SPSA()`. The default suits the
        problem.
    step, tolerance : float, optional
        The first steps of the first and the last stage, as for the radius of `TrustRegion`.

    References
    ----------
    Audet and Dennis (2009), "A progressive barrier for derivative-free nonlinear programming".
    Survey section 7.2. Also known as MADS-PB.
    """

    info = wrapper_info("progressive-barrier")
    usual = SQPTrustRegion

    def rounds(self, stages: MeritStages) -> Steps[None]:
        threshold = max(float(stages.violation(stages.rows)), stages.step)
        while stages.going():
            if (yield from stages.restore(threshold)):
                yield from stages.minimize(_barrier(stages, threshold))
                threshold = _FALL * min(threshold, stages.step)


def _barrier(stages: MeritStages, threshold: float) -> Merit:
    def merit(losses: Array, rows: Array) -> Array:
        return np.where(stages.violation(rows) <= threshold, losses, math.inf)

    return merit
