"""Gradients, estimated from every query, the rejected ones too."""

import torch
from torch import Tensor

from dfo_tune_attack.tensors.layout import Layout

_SHARED_NUMBERS = 2**20  # A larger Jacobian would cost much, and never be learnt.
_SHARED_MEMORY = 20  # It averages over about one in so many of the queries so far.
# On small images, neighbouring pixels have like slopes: within a share of the side, nearly so.
_BLURRED_SIDE, _BLUR, _SHARP = 64, 0.04, 0.06
_DOUBT = 0.2  # The share of a query's effect that is put down to curvature.


class Jacobian:
    """The slope of each class's score by each feature, on average over all the inputs."""

    def __init__(self, layout: Layout, n_classes: int, device: torch.device) -> None:
        self.affordable = n_classes * layout.size <= _SHARED_NUMBERS
        size = n_classes, layout.size if self.affordable else 1
        self._matrix, self._seen = torch.zeros(size, dtype=torch.float32, device=device), 0

    def gradients(self, weights: Tensor) -> Tensor:
        """Give the gradients of weighted sums of the scores."""
        return weights @ self._matrix

    def learn(self, moves: Tensor, spread: Tensor, shifts: Tensor, n_inputs: int) -> None:
        """Take a damped step of steepest descent on the squared errors of the scores' shifts."""
        moves, spread, shifts = (each.flatten(0, 1) for each in (moves, spread, shifts))
        errors = shifts - moves @ self._matrix.T
        errors -= errors.mean(1, keepdim=True)  # Logits are known only up to a constant.
        energies = torch.linalg.vecdot(moves, spread)[:, None]
        trust = 1 / (energies + 0.01 * energies.mean() + 1e-12)
        step = (errors * trust).T @ spread
        effect = moves @ step.T
        best = (errors * effect * trust).sum() / (effect * effect * trust).sum()
        self._seen += (n := len(moves))
        damping = n / (n + n_inputs / 2 + self._seen / _SHARED_MEMORY)
        self._matrix += step * (damping * best.nan_to_num(0, 0, 0))


class GradientEstimates:
    """Each input's gradient of its loss, as the Jacobian's with a correction of its own."""

    def __init__(self, layout: Layout, jacobian: Jacobian, like: Tensor) -> None:
        self._layout, self._jacobian, self._corrections = layout, jacobian, torch.zeros_like(like)
        blurred = layout.height > 1 and max(layout.height, layout.width) <= _BLURRED_SIDE
        self._blurs = [_blur(side, like.device) for side in layout.grid[1:] if blurred]

    def estimate(self, rows: Tensor, weights: Tensor, corrected: Tensor | None = None) -> Tensor:
        """Give the gradients of weighted sums of the scores, with all corrections or some."""
        own = self._corrections.index_select(0, rows)
        own = own if corrected is None else own.mul_(corrected[:, None])
        return own.add_(self._jacobian.gradients(weights))

    def forget(self, rows: Tensor) -> None:
        if len(rows):
            self._corrections[rows] = 0

    def learn(
        self, rows: Tensor, moves: Tensor, rises: Tensor, shifts: Tensor, weights: Tensor
    ) -> None:
        """Make the smallest change that explains what some moves did (Kaczmarz's method).

        `rises` are those of the loss, `shifts` those of the scores, and `weights` link the two.
        """
        spread = self._smooth(moves)
        if self._jacobian.affordable:
            self._jacobian.learn(moves, spread, shifts, len(self._corrections))
        gradients = self.estimate(rows, weights)
        errors = rises - _inner(gradients[:, None], moves)[:, 0]
        gram = _inner(spread, moves)
        gram.diagonal(dim1=1, dim2=2).mul_(1 + _DOUBT).add_(1e-7)
        if moves.shape[1] == 1:  # The usual case, for which batched algebra is slow.
            changes = errors / gram[:, 0] * spread[:, 0]
        else:
            changes = (torch.linalg.solve(gram, errors)[:, None] @ spread)[:, 0]
        self._corrections.index_add_(0, rows, changes)

    def _smooth(self, moves: Tensor) -> Tensor:
        if not self._blurs:
            return moves
        (down, across), (_, height, width) = self._blurs, self._layout.grid
        blurred = down @ (moves.view(-1, width) @ across).view(-1, height, width)
        return blurred.view_as(moves).add_(moves, alpha=_SHARP)


def _inner(first: Tensor, second: Tensor) -> Tensor:
    """Give the inner products of each input's vectors."""
    return (first * second).sum(2, keepdim=True) if second.shape[1] == 1 else first @ second.mT


def _blur(side: int, device: torch.device) -> Tensor:
    pixels = torch.arange(side, dtype=torch.float32, device=device)
    weights = (-(((pixels[:, None] - pixels) / (_BLUR * side)) ** 2) / 2).exp()
    return weights.where(weights > 1e-4, 0) / weights[side // 2].sum()  # Denormals are slow.
