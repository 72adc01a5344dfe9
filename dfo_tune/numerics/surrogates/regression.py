"""A quadratic fitted to noisy values, which weighs noise against its own misfit."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from dfo_tune.numerics.subproblems.quadratic import Quadratic
from dfo_tune.types import Array, Indices

_PASSES = 2  # Of weighing and fitting. The last fit's deviations are a good first guess.
_INERTIA = 2.0  # Those deviations count as this many residuals.
_OUTLIER, _WILD = 3.0, 5.0  # In deviations: where a point loses weight, and where its say ends.
_NEAR = 4.0  # Points further out say little about the misfit at a distance of one.
_VAGUE = 1e-4  # The prior's weight for the level and the gradient, beside the Hessian's.
_STEEPEST = 30.0  # In typical rises: where a value is cut, so that a wall cannot swamp the fit.
_BIAS = 30.0  # The misfit's variance weighs this much more, since it does not average out.
_RIDGE, _TIGHTEST = 1e-12, 1e-3  # These keep rounding out of the solve and the leverages.


@cache
def _pairs(n: int) -> tuple[Indices, Indices, Array]:
    """Give the products u_i u_j, with factors that make their weights a Frobenius norm."""
    i, j = np.triu_indices(n)
    return i, j, np.where(i == j, 0.5, math.sqrt(0.5))


def quadratic_terms(offsets: Array) -> Array:
    """Give a row of 1, the coordinates and their products for each offset."""
    i, j, factors = _pairs(offsets.shape[1])
    return np.hstack([np.ones((len(offsets), 1)), offsets, offsets[:, i] * offsets[:, j] * factors])


def read_quadratic(weights: Array, n: int) -> Quadratic:
    """Give the function that some weights of the terms make, without its constant."""
    i, j, factors = _pairs(n)
    upper = np.zeros((n, n))
    upper[i, j] = weights[n + 1 :] * factors
    return Quadratic(weights[1 : n + 1], upper + upper.T)


class Fit(NamedTuple):
    """A model of values at offsets u, whose residuals have the variance noise^2 + misfit^2 |u|^6.

    The second part stands for the cubic terms that the model lacks, as in the weighted regression
    of Billups, Larson and Graf (2013). Both are estimated by restricted maximum likelihood.

    Attributes
    ----------
    level : float
        The value at zero.
    tilt : float
        Where groups of points share a sample, how much that changes each entry of the gradient.
    level_error, slope_error, bend_error : float
        Standard errors of the level, and of a typical entry of the gradient and the Hessian.
    """

    quadratic: Quadratic
    level: float
    noise: float
    misfit: float
    tilt: float = 0.0
    level_error: float = 0.0
    slope_error: float = 0.0
    bend_error: float = 0.0

    def variances(self, offsets: Array, sizes: Array) -> Array:
        """Give the two parts of the variance, for means of some numbers of samples."""
        cubes = np.square(offsets).sum(axis=1) ** 1.5
        return np.array([self.noise**2 / sizes, np.square(self.misfit * cubes)])

    def moved(self, s: Array) -> "Fit":
        """Give the same model around another centre."""
        g, H = self.quadratic
        return self._replace(
            quadratic=Quadratic(g + H @ s, H), level=self.level + self.quadratic(s)
        )

    def along(self, axes: Array) -> "Fit":
        """Give the same model in other coordinates."""
        stretch = math.exp(np.linalg.slogdet(axes)[1] / len(axes))
        misfit, tilt = self.misfit * stretch**3, self.tilt * stretch
        return self._replace(quadratic=self.quadratic.along(axes), misfit=misfit, tilt=tilt)

    def refit(self, offsets: Array, values: Array, sizes: Array, groups: Indices | None) -> "Fit":
        """Fit again, with this model as a weak prior.

        Each group has a level of its own, and a random tilt. Groups are numbered in order, from
        zero and without gaps.
        """
        fit, (g, H), n = self, self.quadratic, offsets.shape[1]
        values = without_walls(offsets, values)
        rises = values - self.level - self.quadratic.values(offsets)
        table = np.column_stack([quadratic_terms(offsets), rises])
        scale = (np.linalg.norm(g) + np.linalg.norm(H)) / n + self.noise + self.misfit
        prior = np.where(np.arange(table.shape[1] - 1) > n, 1.0, _VAGUE) / scale**2
        nearness = 1 / (1 + (np.square(offsets).sum(axis=1) / _NEAR**2) ** 3)
        trust, tilt = np.ones(len(values)), self.tilt
        for _ in range(_PASSES):
            variance = (parts := fit.variances(offsets, sizes)).sum(axis=0)
            if groups is None:  # Within a group, the misfit would then pass for a tilt.
                trust *= variance / (parts[0] + _BIAS * parts[1])
            weighted = table * np.sqrt(trust / variance)[:, None]
            if groups is None:
                change, errors, residuals, free = _solve(weighted, weighted, prior)
            else:
                effects = _Effects(weighted, n, groups, tilt / np.sqrt(sizes))
                change, errors, residuals, free = _solve(weighted, effects.left, prior)
                free -= effects.leverage
                tilt *= effects.excess(change)
            free = np.maximum(free, _TIGHTEST)
            squares = np.square(residuals) / (trust * free)
            trust = _OUTLIER**2 / np.maximum(squares, _OUTLIER**2)
            say = parts / variance * free * nearness
            ratios = (say @ np.minimum(squares, _WILD**2) + _INERTIA) / (say.sum(axis=1) + _INERTIA)
            noise, misfit = np.sqrt(ratios) * [fit.noise, fit.misfit]
            fit = fit._replace(noise=noise, misfit=misfit)
        slope, bend = read_quadratic(change, n)
        summary = [math.sqrt(part.mean()) for part in np.split(errors, [1, n + 1])]
        model = Quadratic(g + slope, H + bend)
        return Fit(model, self.level + change[0], noise, misfit, tilt, *summary)


def without_walls(offsets: Array, values: Array) -> Array:
    """Cut values that lie far above a bowl of the typical steepness."""
    bowl, floor = 1 + np.square(offsets).sum(axis=1), values.min()
    steepness = np.median((values - floor) / bowl)
    return np.minimum(values, floor + _STEEPEST * steepness * bowl) if steepness else values


def _solve(table: Array, left: Array, prior: Array) -> tuple[Array, Array, Array, Array]:
    """Regress a weighted table's last column on the rest, given what groups' effects leave of it.

    Gives the coefficients, their variances, the residuals, and one less each point's leverage.
    """
    products = table[:, :-1].T @ left
    normal = products[:, :-1] + np.diag(prior + _RIDGE * np.square(table[:, :-1]).sum(axis=0))
    root = linalg.lapack.dtrtri(np.linalg.cholesky(normal), lower=1)[0]
    coefficients = root @ products[:, -1] @ root
    free = 1 - np.square(left[:, :-1] @ root.T).sum(axis=1)
    residuals = left[:, -1] - left[:, :-1] @ coefficients
    return coefficients, np.square(root).sum(axis=0), residuals, free


class _Effects:
    """Each group's level and tilt, regressed out of a weighted table (Henderson 1975)."""

    def __init__(self, table: Array, n: int, groups: Indices, tilts: Array) -> None:
        starts = np.flatnonzero(np.diff(groups, prepend=-1))
        places = groups, np.arange(len(groups)) - starts[groups]
        blocks = np.zeros((len(starts), places[1].max() + 1, table.shape[1]))
        blocks[places] = table
        level = blocks[..., :1] / np.linalg.norm(blocks[..., :1], axis=1, keepdims=True)
        blocks -= level @ (level.swapaxes(1, 2) @ blocks)
        slopes = blocks[..., 1 : n + 1] * tilts[starts, None, None]
        gains = np.linalg.solve(slopes.swapaxes(1, 2) @ slopes + np.eye(n), slopes.swapaxes(1, 2))
        self._tilts = gains @ blocks
        shares = (slopes * gains.swapaxes(1, 2)).sum(axis=2)
        self.left = (blocks - slopes @ self._tilts)[places]
        self.leverage, self._freedom = (level[..., 0] ** 2 + shares)[places], shares.sum() - n

    def excess(self, coefficients: Array) -> float:
        """Give the size of the tilts that a fit leaves, over the size that was assumed."""
        squares = np.square(self._tilts @ np.append(coefficients, -1.0)).sum()
        return math.sqrt((squares + _INERTIA) / (max(self._freedom, 0.0) + _INERTIA))
