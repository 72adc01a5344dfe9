"""Trust regions whose centres are all feasible (survey section 7.2)."""

from dataclasses import dataclass

import numpy as np

from dfo_tune.methods.base import MethodInfo, Problem
from dfo_tune.methods.constrained.sqp_region import SQPRegion
from dfo_tune.methods.constrained.sqp_trust_region import SQPTrustRegion
from dfo_tune.methods.parts.responses import NO_EQUALITIES
from dfo_tune.numerics.surrogates.scattered_model import Taylor
from dfo_tune.types import Array

_BENDS = (0.01, 1e6)  # The least and greatest margin at a distance of one.
_WIDEST = 0.5  # The greatest at the region's edge, in radii.
_TIGHTEN, _EASE = 4.0, 0.7  # Its factors after an infeasible and a feasible point.


class _InnerRegion(SQPRegion):
    _bend = 1.0

    def restricted(self, model: Taylor) -> Taylor:
        bends = 2 * min(self._bend * self.radius, _WIDEST) * np.linalg.norm(model.slopes, axis=1)
        bends[0] = 0
        inwards = bends[:, None, None] * np.eye(len(self.model.x))
        return super().restricted(model._replace(hessians=model.hessians + inwards))

    def accepts(self, response: Array) -> bool:
        """Until the centre is feasible, any point may take its place."""
        if self._evaluator.excess(self.model.taylor.values).any():
            return super().accepts(response)
        feasible = super().accepts(response) and not self._evaluator.excess(response).any()
        self._bend = np.clip(self._bend * (_EASE if feasible else _TIGHTEN), *_BENDS)
        return feasible


@dataclass(kw_only=True)
class InnerTrustRegion(SQPTrustRegion):
    """Step within a margin of the modelled constraints, and move only to feasible points.

    Far fewer of its evaluations break a measured constraint than those of `SQPTrustRegion`.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last radius, as for `TrustRegion`.

    Notes
    -----
    The paper's inner boundary path bends each modelled constraint inwards. Here the bend follows
    recent infeasible steps, as in CONORBIT (Regis and Wild 2017).

    References
    ----------
    Augustin and Marzouk (2014), "NOWPAC: a provably convergent derivative-free nonlinear optimizer
    with path-augmented constraints". Survey section 7.2. It is of the kind of NOWPAC.
    """

    info = MethodInfo(
        "inner-trust-region", "constrained", measured_constraints=True, max_variables=100
    )
    region = _InnerRegion

    def objection(self, problem: Problem) -> str | None:
        return NO_EQUALITIES if problem.n_equalities else super().objection(problem)
