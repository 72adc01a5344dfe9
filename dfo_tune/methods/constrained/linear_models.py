"""Trust regions on linear models of the loss and every constraint (survey section 7.2)."""

from dataclasses import dataclass

from dfo_tune.methods.base import MethodInfo
from dfo_tune.methods.constrained.sqp_region import SQPRegion
from dfo_tune.methods.constrained.sqp_trust_region import SQPTrustRegion


class _PlanarRegion(SQPRegion):
    curved = False


@dataclass(kw_only=True)
class LinearModels(SQPTrustRegion):
    """Fit planes to the loss and the constraints on n + 1 points, and step to their best point.

    It is quick where the answer lies at a vertex, and slow along a curved face.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last radius, as for `TrustRegion`.

    Notes
    -----
    Unlike COBYLA it keeps no simplex. It is `SQPTrustRegion` without curvature, on planes from a
    regression with a prior.

    References
    ----------
    Powell (1994), "A direct search optimization method that models the objective and constraint
    functions by linear interpolation". Survey section 7.2. It is a method of the kind of COBYLA.
    """

    info = MethodInfo(
        "linear-models", "constrained", measured_constraints=True, max_variables=100, relaxes=True
    )
    region = _PlanarRegion
