"""Telling a model's logits, probabilities and labels apart."""

from typing import Any

import numpy as np

OUTPUT_KINDS = "logits", "probabilities", "labels"
SUM_ERROR = 0.02  # Of probabilities that were rounded, or computed in half precision.


def guess_kind(matrix: np.ndarray[Any, Any]) -> str:
    """Tell what some outputs are, from a row for each input."""
    if matrix.shape[1] > 1:
        sums_to_one = (abs(matrix.sum(1) - 1) < SUM_ERROR).all()
        return "probabilities" if sums_to_one and matrix.min() >= 0 else "logits"
    if matrix.dtype.kind != "f":
        return "labels"
    if matrix.min() >= 0 and matrix.max() <= 1:
        return "probabilities"
    return "labels" if matrix.min() >= 0 and (matrix == matrix.round()).all() else "logits"


def contradiction(kind: str, fault: str) -> ValueError:
    return ValueError(
        f"The model's outputs were taken for {kind}, but some {fault}. Say what they are with "
        f"outputs={' or '.join(repr(other) for other in OUTPUT_KINDS if other != kind)}."
    )
