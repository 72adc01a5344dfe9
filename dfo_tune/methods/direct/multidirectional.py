"""Torczon's (1991) multidirectional search (survey sections 2.1.2 and 8.1)."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Steps, evaluate
from dfo_tune.methods.parts.local import LocalMethod, negligible
from dfo_tune.numerics.geometry.directions import regular_simplex
from dfo_tune.numerics.geometry.stencils import inward
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array


@dataclass(kw_only=True)
class Multidirectional(LocalMethod):
    """Reflect a whole simplex through its best vertex, then expand or contract it.

    Every step is a batch of n points, so it keeps n workers busy.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last edge, as for `TrustRegion`.

    References
    ----------
    Torczon (1991), "On the convergence of the multidirectional search algorithm". Survey section
    2.1.2. Also known as MDS.
    """

    info = MethodInfo("multidirectional", "direct", max_variables=2000)
    revisits = True

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        vertices = x + step * regular_simplex(len(x)) * inward(x, space.lower, space.upper)
        losses = yield from evaluate(vertices)
        while True:
            index = int(losses.argmin())
            best, least = vertices[index], losses[index]
            edges = np.delete(vertices, index, axis=0) - best
            best = space.clip(best)  # Its loss is that point's, and outside all is flat.
            if negligible(np.abs(edges).max(), best, self.tolerance):
                return
            factor, losses = -1.0, (yield from evaluate(best - edges))
            if losses.min() >= least:
                factor, losses = 0.5, (yield from evaluate(best + 0.5 * edges))
            elif (further := (yield from evaluate(best - 2 * edges))).min() < losses.min():
                factor, losses = -2.0, further
            vertices, losses = np.vstack([best, best + factor * edges]), np.append(least, losses)
