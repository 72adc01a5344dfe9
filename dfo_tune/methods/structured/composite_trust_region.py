"""Trust regions for a convex outer function of a smooth vector (survey section 5.3.1)."""

from dataclasses import dataclass

from dfo_tune.methods.base import MethodInfo
from dfo_tune.methods.structured.vector_model import ModelSpec
from dfo_tune.methods.structured.vector_region import VectorMethod
from dfo_tune.problem.structure.outer import Outer


@dataclass(kw_only=True)
class CompositeTrustRegion(VectorMethod):
    """Model each component, and minimize the outer function of the models with its kinks intact.

    A maximum or a 1-norm is solved exactly, and any other outer function by Shor's r-algorithm.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last radius, as for `TrustRegion`.

    Notes
    -----
    The models of the paper, and of Garmanjani, Júdice and Vicente (2016), are planes. Here they are
    quadratics, which also converge quickly where fewer kinks meet than there are variables.

    References
    ----------
    Grapiglia, Yuan and Yuan (2016), "A derivative-free trust-region algorithm for composite
    nonsmooth optimization". Survey section 5.3.1.
    """

    info = MethodInfo(
        "composite-trust-region",
        "structured",
        max_variables=500,
        structures=("Composite", "Residuals"),
    )

    def spec(self, outer: Outer) -> ModelSpec:
        return ModelSpec(outer, quadratic=True)
