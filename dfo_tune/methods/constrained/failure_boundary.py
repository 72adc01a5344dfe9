"""A guess at a hidden constraint: the plane between points that worked and those that failed."""

import numpy as np

from dfo_tune.problem.constraints.projection import shortest_step
from dfo_tune.types import Array

_MEMORY = 8  # Points of each kind, for each variable.
_NEIGHBOURHOODS = 16 * 0.5 ** np.arange(5)  # In radii. The widest that a plane divides is used.
_FEWEST = 2  # One failure may be a stray.
_OFFSET = 100.0  # The cheapness of the plane's offset, beside its slope.
_BOLDNESS = 0.2  # Where the plane lies in the gap, from the good side.


class FailureBoundary:
    """Remembers the latest points of each kind."""

    def __init__(self, x: Array) -> None:
        self.good, self.bad = x[None], np.zeros((0, len(x)))

    def add(self, x: Array, *, failed: bool) -> None:
        kept = -_MEMORY * len(x)
        if failed:
            self.bad = np.vstack([self.bad, x])[kept:]
        else:
            self.good = np.vstack([self.good, x])[kept:]

    def wall(self, x: Array, axes: Array) -> tuple[Array, float] | None:
        """Give a unit row and a limit on its product with u, for the points x + axes @ u."""
        if len(self.bad) < _FEWEST:
            return None
        good, bad = (np.linalg.solve(axes, (each - x).T).T for each in ([*self.good, x], self.bad))
        for reach in _NEIGHBOURHOODS:
            good, bad = (each[np.linalg.norm(each, axis=1) <= reach] for each in (good, bad))
            if len(bad) < _FEWEST:
                return None
            sides = np.repeat([1.0, -1.0], [len(good), len(bad)])
            rows = np.column_stack([np.vstack([good, bad]), np.full(len(sides), _OFFSET)])
            if (plane := shortest_step(1e3 * sides[:, None] * rows, -np.abs(sides))) is not None:
                normal = plane[:-1] / np.linalg.norm(plane[:-1])
                last, first = good.dot(normal).max(), bad.dot(normal).min()
                return normal, last + _BOLDNESS * max(first - last, 0.0)
        return None
