"""Direct search by probabilistic descent (survey section 3.2).

Gratton, Royer, Vicente and Zhang (2015), with the pairs of opposite directions that they find best.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_count
from dfo_tune.methods.base import MethodInfo, Steps
from dfo_tune.methods.direct.pattern import Pattern
from dfo_tune.methods.parts.local import LocalMethod
from dfo_tune.numerics.geometry.directions import free_direction, leaving_direction, maximal_set
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array


@dataclass(kw_only=True)
class ProbabilisticDescent(LocalMethod):
    """Poll a few random directions, and double or halve the step by the result.

    On a smooth function it needs evaluations in proportion to n, where a full poll needs n^2.

    Unlike Gratton and others, it also polls directions that leave a bound, and starts again in
    other units if the variables' scales prove uneven.

    Parameters
    ----------
    pairs : int, default=1
        The pairs of opposite directions in a poll. More keep more workers busy.
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.

    References
    ----------
    Gratton, Royer, Vicente and Zhang (2015), "Direct search based on probabilistic descent". Survey
    section 3.2. Also known as randomized direct search.
    """

    info = MethodInfo("probabilistic-descent", "randomized")

    pairs: int = 1

    def check(self) -> None:
        super().check()
        check_count("pairs", self.pairs)

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        return _RandomPoll(self.pairs, x, step, space, rng).descend(self.tolerance)


class _RandomPoll(Pattern):
    sufficient = True

    def __init__(self, pairs: int, x: Array, step: float, space: Space, rng: Generator) -> None:
        super().__init__(x, step, space, rng)
        self._pairs, self.patience = pairs, 1

    def directions(self) -> Array:
        place = self.centre.x, self.space.lower, self.space.upper
        drawn = [free_direction(*place, self.rng) for _ in range(self._pairs)]
        leaving = [leaving_direction(*place, self.rng) for _ in range(2 * self._pairs)]
        return np.array([each for each in (*maximal_set(np.array(drawn)), *leaving) if each.any()])
