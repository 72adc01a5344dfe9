"""Trust regions with polynomial models (survey sections 2.2.2 and 2.2.4)."""

from dataclasses import dataclass
from functools import partial

from numpy.random import Generator

from dfo_tune.checks import check_choice
from dfo_tune.methods.base import MethodInfo, Problem, Steps
from dfo_tune.methods.model_based.region import ModelRegion, open_model
from dfo_tune.methods.parts.local import LocalMethod
from dfo_tune.numerics.surrogates import models
from dfo_tune.numerics.surrogates.local_model import LocalModel
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array

_MODELS: dict[str, type[LocalModel]] = {
    "least-change": models.LeastChangeModel,
    "minimum-norm": models.LeastNormModel,
    "quadratic": models.FullQuadraticModel,
    "regression": models.RegressionModel,
    "linear": models.LinearModel,
}


@dataclass(kw_only=True)
class TrustRegion(LocalMethod):
    """Fit a model to nearby points, and step to its minimum within a region of trust.

    Of all the methods, it needs the fewest evaluations of a smooth function without noise.

    Parameters
    ----------
    model : {"least-change", "minimum-norm", "quadratic", "regression", "linear"}
        The first two are quadratics through up to 6 n + 1 points, whose Hessian is nearest the
        last one or nearest zero. "quadratic" passes through (n + 1)(n + 2) / 2 points, and
        "regression" passes near more than that; both take at most 50 variables.
    step : float, optional
        The first radius, as a share of each variable's scale. The default is 0.1, or 0.35 where
        some parameters are discrete.
    tolerance : float, default=1e-8
        The radius at which the search has converged.

    Notes
    -----
    Unlike Powell's solvers (2002, 2006, 2009), this one begins with n + 1 points and lets the set
    grow, and its region takes the shape of the model's level sets.

    References
    ----------
    Powell (2009), "The BOBYQA algorithm for bound constrained optimization without derivatives".
    Survey section 2.2.4. It is a model-based method, of the kind of BOBYQA, NEWUOA and UOBYQA.

    Examples
    --------
    >>> from scipy.optimize import rosen
    >>> from dfo_tune import minimize
    >>> minimize(rosen, [-1.2, 1.0], method=TrustRegion(model="quadratic")).x.round(5)
    array([1., 1.])
    """

    info = MethodInfo("trust-region", "model_based", max_variables=500)
    learns_scales = True

    model: str = "least-change"

    def check(self) -> None:
        super().check()
        check_choice("model", self.model, _MODELS)

    def objection(self, problem: Problem) -> str | None:
        if self.model in ("quadratic", "regression") and problem.n > models.FULL_VARIABLES:
            limit = f"at most {models.FULL_VARIABLES} variables, not {problem.n:,}"
            return f"with model={self.model!r} takes {limit}"
        return super().objection(problem)

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        opening = partial(open_model, _MODELS[self.model], space=space)
        return ModelRegion.descend(opening, x, step, self.tolerance)
