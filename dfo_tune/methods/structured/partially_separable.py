"""Trust regions for a sum of terms in few variables each (survey section 5.2).

Colson and Toint (2005).
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Problem, Steps
from dfo_tune.methods.parts.local import Descending
from dfo_tune.methods.structured.vector_region import MeasuringRegion, measure_or_retreat
from dfo_tune.numerics.geometry.stencils import axis_steps
from dfo_tune.numerics.surrogates.element_model import ElementModel, colours
from dfo_tune.types import Array

_LARGEST_ELEMENT = 100  # Each step costs the cube of this for every such term.


@dataclass(kw_only=True)
class PartiallySeparable(Descending):
    """Model each of the `Elements` in its own variables, and step on the sum of the models.

    One evaluation informs every model, so their number hardly depends on that of the variables.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last radius, as for `TrustRegion`. It bounds each variable's move.

    References
    ----------
    Colson and Toint (2005), "Optimizing partially separable functions without derivatives". Survey
    section 5.2. Also known as PSDFO.
    """

    info = MethodInfo("partially-separable", "structured", structures=("Elements",))
    learns_scales = True

    def objection(self, problem: Problem) -> str | None:
        if (size := _largest(problem)) > _LARGEST_ELEMENT:
            return f"takes elements of at most {_LARGEST_ELEMENT} variables, not {size:,}"
        return super().objection(problem)

    def default_budget(self, problem: Problem) -> int:
        return 1000 * max(_largest(problem), 1)

    def _steps(
        self, x: Array, step: float, units: Array, problem: Problem, rng: Generator
    ) -> Steps[None]:
        elements, bounds = problem.structure.elements, (problem.space.lower, problem.space.upper)
        colour = colours(elements, problem.n)
        groups = colour == np.arange(colour.max() + 1)[:, None]

        def opening(x: Array, step: float) -> Steps[ElementModel]:
            moves = np.vstack([0 * x, *(groups * side for side in axis_steps(x, step, *bounds))])
            points, _, vectors = yield from measure_or_retreat(x, problem.space.clip(x + moves))
            return ElementModel(elements, points, vectors, step, bounds, rng)

        return MeasuringRegion.descend(opening, x, step, self.tolerance)


def _largest(problem: Problem) -> int:
    return max(map(len, problem.structure.elements), default=0)
