"""Trust regions in random subspaces (survey section 3.3)."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_count
from dfo_tune.methods.base import MethodInfo, Steps, evaluate
from dfo_tune.methods.base.nesting import map_points
from dfo_tune.methods.model_based.region import ModelRegion, evaluate_or_retreat
from dfo_tune.methods.parts.local import LocalMethod, negligible
from dfo_tune.numerics.geometry.directions import free_direction, leaving_direction
from dfo_tune.numerics.geometry.stencils import quadratic_stencil
from dfo_tune.numerics.surrogates.models import LeastChangeModel
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array

_STEPS = 2  # In each subspace. A new one gains more than a third step would.
_MOMENTUM = 0.95  # The weight of earlier moves, against the last.
_RESOLUTION = 0.01  # Of the stencil: the shortest step that is worth an evaluation.


@dataclass(kw_only=True)
class RandomTrustRegion(LocalMethod):
    """Fit a quadratic in a small random subspace, take a few steps there, and draw another.

    Its time and memory for each evaluation grow only in proportion to n.

    Parameters
    ----------
    dimension : int, default=10
        The dimension of a subspace. Each begins with a batch of twice as many points.
    step, tolerance : float, optional
        The first and last radius, as for `TrustRegion`.

    Notes
    -----
    Such a model is good only with some probability, which suffices (Bandeira, Scheinberg and
    Vicente 2014; Cartis and Roberts 2023). Here each subspace also holds a sum of the recent moves,
    which gives the search momentum along a valley.

    References
    ----------
    Cartis and Roberts (2023), "Scalable subspace methods for derivative-free nonlinear
    least-squares optimization". Survey section 3.3. It is a random-subspace method, of the kind of
    RSDFO.
    """

    info = MethodInfo("random-trust-region", "randomized")

    dimension: int = 10

    def check(self) -> None:
        super().check()
        check_count("dimension", self.dimension)

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        size, radius = min(self.dimension, len(x)), step
        momentum = np.zeros_like(x)
        while not negligible(radius, x, self.tolerance):
            # Steps keep to the bounds that x lies on, after some tries at leaving them.
            x = yield from _leave_bounds(x, radius, size, space, rng)
            free = (space.lower < x) & (x < space.upper)
            rows = [free_direction(x, space.lower, space.upper, rng) for _ in range(size)]
            if size > 1 and momentum[free].any():
                rows[0] = momentum
            basis = np.zeros((len(x), min(size, free.sum())))
            basis[free] = np.linalg.qr(np.transpose(rows)[free])[0]
            lift = partial(_lift, x, basis, space)
            s = yield from map_points(lift, _search_subspace(basis.shape[1], radius))
            move = lift(s) - x
            x, momentum = lift(s), _MOMENTUM * momentum + move
            radius = max(float(np.linalg.norm(move)), radius / 2)


def _leave_bounds(x: Array, step: float, tries: int, space: Space, rng: Generator) -> Steps[Array]:
    """Give the best of x and some of its neighbours off the bounds that it lies on."""
    away = [leaving_direction(x, space.lower, space.upper, rng) for _ in range(tries)]
    if not away[0].any():
        return x
    points = space.clip(x + step * np.array([np.zeros_like(x), *away]))
    return points[(yield from evaluate(points)).argmin()]


def _lift(x: Array, basis: Array, space: Space, s: Array) -> Array:
    return space.clip(x + basis.dot(s))


def _search_subspace(size: int, radius: float) -> Steps[Array]:
    """Give the best coordinates that a stencil around the origin and a few steps find."""
    if not size:
        return np.zeros(0)
    unbounded = np.full(size, math.inf)
    points = quadratic_stencil(np.zeros(size), radius, 2 * size + 1, -unbounded, unbounded)
    model = LeastChangeModel(*(yield from evaluate_or_retreat(points[0], points)), radius)
    region = ModelRegion(model, _RESOLUTION * radius)
    region.radius = 2 * radius
    with suppress(np.linalg.LinAlgError):
        for _ in range(_STEPS):
            yield from region.try_step()
    return model.x
