"""A quadratic fitted to noisy values, which weighs noise against its own misfit."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from dfo_tune.numerics.subproblem import Quadratic
from dfo_tune.types import Array, Indices

_PASSES = 2  # Of weighing and fitting. The last fit's deviations are a good first guess.
_INERTIA = 2.0  # Those deviations count as this many residuals.
_OUTLIER, _WILD = 3.0, 5.0  # In deviations: where a point loses weight, and where its say ends.
_NEAR = 4.0  # Points further out say little about the misfit at a distance of one.
_VAGUE = 1e-4  # The prior's weight for the level and the gradient, beside the Hessian's.
_RIDGE = 1e-12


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
    level_error, slope_error, bend_error : float
        Standard errors of the level, and of a typical entry of the gradient and the Hessian.
    """

    quadratic: Quadratic
    level: float
    noise: float
    misfit: float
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
        return self._replace(quadratic=self.quadratic.along(axes), misfit=self.misfit * stretch**3)

    def refit(self, offsets: Array, values: Array, sizes: Array, groups: Indices | None) -> "Fit":
        """Fit again, with this model as a weak prior. Each group may have a level of its own."""
        fit, (g, H), n = self, self.quadratic, offsets.shape[1]
        terms, rises = (
            quadratic_terms(offsets),
            values - self.level - self.quadratic.values(offsets),
        )
        scale = (np.linalg.norm(g) + np.linalg.norm(H)) / n + self.noise + self.misfit
        prior = np.where(np.arange(terms.shape[1]) > n, 1.0, _VAGUE) / scale**2
        nearness = 1 / (1 + (np.square(offsets).sum(axis=1) / _NEAR**2) ** 3)
        trust = np.ones(len(values))
        for _ in range(_PASSES):
            variance = (parts := fit.variances(offsets, sizes)).sum(axis=0)
            change, errors, residuals, free = _solve(terms, rises, trust / variance, prior, groups)
            squares = np.square(residuals) / (variance * free)
            trust = _OUTLIER**2 / np.maximum(squares, _OUTLIER**2)
            say = parts / variance * free * nearness
            ratios = (say @ np.minimum(squares, _WILD**2) + _INERTIA) / (say.sum(axis=1) + _INERTIA)
            noise, misfit = np.sqrt(ratios) * [fit.noise, fit.misfit]
            fit = fit._replace(noise=noise, misfit=misfit)
        slope, bend = read_quadratic(change, n)
        summary = [math.sqrt(part.mean()) for part in np.split(errors, [1, n + 1])]
        return Fit(Quadratic(g + slope, H + bend), self.level + change[0], noise, misfit, *summary)


def _solve(
    terms: Array, values: Array, weights: Array, prior: Array, groups: Indices | None
) -> tuple[Array, Array, Array, Array]:
    """Give the coefficients, their variances, the residuals, and one less each point's leverage."""
    table, leverage = np.column_stack([terms, values]), np.zeros(len(values))
    if groups is not None:  # Groups are numbered in order, from zero and without gaps.
        leverage = weights / np.bincount(groups, weights)[groups]
        starts = np.flatnonzero(np.diff(groups, prepend=-1))
        table = table - np.add.reduceat(leverage[:, None] * table, starts)[groups]
    weighted = table * np.sqrt(weights)[:, None]
    normal = weighted[:, :-1].T @ weighted[:, :-1]
    normal += np.diag(prior + _RIDGE * normal.diagonal())
    root = linalg.lapack.dtrtri(np.linalg.cholesky(normal), lower=1)[0]
    whitened = weighted[:, :-1] @ root.T
    coefficients = weighted[:, -1] @ whitened @ root
    free = np.maximum(1 - leverage - np.square(whitened).sum(axis=1), 1e-3)
    residuals = table[:, -1] - table[:, :-1] @ coefficients
    return coefficients, np.square(root).sum(axis=0), residuals, free
