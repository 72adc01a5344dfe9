"""Solving for a vector with few entries that are not zero."""

import math

import numpy as np

from dfo_tune.numerics.singular_values import lstsq
from dfo_tune.types import Array

_SWEEPS = 10  # Of coordinate descent, for each penalty.
_PENALTIES = 0.7 ** np.arange(1, 16)  # Shares of the least penalty that leaves every entry zero.


def sparse_fit(matrix: Array, values: Array) -> Array:
    """Choose columns along the lasso's path, and fit the values to them by least squares.

    The choice minimizes the extended information criterion of Chen and Chen (2008), among those
    with at most half as many columns as there are rows.
    """
    (m, n), unit = matrix.shape, np.abs(values).max()
    best = np.zeros(n)
    if not unit or not (strongest := np.abs((values := values / unit).dot(matrix)).max()):
        return best
    weights, residual, least = np.zeros(n), values.copy(), m * math.log(values.dot(values))
    for penalty in strongest * _PENALTIES:
        _descend(matrix, weights, residual, penalty)
        if len(chosen := np.flatnonzero(weights)) > m - 2:
            break
        fit = lstsq(matrix[:, chosen], values)
        kept = chosen[np.abs(fit).argsort()[::-1][: m // 2]]
        for size in range(1, len(kept) + 1):
            fit = lstsq(columns := matrix[:, kept[:size]], values)
            misfit = max(np.square(values - columns.dot(fit)).sum(), 1e-20)
            if (score := m * math.log(misfit) + size * math.log(m * n**2)) < least:
                best, least = np.zeros(n), score
                best[kept[:size]] = fit
    return unit * best


def _descend(matrix: Array, weights: Array, residual: Array, penalty: float) -> None:
    """Lower |residual|^2 / 2 + penalty * |weights|_1 in place, one weight at a time."""
    pulls = np.abs(residual.dot(matrix))
    strongest = pulls.argsort()[::-1][: len(residual)]
    working = np.union1d(np.flatnonzero(weights), strongest[pulls[strongest] > penalty])
    columns = matrix.T[working]
    squares = np.square(columns).sum(axis=1)
    for _ in range(_SWEEPS):
        for i, column, square in zip(working, columns, squares, strict=True):
            pull = column.dot(residual) + square * weights[i]
            new = math.copysign(max(abs(pull) - penalty, 0.0), pull) / square
            if new != weights[i]:
                residual -= (new - weights[i]) * column
                weights[i] = new
