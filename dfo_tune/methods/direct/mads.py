"""Mesh adaptive direct search (survey section 2.1.2)."""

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

    Notes
    -----
    The orthogonal directions are those of Abramson et al. (2009), but the plane is random where
    their OrthoMADS takes it from a Halton sequence, so the seed matters. The search is that of
    Conn and Le Digabel (2013), and the poll stretches along its model's valleys. The mesh starts
    at 1/1024 of the step, and stops gaining on it at 2^-30.

    References
    ----------
    Audet and Dennis (2006), "Mesh adaptive direct search algorithms for constrained optimization".
    Survey section 2.1.2. Of the kind of NOMAD.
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
        return mesh_cells(self.step, self._first_step)

    def search(self) -> Steps[Point | None]:
        return (yield from super().search()) if self._options.search else None

    def directions(self) -> Array:
        if self._options.directions == "orthogonal":
            basis = householder_basis(self.n, self.rng)
        else:
            basis = triangular_basis(self.n, self._cells, self.rng) / self._cells
        basis = np.round(basis @ self._model.axes.T * self._cells) / self._cells
        return self.by_promise(along_bounds(basis, self.centre.x, self.step, self.space))


def mesh_cells(step: float, first_step: float) -> int:
    """Give the cells of the mesh to a step, so that a cell shrinks as the step's square."""
    return int(_COARSEST * min(max(first_step / step, 1), _FINEST / _COARSEST))


def along_bounds(basis: Array, x: Array, step: float, space: Space) -> Array:
    """Give a basis and its negative, turned to slide along the bounds within a step of x."""
    if (near := np.minimum(x - space.lower, space.upper - x) < step).any():
        basis = np.vstack([basis[~near] * ~near, np.eye(len(x))[near]])
    return maximal_set(basis)
