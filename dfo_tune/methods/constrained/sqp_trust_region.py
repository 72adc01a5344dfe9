"""Trust regions on quadratic models of the objective and the constraints (survey section 7).

The line of CONDOR (Vanden Berghen and Bersini 2005), and of Tröltzsch (2016).
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Algorithm, MethodInfo, Problem, Steps
from dfo_tune.methods.base.endings import CONVERGED, DIVERGED
from dfo_tune.methods.constrained.sqp_region import SQPRegion
from dfo_tune.methods.parts.descent import diverged, probe
from dfo_tune.methods.parts.local import StepOptions, first_step, negligible
from dfo_tune.methods.parts.responses import ResponseEvaluator
from dfo_tune.methods.parts.scales.rebalancing import better_units
from dfo_tune.types import Array

_SECOND_LOOKS = (3.0, 1.3, 5.0, 0.5)  # In first steps. A new model can see past a ripple.
_GLANCE = 0.15  # Of such a look's first radius, its last.

_Place = tuple[Array, Array]  # A point, and its response.


@dataclass(kw_only=True)
class SQPTrustRegion(StepOptions, Algorithm):
    """Step to a quadratic model's minimum, within models of the measured constraints.

    Cheap constraints enter each step as they are, so every point meets them, equalities too. With
    measured ones, it ends when fresh and wider models lead to nothing better.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last radius, as for `TrustRegion`.

    References
    ----------
    Tröltzsch (2016), "A sequential quadratic programming algorithm for equality-constrained
    optimization without derivatives". Survey section 7. Also known as derivative-free sequential
    quadratic programming, of the kind of COBYQA and CONDOR.
    """

    info = MethodInfo(
        "sqp-trust-region", "constrained", measured_constraints=True, max_variables=100
    )
    region: ClassVar[type[SQPRegion]] = SQPRegion

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        evaluator, step = ResponseEvaluator(problem), first_step(self.step, problem.space)
        descend, units = partial(self._descend, problem, evaluator), np.ones(problem.n)
        here = yield from descend(
            (yield from evaluator.working_start(step, rng)), step, self.tolerance, units
        )
        # Uneven scales can look like convergence.
        if not (self.region.curved or diverged(here[0])):
            better = yield from better_units(problem, (yield from probe(here[0])), step, units)
            if better is not None:
                here = yield from descend(here, step, self.tolerance, units := better)
        widths = list(_SECOND_LOOKS if evaluator.m else ())
        while widths and not diverged(here[0]):
            width = step * widths.pop(0)
            there = yield from descend(here, width, _GLANCE * width, units)
            if np.abs(there[0] - here[0]).max() > _GLANCE * width:
                there = yield from descend(there, _GLANCE * width, self.tolerance, units)
                if evaluator.rank(there[1]) < evaluator.rank(here[1]):
                    here, widths = there, list(_SECOND_LOOKS)
        return DIVERGED if diverged(here[0]) else CONVERGED

    def _descend(
        self,
        problem: Problem,
        evaluator: ResponseEvaluator,
        start: _Place,
        step: float,
        last: float,
        units: Array,
    ) -> Steps[_Place]:
        """Iterate down to a last radius, opening a new model if rounding spoils one."""
        x, response = start
        while not (negligible(step, x, last) or diverged(x)):
            region = self.region(problem, evaluator, x, response, step)
            (model := region.model).rescale(units)
            with suppress(np.linalg.LinAlgError):
                yield from region.open()
                while not (negligible(region.resolution, model.x, last) or diverged(model.x)):
                    yield from region.iterate()
            x, response, step = model.x, model.taylor.values, min(region.resolution, step / 2)
        return x, response
