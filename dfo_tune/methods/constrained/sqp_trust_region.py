"""Trust regions on quadratic models of the objective and the constraints (survey section 7).

The line of CONDOR (Vanden Berghen and Bersini 2005), and of Tröltzsch (2016).
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.algorithm import Algorithm, Steps
from dfo_tune.methods.constrained.gauge import Gauge
from dfo_tune.methods.constrained.sqp_region import SQPRegion
from dfo_tune.methods.descent import diverged, probe
from dfo_tune.methods.local import CONVERGED, DIVERGED, StepOptions, first_step, negligible
from dfo_tune.methods.protocol import MethodInfo
from dfo_tune.methods.scaling import better_units
from dfo_tune.problem.problem import Problem


@dataclass(kw_only=True)
class SQPTrustRegion(StepOptions, Algorithm):
    """Step to a quadratic model's minimum, within models of the measured constraints.

    Cheap constraints enter each step as they are, so every point meets them, equalities too.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last radius, as for `TrustRegion`.
    """

    info = MethodInfo(
        "sqp-trust-region", "constrained", measured_constraints=True, max_variables=100
    )
    region: ClassVar[type[SQPRegion]] = SQPRegion

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        gauge, step = Gauge(problem), first_step(self.step, problem.space)
        x, reading = yield from gauge.footing(step, rng)
        first, units = step, np.ones(problem.n)
        while not negligible(step, x, self.tolerance):
            region = self.region(problem, gauge, x, reading, step)
            region.model.rescale(units)
            with suppress(np.linalg.LinAlgError):
                yield from region.open()
                while not negligible(region.resolution, region.model.x, self.tolerance):
                    yield from region.iterate()
                    if diverged(region.model.x):
                        return DIVERGED
            x, reading, step = region.model.x, region.model.taylor.values, region.radius / 2
            if not region.curved and (units == 1).all():  # Uneven scales can look like convergence.
                better = yield from better_units(problem, (yield from probe(x)), first, units)
                step, units = (step, units) if better is None else (first, better)
            elif negligible(region.resolution, x, self.tolerance):
                break
        return CONVERGED
