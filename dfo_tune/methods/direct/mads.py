"""Mesh adaptive direct search (survey section 2.1.2).

Audet and Dennis (2006), with the orthogonal directions of Abramson et al. (2009) and the model
search of Conn and Le Digabel (2013). Here the poll also stretches along the model's valleys.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_choice
from dfo_tune.methods.base import MethodInfo, Steps
from dfo_tune.methods.direct.guided import GuidedPattern
from dfo_tune.methods.parts.descent import Point
from dfo_tune.methods.parts.local import LocalMethod
from dfo_tune.numerics.geometry.directions import householder_basis, maximal_set, triangular_basis
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array

_COARSEST, _FINEST = 2**10, 2**30  # Cells to a step. With fewer, rounding would spoil a basis.


@dataclass(kw_only=True)
class MADS(LocalMethod):
    """Poll new directions each time, on a mesh that shrinks faster than the step.

    The directions come near every direction in the end, so a kink does not stop it.

    Parameters
    ----------
    directions : {"orthogonal", "triangular"}
        The axes reflected in a random plane, or the rows of a random triangular matrix.
    search : bool, default=True
        Try the minimum of a quadratic model before each poll.
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.

    References
    ----------
    Audet and Dennis (2006), "Mesh adaptive direct search algorithms for constrained optimization".
    Survey section 2.1.2. Also known as mesh adaptive direct search or OrthoMADS, the method of
    NOMAD.
    """

    info = MethodInfo("mads", "direct", max_variables=500)
    learns_scales = True

    directions: str = "orthogonal"
    search: bool = True

    def check(self) -> None:
        super().check()
        check_choice("directions", self.directions, ["orthogonal", "triangular"])

    def descend(self, x: Array, step: float, space: Space, rng: Generator) -> Steps[None]:
        return _Frame(self, x, step, space, rng).descend(self.tolerance)


class _Frame(GuidedPattern):
    def __init__(self, options: MADS, x: Array, step: float, space: Space, rng: Generator) -> None:
        super().__init__(x, step, space, rng)
        self._options, self._first_step = options, step

    @property
    def spacing(self) -> float:
        return self.step / self._cells

    @property
    def _cells(self) -> int:
        return int(_COARSEST * min(max(self._first_step / self.step, 1), _FINEST / _COARSEST))

    def search(self) -> Steps[Point | None]:
        return (yield from super().search()) if self._options.search else None

    def directions(self) -> Array:
        if self._options.directions == "orthogonal":
            basis = householder_basis(self.n, self.rng)
        else:
            basis = triangular_basis(self.n, self._cells, self.rng) / self._cells
        basis = np.round(basis @ self._model.axes.T * self._cells) / self._cells
        room = np.minimum(self.centre.x - self.space.lower, self.space.upper - self.centre.x)
        if (near := room < self.step).any():  # Few random directions would slide along a bound.
            basis = np.vstack([basis[~near] * ~near, np.eye(self.n)[near]])
        return self.by_promise(maximal_set(basis))
