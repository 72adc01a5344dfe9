"""A trust region whose objective solves an inner problem inexactly (survey section 5.4).

Conn and Vicente (2012). The inner error must be of second order in the outer radius.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Algorithm, MethodInfo, Problem, Recommendation, Steps, evaluate
from dfo_tune.methods.base.endings import CONVERGED, DIVERGED
from dfo_tune.methods.model_based.trust_region import TrustRegion
from dfo_tune.methods.parts.descent import diverged
from dfo_tune.methods.parts.local import StepOptions, first_step, negligible
from dfo_tune.methods.parts.stages import solve_stage
from dfo_tune.problem.nested_space import NestedSpace
from dfo_tune.types import Array

_SHRINK = 0.03  # The share of its first radius at which a stage ends, and the next begins.
_FINEST = 1e-9  # Values in floating point place a smooth minimum no more closely.
_ROOM = 100.0  # The least ratio of an inner solve's first step to its last.


@dataclass(kw_only=True)
class Bilevel(StepOptions, Algorithm):
    """Run `TrustRegion` on both levels of an `InnerProblem`, the inner only as finely as needed.

    Each inner solve starts from that of the nearest x, so it follows one branch of local minima.

    Parameters
    ----------
    step : float, optional
        The first outer radius, as for `TrustRegion`.
    tolerance : float, default=1e-5
        The last outer radius. The inner one is about its square.

    References
    ----------
    Conn and Vicente (2012), "Bilevel derivative-free optimization and its application to robust
    optimization". Survey section 5.4.
    """

    info = MethodInfo("bilevel", "structured", max_variables=200, structures=("InnerProblem",))

    tolerance: float = 1e-5

    def default_budget(self, problem: Problem) -> int:
        assert isinstance(problem.space, NestedSpace)
        return 2000 * (problem.space.outer.n + 1) * (problem.space.inner.n + 1)

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        space = problem.space
        assert isinstance(space, NestedSpace)
        x, step = problem.x0[: space.outer.n], first_step(self.step, space.outer.space)
        follower = _Follower(space, rng)
        while not negligible(step, x, self.tolerance):
            last = max(_SHRINK * step, self.tolerance)
            follower.tighten(max(last**2, _FINEST))
            x, _ = yield from solve_stage(
                TrustRegion(), space.outer, follower.losses, x, step, last, rng
            )
            if diverged(x):
                return DIVERGED
            step = last
        return CONVERGED


class _Follower:
    """Solves the inner problem, and recommends the best pair at the present accuracy."""

    def __init__(self, space: NestedSpace, rng: Generator) -> None:
        self._space, self._rng = space, rng
        self._xs: list[Array] = []
        self._zs: list[Array] = []
        self._tolerance = self._least = math.inf

    def tighten(self, tolerance: float) -> None:
        self._tolerance, self._least = tolerance, math.inf

    def losses(self, xs: Array) -> Steps[Array]:
        """Give the outer function at each row, beside its inner solution."""
        losses = np.full(len(xs), math.inf)
        for i, x in enumerate(xs):
            if (z := (yield from self._respond(x))) is not None:
                losses[i] = (yield from evaluate(pair := self._space.join(x, z))).item()
                if losses[i] < self._least:
                    self._least = losses[i]
                    yield Recommendation(pair[0], losses[i], 0.0)
        return losses

    def _respond(self, x: Array) -> Steps[Array | None]:
        inner = self._space.inner
        z, step = inner.x0, first_step(None, inner.space)
        if self._xs:
            distances = np.linalg.norm(np.array(self._xs[::-1]) - x, axis=1)
            z = self._zs[-1 - distances.argmin()]
            if inner.space.continuous:
                step = min(step, max(distances.min(), _ROOM * self._tolerance))
        answer = partial(self._inner_losses, x)
        z, loss = yield from solve_stage(
            TrustRegion(), inner, answer, z, step, self._tolerance, self._rng
        )
        if loss == math.inf or diverged(z):
            return None
        self._xs.append(x)
        self._zs.append(z)
        return z

    def _inner_losses(self, x: Array, zs: Array) -> Steps[Array]:
        return evaluate(self._space.join(x, zs, lower_level=True))
