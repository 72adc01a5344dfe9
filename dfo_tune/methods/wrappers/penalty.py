"""Exact and quadratic penalties (survey sections 7.1.1 and 7.2)."""

from dataclasses import dataclass

from dfo_tune.checks import check_choice
from dfo_tune.methods.base import Steps
from dfo_tune.methods.direct.mads import MADS
from dfo_tune.methods.wrappers.merit_stages import MeritStages
from dfo_tune.methods.wrappers.wrapper import Wrapper, wrapper_info
from dfo_tune.types import Array

_FIRST_WEIGHT, _GROWTH = 2.0, {"exact": 2.0, "quadratic": 10.0}
_OFF = 0.1  # Of the step. A stage may miss an equality by less, whatever the weight.
_HEAVIEST = 1e12  # Past this, the loss would be lost in the rounding of the penalty.


@dataclass(kw_only=True)
class Penalty(Wrapper):
    """Add the violation to the loss, with a weight that grows until the minimum is feasible.

    Parameters
    ----------
    method : method object, optional
        What minimizes each stage, such as `CMAES()`, or under noise `SPSA()`. The default suits the
        problem.
    kind : {"exact", "quadratic"}
        The distance to the feasible set, which needs only a finite weight but makes a kink; or its
        square, which is smooth but needs an ever greater one.
    step, tolerance : float, optional
        The first steps of the first and the last stage, as for the radius of `TrustRegion`.

    Notes
    -----
    The paper has a sequence of smooth penalties, minimized by line searches. Only its rule is kept
    here: the weight grows whenever a stage ends infeasible. The default is an exact penalty around
    `MADS`, as in Liuzzi and Lucidi (2009) and Gratton and Vicente (2014).

    References
    ----------
    Liuzzi, Lucidi and Sciandrone (2010), "Sequential penalty derivative-free methods for nonlinear
    constrained optimization". Survey section 7.2.
    """

    info = wrapper_info("penalty")
    usual = MADS

    kind: str = "exact"

    def check(self) -> None:
        super().check()
        check_choice("kind", self.kind, _GROWTH)

    def rounds(self, stages: MeritStages) -> Steps[None]:
        power = 1 if self.kind == "exact" else 2
        weight = _FIRST_WEIGHT / stages.step ** (power - 1)

        def merit(losses: Array, rows: Array) -> Array:
            return losses + weight * stages.violation(rows) ** power

        while stages.going():
            yield from stages.minimize(merit)
            if not stages.feasible and stages.violation(stages.rows) > _OFF * stages.step:
                weight = min(_GROWTH[self.kind] * weight, _HEAVIEST)
