"""Trust regions with radial basis functions (survey section 2.2.3)."""

from dataclasses import dataclass
from functools import partial

from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Steps
from dfo_tune.methods.model_based.region import ModelRegion, open_model
from dfo_tune.methods.parts.local import LocalMethod
from dfo_tune.numerics.surrogates.models import RadialModel
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array


@dataclass(kw_only=True)
class RBFTrustRegion(LocalMethod):
    """Step to the minimum of a cubic radial basis function through up to 6 n + 1 points.

    Unlike a quadratic, the model can bend differently in different places.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last radius, as for `TrustRegion`.

    Notes
    -----
    The paper chooses a poised subset of all past points at every step. Here the subset is updated
    one point at a time, and so is its factorization.

    References
    ----------
    Wild, Regis and Shoemaker (2008), "ORBIT: optimization by radial basis function interpolation in
    trust-regions". Survey section 2.2.3. It is of the kind of ORBIT.
    """

    info = MethodInfo("rbf-trust-region", "model_based", max_variables=500)

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        opening = partial(open_model, RadialModel, space=space)
        return ModelRegion.descend(opening, x, step, self.tolerance)
