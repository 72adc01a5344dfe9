"""What a model's outputs mean."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from dfo_tune_attack.outputs import SUM_ERROR, contradiction
from dfo_tune_attack.tensors.conversion import named_fields, read_tensor

_SCORE_NAMES = "logits", "scores", "probabilities", "probs", "out", "output", "outputs"
_CERTAIN = 1e4  # Stands in for an infinite logit.


class Prediction(NamedTuple):
    """Predicted classes, and a logit for each class unless the model gives only labels."""

    labels: Tensor
    scores: Tensor | None


def unwrap(output: Any, n: int) -> Tensor:
    """Find the matrix, with a row for each of `n` inputs, in what a model has returned."""
    if (matrix := read_tensor(_scores_in(output))) is None:
        fields = named_fields(output)
        shown = f"the fields {list(fields)}" if fields else f"{output!r:.80}"
        raise TypeError(
            f"The model returned {shown}. Make it return logits, probabilities or class "
            "numbers, as a tensor or an array, or an object that has them as `logits`."
        )
    shape = tuple(matrix.shape) or (1,)  # A squeeze may have removed the axis of one input.
    if n == 1 and len(shape) == 1:
        shape = 1, *shape
    if shape[0] != n or sum(length > 1 for length in shape[1:]) > 1 or 0 in shape:
        raise ValueError(
            f"For {n} inputs the model returned the shape {shape}. Make it return ({n}, classes), "
            f"or ({n},) for labels or a single score."
        )
    return matrix.reshape(n, -1)


def _scores_in(output: Any) -> Any:
    output = getattr(output, "logits", output)
    fields = named_fields(output) or {}
    for name in _SCORE_NAMES:
        if fields.get(name) is not None:
            return _scores_in(fields[name])
    if len(fields) == 1:
        return next(iter(fields.values()))
    return output[0] if _is_several(output) else output


def _is_several(output: Any) -> bool:
    """Tell several outputs from a list that has a number or a row for each input."""
    if not isinstance(output, tuple | list) or not output or not hasattr(output[0], "shape"):
        return False
    return isinstance(output, tuple) or len(output[0].shape) > 1


def narrower_item(output: Any, matrix: Tensor) -> int | None:
    """Give the place of another output that looks more like scores than the first one does."""
    if _is_several(output) and _scores_in(output) is output[0]:
        for i, item in enumerate(output):
            shape: tuple[int, ...] = getattr(item, "shape", ())
            if len(shape) == 2 and shape[0] == len(matrix) and 1 < shape[1] < matrix.shape[1]:
                return i
    return None


def read(matrix: Tensor, kind: str) -> Prediction:
    if kind == "labels":
        if matrix.shape[1] > 1 or (matrix != matrix.long()).any():
            raise contradiction(kind, "are not one whole number for each input")
        return Prediction(matrix[:, 0].long(), None)
    scores = matrix.to(torch.promote_types(matrix.dtype, torch.float32))
    if kind == "probabilities":
        if scores.min() < 0 or scores.max() > 1 + SUM_ERROR:
            raise contradiction(kind, "lie outside 0 to 1")
        if scores.shape[1] == 1:
            scores = torch.cat([(1 - scores).clamp(min=0), scores], 1)
        scores = scores.clamp(min=torch.finfo(scores.dtype).tiny).log()
    elif scores.shape[1] == 1:
        scores = torch.cat([torch.zeros_like(scores), scores], 1)
    return Prediction(scores.argmax(1), scores.float().nan_to_num(0, _CERTAIN, -_CERTAIN))
