"""The simplex method of Spendley, Hext and Himsworth (1962), in survey section 2.1.1."""

from dataclasses import dataclass

from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Steps, evaluate
from dfo_tune.methods.parts.descent import probe
from dfo_tune.methods.parts.local import LocalMethod, negligible
from dfo_tune.numerics.geometry.directions import regular_simplex
from dfo_tune.numerics.geometry.stencils import inward
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array


@dataclass(kw_only=True)
class Simplex(LocalMethod):
    """Roll a regular simplex downhill by reflecting one vertex at a time, and halve it when stuck.

    It never grows or changes shape, which makes it slow and steady. `NelderMead` does both.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last edge, as for `TrustRegion`.

    References
    ----------
    Spendley, Hext and Himsworth (1962), "Sequential application of simplex designs in optimisation
    and evolutionary operation". Survey section 2.1.1. Also known as the fixed-shape simplex method.
    """

    info = MethodInfo("simplex", "direct", max_variables=2000)
    revisits = True

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        n = len(x)
        patience = 1.65 * n + 0.05 * n**2  # Their fit to how long a vertex lasts on a slope.
        vertices = x + step * regular_simplex(n) * inward(x, space.lower, space.upper)
        while not negligible(step, vertices[0], self.tolerance):
            losses = yield from evaluate(vertices)
            age, newest = 0, None
            while age <= patience:
                order = losses.argsort(kind="stable")
                # Reflecting the newest vertex would only undo the last step.
                worst = order[-2] if order[-1] == newest and n > 1 else order[-1]
                centre = (vertices.sum(axis=0) - vertices[worst]) / n
                vertices[worst], loss = yield from probe(2 * centre - vertices[worst])
                age = 0 if loss < losses[order[0]] else age + 1
                losses[worst], newest = loss, worst
            vertices, step = (vertices + vertices[losses.argmin()]) / 2, step / 2
