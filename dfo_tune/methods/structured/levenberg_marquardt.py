"""The Levenberg-Marquardt method on implicit filtering's stencil (survey section 5.1)."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Problem, Steps, measure
from dfo_tune.methods.model_based.region import GOOD
from dfo_tune.methods.parts.local import Descending, negligible
from dfo_tune.methods.structured.outer_steps import outer_step
from dfo_tune.methods.structured.vector_stencil import VectorStencil
from dfo_tune.numerics.surrogates.vector_quadratic import VectorQuadratic
from dfo_tune.types import Array

_FIRST_RADIUS = 10.0  # In first steps.
_SHRINK = 0.25  # Of the radius after a step that fails, and of a stencil whose steps all have.
_SHORTEST = 0.01  # In widths. A wide stencil's slopes say little of shorter steps.


@dataclass(kw_only=True)
class LevenbergMarquardt(Descending):
    """Difference the residuals on a stencil as wide as the last step, and take a damped step.

    The stencil's 2 n points can all run at once, and it steps over ripples while it is wide.
    Where the residuals can reach zero, convergence is superlinear.

    Parameters
    ----------
    step, tolerance : float, optional
        The stencil's first and last width, as for the radius of `TrustRegion`.

    Notes
    -----
    The damping is set by a radius, as in Moré (1978).

    References
    ----------
    Kelley (2003), "Implicit filtering and nonlinear least squares problems". Survey section 5.1.
    Also known as damped least squares.
    """

    info = MethodInfo(
        "levenberg-marquardt", "structured", max_variables=1000, structures=("Residuals",)
    )
    learns_scales = True

    def _steps(
        self, x: Array, step: float, units: Array, problem: Problem, rng: Generator
    ) -> Steps[None]:
        outer, width, radius = problem.structure.outer, step, _FIRST_RADIUS * step
        (loss,), (vector,) = yield from measure([x])
        assert outer is not None
        while vector is not None and not negligible(width, x, self.tolerance):
            stencil = VectorStencil(x, width * np.eye(problem.n), problem.space)
            slopes = stencil.fit(vector, (yield from measure(stencil.points))).jacobian
            planes, unit = VectorQuadratic.linear(vector, slopes), stencil.axes.max()
            width, radius = _SHRINK * unit, max(radius, unit)
            with suppress(np.linalg.LinAlgError):
                while radius > _SHORTEST * unit:
                    with np.errstate(over="ignore", invalid="ignore"):
                        s = outer_step(outer, planes, stencil.reach(radius / unit))
                    if (gain := loss - outer(planes(s))) <= 0:
                        break
                    trial, length = stencil.place(s), unit * math.sqrt(s.dot(s))
                    (new,), (found,) = yield from measure([trial])
                    if new < loss:
                        radius = max(radius, 2 * length) if loss - new > GOOD * gain else length
                        x, loss, vector, width = trial, new, found, min(unit, length)
                        break
                    radius = _SHRINK * length
