"""The forms in which the model families see some rows."""

from typing import Any, Literal

import numpy as np
from scipy import sparse

from dfo_tune.types import Array
from dfo_tune_sklearn.auto.encoding import Features, Layout
from dfo_tune_sklearn.auto.scaling import BOUND, SmoothScaler
from dfo_tune_sklearn.auto.target_encoding import Encoded, Key, TargetEncoding

View = Literal["plain", "coded", "scaled", "sparse"]

_THIN = 25  # Rows in a key's average level.
_KNOT_SPACING = 0.5  # Of the piecewise linear basis, in standard deviations.
_N_KNOTS = int(2 * BOUND / _KNOT_SPACING) + 1
_WORD_WEIGHT = 3.0  # Words want less of a penalty than levels do, and the model has only one.


class Views:
    """What is learned from some training rows before any model is.

    - "plain" is the encoded table with the target encodings.
    - "coded" is for trees that split categories themselves, which come first. It has no indicators,
      and only those target encodings whose levels have too few rows for trees to learn.
    - "scaled" is "plain", complete and standardized.
    - "sparse" has each number with a piecewise linear basis, an indicator for every level of every
      key, and all the words.
    """

    def __init__(self, keys: list[Key], layout: Layout) -> None:
        self.encoding, self.numbers = TargetEncoding(keys), np.array(layout.numbers, int)
        self.coded = np.array(layout.codes + layout.numbers + layout.words or [0])

    def fit(
        self, matrix: Array, targets: Array, weights: Array | None, rng: np.random.Generator
    ) -> Encoded:
        """Give the training rows' encodings, none of which has seen its own row's target."""
        encoded = self.encoding.fit_transform(matrix, targets, weights, rng)
        thin = _THIN * np.diff(self.encoding.starts)[self.encoding.averaged] > len(matrix)
        self.coded = np.r_[
            self.coded, matrix.shape[1] + np.flatnonzero(thin.repeat(targets.shape[1]))
        ]
        self.scaler = SmoothScaler().fit(_joined(matrix, encoded), sample_weight=weights)
        return encoded

    def show(self, view: View, rows: Features, encoded: Encoded) -> Any:
        plain = _joined(rows.matrix, encoded)
        if view in ("plain", "coded"):
            return plain if view == "plain" else plain.take(self.coded, axis=1)
        scaled = self.scaler.transform(plain)
        if view == "scaled":
            return scaled
        return self._sparse(scaled[:, self.numbers], scaled[:, plain.shape[1] :], rows, encoded)

    def _sparse(self, numbers: Array, gaps: Array, rows: Features, encoded: Encoded) -> Any:
        dense = np.hstack([numbers, gaps, np.ones((len(numbers), 1))])
        shares, knots = np.modf((numbers + BOUND) / _KNOT_SPACING)
        first = knots.clip(0, _N_KNOTS - 2).astype(int) + _N_KNOTS * np.arange(len(self.numbers))
        n_basis, n_levels = _N_KNOTS * len(self.numbers), self.encoding.starts[-1]
        positions = np.broadcast_to(n_basis + n_levels + np.arange(dense.shape[1]), dense.shape)
        indices = np.hstack([first, first + 1, n_basis + encoded.levels, positions])
        values = np.hstack([1 - shares, shares, np.ones(encoded.levels.shape), dense])
        starts = np.arange(0, indices.size + 1, indices.shape[1])
        shape = len(dense), n_basis + n_levels + dense.shape[1]
        matrix = sparse.csr_matrix((values.ravel(), indices.ravel(), starts), shape)
        words = [_WORD_WEIGHT * each for each in rows.words.values()]
        return sparse.hstack([matrix, *words], "csr") if words else matrix


def _joined(matrix: Array, encoded: Encoded) -> Array:
    return np.concatenate([matrix, encoded.means], 1) if encoded.means.size else matrix
