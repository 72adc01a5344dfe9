"""A quadratic model of each residual (survey section 5.1)."""

from dataclasses import dataclass

from dfo_tune.methods.base import MethodInfo
from dfo_tune.methods.structured.vector_model import ModelSpec
from dfo_tune.methods.structured.vector_region import VectorMethod
from dfo_tune.problem.structure.outer import Outer


@dataclass(kw_only=True)
class Pounders(VectorMethod):
    """Begin as `GaussNewton` does, and keep more points, which give the residuals' curvature.

    That matters where the residuals stay large, and in curved valleys.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last radius, as for `TrustRegion`.

    Notes
    -----
    POUNDERS, like Zhang, Conn and Scheinberg (2010), minimizes a quadratic made from the models.
    Here Newton's method goes on to the minimum of the models' own loss.

    References
    ----------
    Wild (2017), "POUNDERS in TAO: solving derivative-free nonlinear least-squares problems with
    POUNDERS". Survey section 5.1. It is a relative of DFBOLS.
    """

    info = MethodInfo("pounders", "structured", max_variables=500, structures=("Residuals",))

    def spec(self, outer: Outer) -> ModelSpec:
        return ModelSpec(outer, quadratic=True)
