"""The extreme barrier around any method (survey section 7.2)."""

import math
from dataclasses import dataclass

import numpy as np

from dfo_tune.methods.base import Problem, Steps
from dfo_tune.methods.constrained.sqp_trust_region import SQPTrustRegion
from dfo_tune.methods.parts.responses import NO_EQUALITIES
from dfo_tune.methods.wrappers.merit_stages import MeritStages
from dfo_tune.methods.wrappers.wrapper import Wrapper, wrapper_info
from dfo_tune.types import Array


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

    Notes
    -----
    The barrier is the paper's, but the search is not its MADS: by default it is `SQPTrustRegion`,
    run in stages, with the barrier a small and shrinking margin inside the constraints. Give
    `method=MADS()` to poll instead.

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
        def merit(losses: Array, rows: Array) -> Array:
            return np.where(stages.violation(rows) <= 0, losses, math.inf)

        while stages.going():
            if (yield from stages.restore(0.0)):
                yield from stages.minimize(merit)
