"""The stochastic three-points method with importance sampling (survey section 3.2)."""

import math
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Steps, evaluate
from dfo_tune.methods.parts.descent import Point, probe
from dfo_tune.methods.parts.local import LocalMethod, negligible
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array

_SIDES = np.array([1.0, -1.0])
_GROW, _SHRINK = 2.0, 0.25
_UNIFORM = 0.5  # The share of choices that go round in turn, as importance may be out of date.


@dataclass(kw_only=True)
class ThreePoints(LocalMethod):
    """Keep the best of a point and its two neighbours on a random axis.

    Each variable has its own step, and those that change the loss most are chosen most often. It
    suits many variables whose scales or effects differ widely.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.

    Notes
    -----
    The paper is given a Lipschitz constant for each partial derivative, which sets that variable's
    step and its chance of being chosen. Here the three points measure it as they go.

    References
    ----------
    Bibi and others (2020), "A stochastic derivative-free optimization method with importance
    sampling: theory and learning to control". Survey section 3.2. Also known as STP.
    """

    info = MethodInfo("three-points", "randomized")
    learns_scales = True
    revisits = True

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        here, n = (yield from probe(x)), len(x)
        steps, importance = np.full(n, step), np.zeros(n)
        turns = cycle(rng.permutation(n))
        while not negligible(steps.max(), here.x, self.tolerance):
            total = importance.sum()
            weighted = total > 0 and rng.random() > _UNIFORM
            i = rng.choice(n, p=importance / total) if weighted else next(turns)
            pair = np.array([here.x, here.x])
            pair[:, i] = np.clip(here.x[i] + steps[i] * _SIDES, space.lower[i], space.upper[i])
            losses = yield from evaluate(pair)
            # Near a minimum this is the Lipschitz constant, in units of the step.
            change = np.abs(losses[losses < math.inf] - here.loss).max(initial=0.0)
            factor = _GROW if losses.min() < here.loss else _SHRINK
            steps[i], importance[i] = max(factor * steps[i], self.tolerance), change * factor**2
            if losses.min() < here.loss:
                here = Point(pair[losses.argmin()], float(losses.min()))
