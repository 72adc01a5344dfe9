"""The pattern search of Hooke and Jeeves (1961), in survey section 2.1.2."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Steps, evaluate
from dfo_tune.methods.direct.pattern import Pattern
from dfo_tune.methods.parts.descent import Point, probe
from dfo_tune.methods.parts.local import LocalMethod
from dfo_tune.numerics.geometry.directions import axis
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array


@dataclass(kw_only=True)
class HookeJeeves(LocalMethod):
    """Explore along each axis, then repeat the whole move and explore from there.

    The repeated move gathers speed along a valley that no axis follows.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.

    Notes
    -----
    The paper only shrinks the step. Here it also doubles after n + 1 successes in a row.

    References
    ----------
    Hooke and Jeeves (1961), "Direct search solution of numerical and statistical problems". Survey
    section 2.1.2. Also known as pattern search.
    """

    info = MethodInfo("hooke-jeeves", "direct")
    revisits = True

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        return _Explorer(x, step, space, rng).descend(self.tolerance)


class _Explorer(Pattern):
    def search(self) -> Steps[Point | None]:
        """Make the pattern move, and explore there even if the loss has risen."""
        if self.last_move is None:
            return None
        base = yield from probe(self.space.clip(self.centre.x + self.last_move))
        return (yield from self._explore(base))

    def poll(self) -> Steps[Point | None]:
        return self._explore(self.centre)

    def directions(self) -> Iterator[Array]:
        return (axis(self.n, 2 * i) for i in range(self.n))

    def _explore(self, here: Point) -> Steps[Point | None]:
        """Step along each axis in turn, either way, and keep every step that helps."""
        for direction in self.directions():
            pair = self.space.clip(here.x + np.outer([self.step, -self.step], direction))
            losses = yield from evaluate(pair, enough=here.loss)
            if losses[-1] < here.loss:
                here = Point(pair[len(losses) - 1], losses.item(-1))
        return here if here.loss < self.centre.loss else None
