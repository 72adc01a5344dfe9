"""Quadratic models whose Hessians have few entries (survey section 5.2)."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from dfo_tune.numerics.subproblems.quadratic import Quadratic
from dfo_tune.numerics.surrogates.interpolation import InterpolationKernel
from dfo_tune.numerics.surrogates.models import LeastChangeModel, LeastNormModel
from dfo_tune.types import Array, Indices


def monomials(pairs: Indices, us: Array) -> Array:
    """Give the factor of each entry of a symmetric H in u.H.u / 2."""
    rows, columns = pairs
    return us[..., rows] * us[..., columns] / (1 + (rows == columns))


def symmetric(pairs: Indices, entries: Array, n: int) -> Array:
    matrix = np.zeros((n, n))
    matrix[*pairs] = matrix[*pairs[::-1]] = entries
    return matrix


def sparsest_quadratic(offsets: Array, rises: Array) -> Quadratic | None:
    """Interpolate by the Hessian of least 1-norm, unless rounding defeats the linear program."""
    n, size = offsets.shape[1], np.abs(rises).max() or 1.0
    lengths = np.linalg.norm(offsets, axis=1)
    unit, others = np.median(lengths[lengths > 0]), lengths > 0
    us, pairs = offsets[others] / unit, np.array(np.triu_indices(n))
    bends, scales = monomials(pairs, us), unit / lengths[others]
    fit = linprog(
        np.repeat([0.0, 1.0], [2 * n, 2 * bends.shape[1]]),
        A_eq=np.hstack([us, -us, bends, -bends]) * scales[:, None],
        b_eq=rises[others] / size * scales,
        options={"presolve": False},
    )
    if not fit.success:
        return None
    gradient, entries = (np.subtract(*part.reshape(2, -1)) for part in np.split(fit.x, [2 * n]))
    return Quadratic(size / unit * gradient, size / unit**2 * symmetric(pairs, entries, n))


@dataclass
class PatternKernel(InterpolationKernel):
    """The kernel of the quadratics whose Hessians are zero but at some pairs."""

    pairs: Indices

    def __call__(self, us: Array, points: Array) -> Array:
        return (self._weights * monomials(self.pairs, us)).dot(monomials(self.pairs, points).T)

    def diagonal(self, us: Array) -> Array:
        return np.square(monomials(self.pairs, us)).dot(self._weights)

    def size(self, offset: Array) -> float:
        return float(self.diagonal(offset))

    def expand(self, weights: Array, points: Array, u: Array) -> Quadratic:
        entries = self._weights * weights.dot(monomials(self.pairs, points))
        hessian = symmetric(self.pairs, entries, len(u))
        return Quadratic(hessian.dot(u), hessian)

    @property
    def _weights(self) -> Array:
        """An entry off the diagonal counts twice in the Frobenius norm."""
        return 1.0 + np.equal(*self.pairs)


class _AxisAligned(LeastNormModel):
    """A model whose axes stretch but never turn, which would fill its Hessian."""

    def _principal_curvatures(self) -> tuple[Array, Array]:
        return self.quadratic.hessian.diagonal(), np.eye(self.n)

    def _semi_axes(self, axes: Array) -> tuple[Array, Array]:
        return np.eye(self.n), axes.diagonal()


class PatternModel(_AxisAligned, LeastChangeModel):
    """The quadratic of least change among those whose Hessian has a pattern."""

    def __init__(
        self,
        pairs: Indices,
        points: Array,
        losses: Array,
        radius: float,
        bounds: tuple[Array, Array] | None,
    ) -> None:
        self._pairs = pairs
        super().__init__(points, losses, radius, bounds)

    def most_points(self, n: int) -> int:
        return min(super().most_points(n), n + 1 + self._pairs.shape[1])

    def _kernel(self, radius: float) -> InterpolationKernel:
        return PatternKernel(self._pairs)


class OneNormModel(_AxisAligned):
    """The interpolating quadratic whose Hessian has the least 1-norm."""

    def _refit(self) -> None:
        offsets = self._system.points - self._centre
        self.quadratic = sparsest_quadratic(offsets, self.losses - self.loss) or self._fresh_fit()
