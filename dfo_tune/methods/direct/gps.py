"""Generalized pattern search (survey section 2.1.2).

Torczon (1997); with sufficient decrease, the generating set search of Kolda, Lewis and Torczon
(2003).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_choice
from dfo_tune.methods.base import MethodInfo, Steps
from dfo_tune.methods.direct.pattern import Pattern
from dfo_tune.methods.parts.descent import Point
from dfo_tune.methods.parts.local import LocalMethod
from dfo_tune.numerics.geometry.directions import maximal_set, minimal_set
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array


@dataclass(kw_only=True)
class GPS(LocalMethod):
    """Poll a fixed set of directions that span the space positively, on a mesh.

    Parameters
    ----------
    directions : {"maximal", "minimal"}
        Both ways along each axis, or n + 1 directions. Near a bound it is always the former.
    decrease : {"simple", "sufficient"}
        Accept any decrease, or only one in proportion to the squared step.
    poll : {"opportunistic", "full"}
        End a poll at its first success, or take the best of all its points.
    search : bool, default=True
        After a success, try twice that move before the next poll.
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.

    References
    ----------
    Torczon (1997), "On the convergence of pattern search algorithms". Survey section 2.1.2. Also
    known as generalized pattern search, or generating set search (GSS).
    """

    info = MethodInfo("gps", "direct", max_variables=2000)
    revisits = True

    directions: str = "maximal"
    decrease: str = "simple"
    poll: str = "opportunistic"
    search: bool = True

    def check(self) -> None:
        super().check()
        check_choice("directions", self.directions, ["maximal", "minimal"])
        check_choice("decrease", self.decrease, ["simple", "sufficient"])
        check_choice("poll", self.poll, ["opportunistic", "full"])

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        return _Mesh(self, x, step, space, rng).descend(self.tolerance)


class _Mesh(Pattern):
    def __init__(self, options: GPS, x: Array, step: float, space: Space, rng: Generator) -> None:
        super().__init__(x, step, space, rng)
        self.opportunistic = options.poll == "opportunistic"
        self.sufficient = options.decrease == "sufficient"
        self._searches, self._axes = options.search, maximal_set(np.eye(self.n))
        self._usual = minimal_set(np.eye(self.n)) if options.directions == "minimal" else self._axes
        self._first = 0

    def search(self) -> Steps[Point | None]:
        if not self._searches or self.last_move is None:
            return None
        return (yield from self.attempt([self.centre.x + 2 * self.last_move]))

    def directions(self) -> Iterator[Array]:
        """Go on from the direction after the last one tried, so that each has its turn."""
        room = np.minimum(self.centre.x - self.space.lower, self.space.upper - self.centre.x)
        rows = self._usual if room.min() >= self.step else self._axes
        if self.last_move is not None:
            self._first = int(rows.dot(self.last_move).argmax()) + 1
        return (rows[(self._first + i) % len(rows)] for i in range(len(rows)))
