"""Coordinate search (survey section 2.1.2), as Fermi and Metropolis (1952) used it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Steps
from dfo_tune.methods.direct.pattern import Pattern
from dfo_tune.methods.parts.local import LocalMethod
from dfo_tune.numerics.geometry.directions import axis
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array


@dataclass(kw_only=True)
class CoordinateSearch(LocalMethod):
    """Change one variable at a time, in turn, and halve the step when no change helps.

    It suits variables that barely interact.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.

    Notes
    -----
    The paper only shrinks the step. Here it also doubles after n + 1 successes in a row.

    References
    ----------
    Fermi and Metropolis (1952), "Numerical solution of a minimum problem". Survey section 2.1.2.
    Also known as compass search.
    """

    info = MethodInfo("coordinate-search", "direct")
    revisits = True

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        return _Cycle(x, step, space, rng).descend(self.tolerance)


class _Cycle(Pattern):
    def directions(self) -> Iterator[Array]:
        """Go on from the variable after the one that last moved."""
        first = 0 if self.last_move is None else 2 * int(np.abs(self.last_move).argmax()) + 2
        return (axis(self.n, first + i) for i in range(2 * self.n))
