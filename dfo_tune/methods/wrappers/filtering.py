"""The filter: points compete in loss and violation together (survey sections 7.1.1 and 7.2)."""

import math
from dataclasses import dataclass

import numpy as np

from dfo_tune.methods.base import Steps
from dfo_tune.methods.constrained.sqp_trust_region import SQPTrustRegion
from dfo_tune.methods.wrappers.merit_stages import MeritStages
from dfo_tune.methods.wrappers.wrapper import Wrapper, wrapper_info
from dfo_tune.types import Array

_ENVELOPE = 0.2  # To pass an entry without a lower loss, a point needs this share of its violation.


@dataclass(kw_only=True)
class Filter(Wrapper):
    """Forbid what an earlier stage's end dominates in both loss and violation.

    No weight trades one against the other.

    Parameters
    ----------
    method : method object, optional
        What minimizes each stage, such as `CMAES()`, or under noise `SPSA()`. The default suits the
        problem.
    step, tolerance : float, optional
        The first steps of the first and the last stage, as for the radius of `TrustRegion`.

    Notes
    -----
    The paper filters the points of a pattern search. Here the filter holds the ends of stages of
    any method, in the alternating phases of Gonzaga, Karas and Vanti (2004).

    References
    ----------
    Audet and Dennis (2004), "A pattern search filter method for nonlinear programming without
    derivatives". Survey section 7.2.
    """

    info = wrapper_info("filter")
    usual = SQPTrustRegion

    def rounds(self, stages: MeritStages) -> Steps[None]:
        entries = np.array([[-math.inf, max(stages.violation(stages.rows), stages.step)]])

        def merit(losses: Array, rows: Array) -> Array:
            pairs = np.stack([losses, stages.violation(rows)], axis=-1)[..., None, :]
            forbidden = (pairs[..., 0] >= entries[:, 0]) & (pairs[..., 1] > entries[:, 1])
            return np.where(forbidden.any(axis=-1), math.inf, losses)

        while stages.going():
            if (yield from stages.restore(entries[:, 1].min())):
                yield from stages.minimize(merit)
                if violation := float(stages.violation(stages.rows)):
                    entry = np.array([stages.loss - violation, _ENVELOPE * violation])
                    entries = np.vstack([entries[(entries < entry).any(axis=1)], entry])
