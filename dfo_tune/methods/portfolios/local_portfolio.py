"""A portfolio of local methods, in which each hands its best point to the next when it stalls."""

import math
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Algorithm, MethodInfo, Problem, Steps
from dfo_tune.methods.base.endings import CONVERGED, DIVERGED
from dfo_tune.methods.constrained.box_complex import BoxComplex
from dfo_tune.methods.constrained.sqp_trust_region import SQPTrustRegion
from dfo_tune.methods.direct.mads import MADS
from dfo_tune.methods.hybrid.discrete_gradient import DiscreteGradient
from dfo_tune.methods.hybrid.fd_lbfgs import FDLBFGS
from dfo_tune.methods.model_based.region import SmoothRegion, open_model
from dfo_tune.methods.model_based.trust_region import TrustRegion
from dfo_tune.methods.parts.descent import Descent, diverged
from dfo_tune.methods.parts.local import LocalMethod, StepOptions, find_working_point, first_step
from dfo_tune.methods.randomized.random_trust_region import RandomTrustRegion
from dfo_tune.numerics.surrogates.models import LeastChangeModel
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array

_MODEL_VARIABLES = 20  # Past this, quasi-Newton steps need fewer evaluations than a model's.
_POLLED_VARIABLES = 100  # Past this, a poll and its model take too long to be worth a try.

# Budgets and spans are in units of n + 1 evaluations, the price of one gradient.
_MODEL_BUDGET = 1.5  # With less, a model in all the variables would barely be built.
_GRADIENT_BUDGET = 8  # From here on, quasi-Newton steps gain as much as costlier or cruder ones.
_LAP = 4  # Progress is compared between the last two laps and the two before them.
_SETTLING = 25  # Before this, a slow pace is normal.

_COLLAPSE = 1e-4  # A solver whose gain falls to this share has nothing more to give.
_CRAWL = 0.5  # One that keeps this share is creeping along a valley,
_LATE = 0.1  # if that is also less than this share of all its gain.
_ROUGH = 10.0  # At a kink, a model's curvature grows as the resolution falls; under noise, faster.
_HIDDEN_FAILURES, _HIDDEN_SHARE = (
    6,
    0.2,
)  # More failures than both are taken for a hidden constraint.
_SLIDING, _SLID = 10, 0.01  # The span of a slide along it, and its last share of the step.
_STILL = 100.0  # In tolerances: a solver that moves less is idle.
_IDLE_SOLVERS = 4  # In a row, each with a tenth of the last one's step, before the search ends.


@dataclass(kw_only=True)
class LocalPortfolio(StepOptions, Algorithm):
    """Begin with `TrustRegion`, and change method when that stalls.

    At a kink or in undeclared noise, `MADS` takes over; in a long curved valley, `FDLBFGS`. Those
    two and `DiscreteGradient` then take turns until none gains. With many variables or few
    evaluations, `FDLBFGS` or `RandomTrustRegion` begins. Where many points fail, `SQPTrustRegion`
    and `BoxComplex` follow the edge of that region.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.

    References
    ----------
    The combination is this library's own. Each member cites its paper. Survey section 2.
    """

    info = MethodInfo("local-portfolio", "hybrid")

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        x, space = problem.x0, problem.space
        step = longest = first_step(self.step, space)
        solvers, idle, wary = self._solvers(problem), 0, not BoxComplex.info.objection(problem)
        if _suits_a_model(problem):
            descent = Descent(problem, x, _trust_while_smooth(x, step, space, self.tolerance))
            yield from _run_until_stalled(descent, wary=wary)
            x = descent.best.x
            if wary and _at_hidden_constraint(descent):
                x, wary = (
                    (yield from self._follow_hidden_constraint(problem, x, longest, rng)),
                    False,
                )
            elif descent.returned:  # Differences can confirm that cheaply.
                idle = _IDLE_SOLVERS - 1
            elif descent.over:  # The objective is rough, so the poll goes first.
                solvers[:2] = solvers[1::-1]
            else:  # It has stalled on a smooth objective, as it does when all but converged.
                idle = _IDLE_SOLVERS - 2
        turns = cycle(solvers)
        while idle < _IDLE_SOLVERS and not diverged(x):
            solver = next(turns)
            # Short steps cannot leave a point that noise has flattered.
            first = longest if idle and isinstance(solver, MADS) else step
            descent = Descent(problem, x, solver.descend(x, first, space, rng))
            creeps = isinstance(solver, MADS | DiscreteGradient)  # The others stop when they stall.
            yield from _run_until_stalled(descent, wary=wary, creeps=creeps)
            moved, x = float(np.linalg.norm(descent.best.x - x)), descent.best.x
            if descent.best.loss == math.inf:
                x = yield from find_working_point(problem, x, longest, rng)
            elif wary and _at_hidden_constraint(descent):
                x, wary = (
                    (yield from self._follow_hidden_constraint(problem, x, longest, rng)),
                    False,
                )
            elif moved > _STILL * self.tolerance:
                idle, step = 0, min(10 * moved, longest)
            else:
                idle, step = idle + 1, max(step / 10, _STILL * self.tolerance)
        return DIVERGED if diverged(x) else CONVERGED

    def _follow_hidden_constraint(
        self, problem: Problem, x: Array, step: float, rng: Generator
    ) -> Steps[Array]:
        """Slide along a hidden constraint by a model, then into any corner by a complex."""
        sliding = SQPTrustRegion(step=step, tolerance=_SLID * step)
        if not sliding.objection(problem):
            descent = Descent(problem, x, sliding.run(problem.bare(x), rng))
            while not descent.over and descent.evaluations < _SLIDING * (problem.n + 1):
                yield from descent.advance()
            x = descent.best.x
        cornering = BoxComplex(step=step / 2, tolerance=self.tolerance)
        descent = Descent(problem, x, cornering.run(problem.bare(x), rng))
        yield from descent.finish()
        return descent.best.x

    def _solvers(self, problem: Problem) -> list[LocalMethod]:
        """Give the methods that take turns, with the one for a smooth objective first."""
        gradients, poll = FDLBFGS(tolerance=self.tolerance), MADS(tolerance=self.tolerance)
        few = _gradients(problem) < _GRADIENT_BUDGET
        subspaces = RandomTrustRegion(tolerance=self.tolerance)
        if _suits_a_model(problem) or (problem.n <= _POLLED_VARIABLES and not few):
            return [gradients, poll, DiscreteGradient(tolerance=self.tolerance)]
        if gradients.objection(problem) or few:
            return [subspaces]
        return [gradients, subspaces]


def _gradients(problem: Problem) -> float:
    """Give the budget in gradients."""
    return (problem.budget or math.inf) / (problem.n_samples or 1) / (problem.n + 1)


def _suits_a_model(problem: Problem) -> bool:
    if problem.n <= RandomTrustRegion.dimension:
        return True
    if TrustRegion.info.objection(problem) or _gradients(problem) < _MODEL_BUDGET:
        return False
    return problem.n <= _MODEL_VARIABLES or _gradients(problem) < _GRADIENT_BUDGET


def _trust_while_smooth(x: Array, step: float, space: Space, tolerance: float) -> Steps[bool]:
    """Run the trust region, and say whether it converged with no sign of roughness."""
    region = SmoothRegion((yield from open_model(LeastChangeModel, x, step, space)), step)
    return (yield from region.descend_while_smooth(tolerance, _ROUGH))


def _at_hidden_constraint(descent: Descent) -> bool:
    """Say whether so many points fail that the search must be at a hidden constraint."""
    many = descent.failures > max(_HIDDEN_FAILURES, _HIDDEN_SHARE * descent.evaluations)
    return many and descent.best.loss < math.inf


def _run_until_stalled(descent: Descent, *, wary: bool, creeps: bool = True) -> Steps[None]:
    """Run a descent until it ends, meets a wall if `wary`, or gains too little if it `creeps`."""
    unit = len(descent.best.x) + 1
    marks: list[float] = []  # The best loss after each lap.
    while not (descent.over or (wary and _at_hidden_constraint(descent))):
        yield from descent.advance()
        if not creeps or descent.evaluations < len(marks) * _LAP * unit:
            continue
        marks.append(descent.best.loss)
        if len(marks) >= 5:
            before, lately = marks[-5] - marks[-3], marks[-3] - marks[-1]
            late = descent.evaluations > _SETTLING * unit and lately < _LATE * (
                marks[0] - marks[-1]
            )
            if lately <= _COLLAPSE * before or (late and lately > _CRAWL * before):
                return
