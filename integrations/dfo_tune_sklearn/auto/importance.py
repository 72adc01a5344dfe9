"""Permutation importance (Breiman 2001) of a table's own columns."""

import time
from collections.abc import Callable

import numpy as np
from scipy import sparse

from dfo_tune.types import Array, Indices
from dfo_tune_sklearn.auto.encoding import Features

_MOST_COLUMNS = 200  # The work grows as their square. Of more, the most correlated are measured.
_FEWEST_ROWS, _MOST_ROWS = 30, 2000  # For each column.
_MOST_PREDICTIONS = 30_000
_CELLS_AT_ONCE = 2_000_000


def permutation_importance(
    predict: Callable[[Features], Array],
    loss_on: Callable[[Indices], Callable[[Array], float]],
    held_out: Features,
    owners: list[int],
    seconds: float,
    rng: np.random.Generator,
) -> dict[int, float]:
    """Give the rise in a loss when each column takes its values from other rows.

    `owners` has the table's column for each of the matrix's. If rows are few, they are reused.
    """
    order = np.resize(rng.permutation(len(held_out.matrix)), _MOST_ROWS)
    started, rows = time.perf_counter(), held_out.take(order[: _FEWEST_ROWS * 10])
    values = predict(rows).reshape(len(rows.matrix), -1)
    affordable = min(seconds / (time.perf_counter() - started) * len(values), _MOST_PREDICTIONS)
    ranked = most_correlated(rows.matrix[:, : len(owners)], values[:, -1], len(owners))
    measured = list(dict.fromkeys(owners[i] for i in ranked))[:_MOST_COLUMNS]

    order = order[: max(int(affordable) // (len(measured) + 1), _FEWEST_ROWS)]
    own, others = (
        held_out.take(order),
        held_out.take(rng.integers(len(held_out.matrix), size=len(order))),
    )
    loss, rises = loss_on(order), dict.fromkeys(owners, np.nan)
    before, at_once = loss(predict(own)), _CELLS_AT_ONCE // own.matrix.size + 1
    for start in range(0, len(measured), at_once):
        batch = measured[start : start + at_once]
        matrix = [np.where(np.equal(owners, i), others.matrix, own.matrix) for i in batch]
        words = {
            text: sparse.vstack([(others if i == text else own).words[text] for i in batch])
            for text in own.words
        }
        parts = np.split(predict(Features(np.vstack(matrix), words)), len(batch))
        rises |= {i: loss(part) - before for i, part in zip(batch, parts, strict=True)}
    return rises


def most_correlated(matrix: Array, values: Array, count: int) -> Indices:
    """Give some columns, those most correlated with the values first."""
    centred = np.nan_to_num(matrix.astype(float))
    centred -= centred.mean(axis=0)
    strengths = np.abs(values @ centred) / np.linalg.norm(centred, axis=0).clip(1e-300)
    return (-strengths).argsort(kind="stable")[:count]
