"""The wedge trust-region method (survey section 2.2.4)."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Steps
from dfo_tune.methods.model_based.region import ModelRegion, open_model
from dfo_tune.methods.parts.local import LocalMethod
from dfo_tune.numerics.surrogates.local_model import LocalModel, Step
from dfo_tune.numerics.surrogates.models import LeastChangeModel
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array

_WIDTH = 0.2  # The wedge holds the points with less than this share of the best Lagrange value.
_TURNS = np.linspace(0, 1, 17)[:, None]  # Shares of the way from the model's step to that best.


@dataclass(kw_only=True)
class Wedge(LocalMethod):
    """Keep a quadratic model's points well placed by steering its steps, with no steps of repair.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last radius, as for `TrustRegion`.

    Notes
    -----
    The paper's wedge is a cone around the places where a new point would leave the set unpoised.
    Here it is where the Lagrange function of the point to be replaced is small.

    References
    ----------
    Marazzi and Nocedal (2002), "Wedge trust region methods for derivative free optimization".
    Survey section 2.2.4.
    """

    info = MethodInfo("wedge", "model_based", max_variables=500)

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        opening = partial(open_model, LeastChangeModel, space=space)
        return WedgeRegion.descend(opening, x, step, self.tolerance)


class WedgeRegion(ModelRegion):
    """A region whose step replaces any stray point, and stays out of that point's wedge."""

    model: LocalModel

    def iterate(self) -> Steps[None]:
        finest = self.radius <= self.resolution
        if (stray := self.stray()) is not None:
            yield from self.take(self._step_outside_wedge(stray), stray)
        elif (yield from self.try_step()) <= 0 and finest:
            self.refine()

    def _step_outside_wedge(self, stray: int) -> Step:
        """Turn the model's step until it leaves the wedge."""
        x = self.model.step(self.radius).x
        path = x + _TURNS * (self.model.substitute(stray, self.radius) - x)
        sizes = np.abs(self.model.lagrange(stray, path))
        return self.model.step_to(path[(sizes >= _WIDTH * sizes[-1]).argmax()])
