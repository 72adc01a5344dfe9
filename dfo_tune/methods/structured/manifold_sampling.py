"""Manifold sampling, for an outer function that is smooth piece by piece (survey section 5.3.2)."""

from dataclasses import dataclass

import numpy as np

from dfo_tune.methods.base import MethodInfo
from dfo_tune.methods.structured.outer_steps import outer_gradient
from dfo_tune.methods.structured.vector_model import ModelSpec
from dfo_tune.methods.structured.vector_region import VectorMethod
from dfo_tune.numerics.subproblems.minimax import minimax_step
from dfo_tune.numerics.subproblems.quadratic import FeasibleSteps, Quadratic
from dfo_tune.numerics.surrogates.vector_quadratic import VectorQuadratic
from dfo_tune.problem.structure.outer import Outer
from dfo_tune.types import Array

_SAMPLES = 5  # The most pieces for one step, times n + 1.
_AGREEMENT = 0.9  # The share of the planes' gain that shows that no piece is missing.


@dataclass(kw_only=True)
class ManifoldSampling(VectorMethod):
    """Find the outer function's pieces within the trust region, and step so that all of them fall.

    The outer function need not be convex: a censored or trimmed loss will do.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last radius, as for `TrustRegion`.

    Notes
    -----
    It has the lowered planes of Larson and Menickelly (2024). The papers ask the user which pieces
    are active. Here a piece is known by its slope, from differences of the outer function of the
    models.

    References
    ----------
    Larson, Menickelly and Wild (2016), "Manifold sampling for l1 nonconvex optimization". Khan,
    Larson and Wild (2018) extend it from the 1-norm, in the survey's section 5.3.1, to outer
    functions that are not convex. Survey section 5.3.2.
    """

    info = MethodInfo(
        "manifold-sampling", "structured", max_variables=100, structures=("Composite", "Residuals")
    )

    def spec(self, outer: Outer) -> ModelSpec:
        return ModelSpec(outer, quadratic=True, stepper=_sampled_step)


def _sampled_step(outer: Outer, model: VectorQuadratic, reach: FeasibleSteps) -> Array:
    """Minimize the greatest of the known pieces, and add the piece found there, until it agrees."""
    n, start = len(reach.axes), outer(model.value)
    flat = Quadratic(np.zeros(n), np.zeros((n, n)))
    best = s = np.zeros(n)
    least = value = start
    pieces: list[tuple[Array, float, Array]] = []
    for _ in range(_SAMPLES * (n + 1)):
        if np.isfinite(gradient := outer_gradient(outer, model, s, reach.radius)).all():
            pieces.append((s, value, gradient))
        elif pieces:
            reach = reach._replace(radius=float(np.linalg.norm(s)) / 2)
        else:
            break
        places, values, slopes = map(np.array, zip(*pieces, strict=True))
        # A plane that passes above the best point would hide what lies beyond, so it is mirrored.
        heights = values - least + (slopes * (best - places)).sum(axis=1)
        heights = -np.abs(heights) - slopes.dot(best)
        s = minimax_step(heights[None], slopes[None], flat, reach).step
        bound = least + (heights + slopes.dot(s)).max()
        if (value := outer(model(s))) < least:
            best, least = s, value
        if start - least >= _AGREEMENT * (start - bound):
            break
    return best
