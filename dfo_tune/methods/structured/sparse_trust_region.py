"""Trust regions for an objective whose Hessian is sparse (survey section 5.2).

Colson and Toint (2002) where the pattern is known; Bandeira, Scheinberg and Vicente (2012) where it
is not.
"""

from dataclasses import dataclass

from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Problem, Steps
from dfo_tune.methods.model_based.region import ModelRegion, evaluate_or_retreat
from dfo_tune.methods.parts.local import Descending
from dfo_tune.numerics.geometry.stencils import quadratic_stencil
from dfo_tune.numerics.surrogates.local_model import Model
from dfo_tune.numerics.surrogates.sparse_models import OneNormModel, PatternModel
from dfo_tune.types import Array

_UNKNOWN_PATTERN = 30  # The most variables without one. Each step then solves a linear program.


@dataclass(kw_only=True)
class SparseTrustRegion(Descending):
    """Fit only the entries of a `SparseHessian`, or without one, a Hessian of least 1-norm.

    Either takes about as many points as the Hessian has entries that are not zero. Without a
    pattern it takes at most 30 variables.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last radius, as for `TrustRegion`.

    References
    ----------
    Bandeira, Scheinberg and Vicente (2012), "Computation of sparse low degree interpolating
    polynomials and their application to derivative-free optimization". Survey section 5.2.
    """

    info = MethodInfo("sparse-trust-region", "structured", max_variables=500)
    learns_scales = True

    def objection(self, problem: Problem) -> str | None:
        if problem.structure.pairs is None and problem.n > _UNKNOWN_PATTERN:
            limit = f"takes at most {_UNKNOWN_PATTERN} variables, not {problem.n:,}"
            return f"{limit}, unless minimize is given structure=SparseHessian(...)"
        return super().objection(problem)

    def _steps(
        self, x: Array, step: float, units: Array, problem: Problem, rng: Generator
    ) -> Steps[None]:
        space, pairs = problem.space, problem.structure.pairs

        def opening(x: Array, step: float) -> Steps[Model]:
            stencil = quadratic_stencil(x, step, problem.n + 1, space.lower, space.upper)
            points, losses = yield from evaluate_or_retreat(x, stencil)
            if pairs is None:
                return OneNormModel(points, losses, step, space.limits)
            return PatternModel(pairs, points, losses, step, space.limits)

        return ModelRegion.descend(opening, x, step, self.tolerance)
