"""The discrete gradient method of Bagirov, Karasözen and Sezer (2008), in survey section 2.3.5."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Steps, evaluate
from dfo_tune.methods.hybrid.bundle import INTERVAL, descend_by_hull
from dfo_tune.methods.parts.descent import Point
from dfo_tune.methods.parts.local import LocalMethod
from dfo_tune.numerics.geometry.stencils import axis_steps
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array


@dataclass(kw_only=True)
class DiscreteGradient(LocalMethod):
    """Step against the shortest vector in a hull of discrete gradients, one for each failed step.

    A discrete gradient accounts exactly for its step's failure, so that step is not tried again.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.

    References
    ----------
    Bagirov, Karasözen and Sezer (2008), "Discrete gradient method: derivative-free method for
    nonsmooth optimization". Survey section 2.3.5. Also known as DGM.
    """

    info = MethodInfo("discrete-gradient", "hybrid", max_variables=500)

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        return descend_by_hull(partial(discrete_gradient, space), x, step, space, self.tolerance)


def discrete_gradient(
    space: Space, here: Point, there: Point, radius: float
) -> Steps[tuple[Array, Array]]:
    """Give a place and a vector g for which g.(there - here) is the rise between two points.

    Differences along a staircase from the second point give all entries but one, which is then
    solved for. If that point has failed, they give every entry at the first.
    """
    base = there if there.loss < math.inf else here
    chord = base.x - here.x
    solved = (np.arange(len(chord)) == np.abs(chord).argmax()) & chord.any()
    h = INTERVAL * radius if space.continuous else radius
    moves = axis_steps(base.x, h, space.lower, space.upper)[0]
    gradient = np.zeros_like(chord)
    if not solved.all():
        losses = yield from evaluate(base.x + np.diag(moves)[~solved].cumsum(axis=0))
        losses = np.append(base.loss, np.where(losses < math.inf, losses, base.loss))
        gradient[~solved] = np.diff(losses) / moves[~solved]
    gradient[solved] = (base.loss - here.loss - gradient.dot(chord)) / chord[solved]
    return base.x, gradient
