"""The additive part of a Gaussian process: a function of each variable alone.

Tuning losses are largely sums of such main effects (Hutter, Hoos and Leyton-Brown 2014). Every
result then tells about each variable's whole range, however far it lies in the other variables.
"""

import math

import numpy as np

from dfo_tune.types import Array, Indices

_MARGIN = 0.25  # The cosines span this much more on each side, so that they slope at the bounds.
_MOST_WAVES, _FEWEST_WAVES = 8, 3
_COLUMNS = 240  # Many variables get fewer cosines each, which keeps a step quick.


class MainEffects:
    """A cosine series in each ordered variable, and a constant for each category.

    The coefficients are independent. A variable's share of the variance is in proportion to its
    relevance, and a cosine's falls as a power of its frequency.

    Parameters
    ----------
    sources : ndarray
        The variable behind each feature.

    Attributes
    ----------
    variances : ndarray
        Of the coefficients, one for each column of the basis.
    """

    def __init__(self, sources: Indices) -> None:
        ordered = np.bincount(sources)[sources] == 1
        self._ordered, self._categories = np.flatnonzero(ordered), np.flatnonzero(~ordered)
        waves = min(max(_COLUMNS // max(len(self._ordered), 1), _FEWEST_WAVES), _MOST_WAVES)
        self._log_frequencies = np.log(np.arange(waves) + 1.5)
        self._variables = np.append(np.tile(sources[ordered], waves), sources[~ordered])

    def weigh(self, variance: float, relevances: Array, decay: float) -> None:
        """Share a variance among the coefficients."""
        powers = np.exp(-decay * self._log_frequencies)
        self._decay, self._by_wave = decay, powers / powers.sum()
        self._by_variable = relevances / relevances.sum()
        shares = np.append(self._by_wave.repeat(len(self._ordered)), np.ones(len(self._categories)))
        self.variances = 2 * variance * self._by_variable[self._variables] * shares

    def basis(self, features: Array) -> Array:
        """Give a row for each point. A recurrence is quicker than the higher cosines themselves."""
        n, columns = len(self._ordered), np.empty((len(self._variables), len(features)))
        first = np.cos((features.T[self._ordered] + _MARGIN) * (math.pi / (1 + 2 * _MARGIN)))
        last, wave = np.ones_like(first), first
        for k in range(len(self._log_frequencies)):
            columns[k * n : (k + 1) * n] = wave
            last, wave = wave, 2 * first * wave - last
        columns[len(self._log_frequencies) * n :] = features.T[self._categories]
        return columns.T

    def gradients(self, basis: Array, W: Array) -> tuple[float, Array, float]:
        """Give tr(W dK) / 2 for the logarithm of each argument of `weigh`."""
        by_column = np.einsum("ij,ij->j", basis, W @ basis) * self.variances / 2
        total, logs = by_column.sum(), self._log_frequencies
        by_variable = np.bincount(self._variables, by_column) - self._by_variable * total
        by_wave = by_column[: len(logs) * len(self._ordered)].reshape(len(logs), -1).sum(axis=1)
        return total, by_variable, self._decay * by_wave @ (self._by_wave @ logs - logs)
