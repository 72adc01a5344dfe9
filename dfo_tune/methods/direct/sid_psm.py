"""Pattern search guided by simplex derivatives (survey sections 2.1.2 and 2.3).

Custódio and Vicente (2007), with the minimum-norm models of Custódio, Rocha and Vicente (2010).
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Steps
from dfo_tune.methods.direct.guided import GuidedPattern
from dfo_tune.methods.parts.local import LocalMethod
from dfo_tune.numerics.geometry.directions import maximal_set
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array

_MESH = 2.0**-10  # In steps. Any fixed share keeps the theory, and a small one spares the model.


@dataclass(kw_only=True)
class SIDPSM(LocalMethod):
    """Search with a model of past points, and poll the axes in the order that its slopes suggest.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.

    References
    ----------
    Custódio and Vicente (2007), "Using sampling and simplex derivatives in pattern search methods".
    Survey section 2.1.2. Also known as pattern search with simplex derivatives.
    """

    info = MethodInfo("sid-psm", "direct", max_variables=500)
    revisits = True

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        return _OrderedAxes(x, step, space, rng).descend(self.tolerance)


class _OrderedAxes(GuidedPattern):
    @property
    def spacing(self) -> float:
        return _MESH * self.step

    def directions(self) -> Array:
        return self.by_promise(maximal_set(np.eye(self.n)))
