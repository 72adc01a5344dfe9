"""Trust regions on quadratic models of the objective and the constraints (survey section 7)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Algorithm, MethodInfo, Problem, Steps
from dfo_tune.methods.base.endings import CONVERGED, DIVERGED
from dfo_tune.methods.constrained.compression import Place
from dfo_tune.methods.constrained.sqp_descent import SQPDescent
from dfo_tune.methods.constrained.sqp_region import SQPRegion
from dfo_tune.methods.parts.descent import diverged, probe
from dfo_tune.methods.parts.local import StepOptions, first_step
from dfo_tune.methods.parts.scales.rebalancing import better_units
from dfo_tune.problem.spaces.lattice import Lattice

_SECOND_LOOKS = (3.0, 1.3, 5.0, 0.5)  # In first steps. A new model can see past a ripple.
_GLANCE = 0.15  # Of such a look's first radius, its last.


@dataclass(kw_only=True)
class SQPTrustRegion(StepOptions, Algorithm):
    """Step to a quadratic model's minimum, within models of the measured constraints.

    Cheap constraints enter each step as they are, so every point meets them, equalities too. With
    measured ones, it ends when fresh and wider models lead to nothing better. Integers and
    categories are polled, and the real variables are searched again at each neighbour.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last radius, as for `TrustRegion`.

    Notes
    -----
    The constraints have quadratic models, where those of the paper and of CONDOR (Vanden Berghen
    and Bersini 2005) are linear.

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
        descent, step = SQPDescent(problem, self.region), first_step(self.step, problem.space)
        start = yield from descent.evaluator.working_start(step, rng)
        search = self._search_reals if problem.space.continuous else self._search_mixed
        x, _ = yield from search(problem, descent, start, step)
        return DIVERGED if diverged(x) else CONVERGED

    def _search_reals(
        self, problem: Problem, descent: SQPDescent, start: Place, step: float
    ) -> Steps[Place]:
        here, rank = (
            (yield from descent.persist(start, step, self.tolerance)),
            descent.evaluator.rank,
        )
        # Uneven scales can look like convergence.
        if not (self.region.curved or diverged(here[0])):
            better = yield from better_units(
                problem, (yield from probe(here[0])), step, descent.units
            )
            if better is not None:
                descent.units = better
                here = yield from descent.descend(here, step, self.tolerance)
        widths = list(_SECOND_LOOKS if descent.evaluator.m else ())
        while widths and not diverged(here[0]):
            width = step * widths.pop(0)
            there = yield from descent.descend(here, width, _GLANCE * width)
            if np.abs((there[0] - here[0]) / descent.units).max() > _GLANCE * width:
                there = yield from descent.descend(there, _GLANCE * width, self.tolerance)
                if rank(there[1]) < rank(here[1]):
                    here, widths = there, list(_SECOND_LOOKS)
        return here

    def _search_mixed(
        self, problem: Problem, descent: SQPDescent, start: Place, step: float
    ) -> Steps[Place]:
        """Move all variables while steps can change the discrete ones, and then those by polls."""
        finest = 1 / (2 * Lattice(problem.space).spans.max())
        yield from descent.descend(start, step, finest)
        found: Place | None = descent.evaluator.best()
        while found is not None:
            here = yield from descent.descend_reals(
                problem.space.snap(found[0]), _GLANCE * step, self.tolerance
            )
            found = yield from descent.extended_poll(here)
        return here
