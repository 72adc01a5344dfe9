"""Adaptive cubic regularization without derivatives (survey section 2.3.3)."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Steps
from dfo_tune.methods.model_based.region import open_model
from dfo_tune.methods.parts.descent import Point, probe
from dfo_tune.methods.parts.local import LocalMethod, negligible
from dfo_tune.numerics.subproblems.quadratic import Quadratic, bounded_step, cubic_step, exact_step
from dfo_tune.numerics.surrogates.models import FULL_VARIABLES, FullQuadraticModel
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array

_POOR, _GOOD = 0.1, 0.9  # Shares of the expected decrease.
_RAISE, _LOWER = 4.0, 0.1  # Factors of the weight, after a poor and a good step.
_FIRST_WEIGHT = 1e-5  # A step as long as the interval is penalized by this share of its effect.
_INTERVAL = 0.1  # The next interval is at most this share of the last step.


@dataclass(kw_only=True)
class CubicRegularization(LocalMethod):
    """Minimize a finite-difference quadratic plus a cubic penalty on the step.

    It follows negative curvature, so it leaves a saddle. Each quadratic is one batch of about
    n^2 / 2 points, which suits many workers.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last interval of the differences, as for `TrustRegion`.

    Notes
    -----
    Cartis, Gould and Toint compare the difference interval with the step's length and with the
    gradient's. The second depends on the objective's units, and is left out.

    References
    ----------
    Cartis, Gould and Toint (2012), "On the oracle complexity of first-order and derivative-free
    algorithms for smooth nonconvex minimization". Survey section 2.3.3. Also known as ARC.
    """

    info = MethodInfo("cubic-regularization", "hybrid", max_variables=FULL_VARIABLES)

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        h, weight = step, 0.0
        while not negligible(h, x, self.tolerance):
            model = yield from open_model(FullQuadraticModel, x, h, space)
            weight = weight or _FIRST_WEIGHT * float(np.ptp(model.losses)) / h**3
            here = Point(model.x, model.loss)
            found, weight = yield from _improve(here, model.quadratic, weight, h, space)
            length = float(np.linalg.norm(found.x - x))
            x, h = found.x, min(h, _INTERVAL * max(length, h))


def _improve(
    here: Point, model: Quadratic, weight: float, h: float, space: Space
) -> Steps[tuple[Point, float]]:
    """Raise the weight until a step succeeds, or is too short for differences over `h`."""
    while weight:
        s = cubic_step(model, weight)
        if (length := float(np.linalg.norm(s))) < _INTERVAL * h:
            break
        if space.confined:  # The cubic's minimizer is also the quadratic's, in a ball of its size.
            room = space.lower - here.x, space.upper - here.x
            s = bounded_step(exact_step, model, length, np.eye(len(s)), *room)
        if (gain := -model(s) - weight * np.linalg.norm(s) ** 3 / 3) <= 0:
            break
        trial = yield from probe(space.clip(here.x + s))
        if (ratio := (here.loss - trial.loss) / gain) >= _POOR:
            return trial, weight * (_LOWER if ratio > _GOOD else 1.0)
        weight *= _RAISE
    return here, 0.0
