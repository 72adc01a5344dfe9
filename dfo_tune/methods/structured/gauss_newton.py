"""Gauss-Newton steps on interpolated residuals (survey section 5.1)."""

from dataclasses import dataclass

from dfo_tune.methods.base import MethodInfo
from dfo_tune.methods.structured.vector_model import ModelSpec
from dfo_tune.methods.structured.vector_region import VectorMethod
from dfo_tune.problem.structure.outer import Outer


@dataclass(kw_only=True)
class GaussNewton(VectorMethod):
    """Fit a plane to each residual, and step to the least loss of the planes in a trust region.

    It needs only n + 1 points, and solves a linear fit with one more.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last radius, as for `TrustRegion`.

    Notes
    -----
    It follows DFO-GN, and the DFO-LS of Cartis, Fiala, Marteau and Roberts (2019). It adds to both
    a leap of up to 10,000 radii on the first planes, in case the residuals are linear, and a finish
    on central differences.

    References
    ----------
    Cartis and Roberts (2019), "A derivative-free Gauss-Newton method". Survey section 5.1. It is of
    the kind of DFO-GN and DFO-LS.
    """

    info = MethodInfo("gauss-newton", "structured", max_variables=1000, structures=("Residuals",))

    def spec(self, outer: Outer) -> ModelSpec:
        return ModelSpec(outer, quadratic=False)
