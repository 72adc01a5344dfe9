"""Implicit filtering (survey section 2.3.2, algorithm 4)."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Steps
from dfo_tune.methods.parts.descent import probe
from dfo_tune.methods.parts.differences import central_differences, free_part
from dfo_tune.methods.parts.line_searches import backtrack
from dfo_tune.methods.parts.local import LocalMethod, negligible
from dfo_tune.numerics.gradients.quasi_newton import QuasiNewton
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array

_MEMORY = 100
_TRIALS = 3  # Kelley's limit on a line search, which a rough gradient does not repay.
_LONGEST = 10.0  # In stencil sizes; also Kelley's.


@dataclass(kw_only=True)
class ImplicitFiltering(LocalMethod):
    """Take quasi-Newton steps on central differences, which begin wide and shrink.

    Ripples that are narrower than the stencil do not trap it.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last size of the stencil, as for `TrustRegion`.

    Notes
    -----
    The test for a small gradient of Gilmore and Kelley (1995) and Kelley (2011) is left out, since
    it depends on the objective's units: only a stencil failure shrinks the stencil.

    References
    ----------
    Kelley (2011), "Implicit Filtering". Survey section 2.3.2. It is of the kind of imfil and IFFCO.
    """

    info = MethodInfo("implicit-filtering", "hybrid", max_variables=2000)
    learns_scales = True
    revisits = True

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        here, inverse, h = (yield from probe(x)), QuasiNewton(_MEMORY), step
        last: tuple[Array, Array] | None = None
        reach = _LONGEST * h
        while not negligible(h, here.x, self.tolerance):
            gradient, neighbour = yield from central_differences(here, h, space)
            free = free_part(gradient, here.x, space)
            if last:
                inverse.update(here.x - last[0], free * (gradient - last[1]))
            last = here.x, gradient
            if neighbour.loss >= here.loss:  # A stencil failure.
                h, last = h / 2, None
                continue
            move = free * inverse.step(free * gradient, reach)
            move *= reach / max(float(np.linalg.norm(move)), reach)
            found = yield from backtrack(here, gradient, move, space, _TRIALS)
            if found is None:
                inverse.clear()
            there = found if found and found.loss < neighbour.loss else neighbour
            here, reach = there, max(_LONGEST * h, 2 * float(np.linalg.norm(there.x - here.x)))
