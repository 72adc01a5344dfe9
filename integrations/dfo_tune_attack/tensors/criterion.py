"""What counts as fooling the model, and how near some scores come to it."""

import math
from typing import NamedTuple

import torch
from torch import Tensor


class Criterion(NamedTuple):
    """For each input, the class to leave, or if `targeted` the class to reach.

    Labels come as (input, candidate) and scores as (input, candidate, class).
    """

    classes: Tensor
    targeted: bool

    def met(self, rows: Tensor | slice, labels: Tensor) -> Tensor:
        return (labels == self.classes[rows, None]) == self.targeted

    def margin(self, rows: Tensor, scores: Tensor) -> Tensor:
        """Give the gap to the best other class, which is negative where the goal is met."""
        own, others = self._split(rows, scores)
        return self._sign * (own - others.amax(-1))

    def loss(self, rows: Tensor, scores: Tensor) -> Tensor:
        """Give the margin. A target must pass all other classes, so then they count together."""
        if not self.targeted:
            return self.margin(rows, scores)
        own, others = self._split(rows, scores)
        return others.logsumexp(-1) - own

    def slopes(self, rows: Tensor, scores: Tensor) -> Tensor:
        """Give the loss's derivatives by the scores."""
        _, others = self._split(rows, scores)
        if self.targeted:
            weights = others.softmax(-1)
        else:
            weights = torch.zeros_like(others).scatter_(-1, others.argmax(-1, keepdim=True), -1)
        return weights.scatter_(-1, self._index(rows, scores), self._sign)

    @property
    def _sign(self) -> int:
        return -1 if self.targeted else 1

    def _index(self, rows: Tensor, scores: Tensor) -> Tensor:
        return self.classes[rows].view(-1, 1, 1).expand(-1, scores.shape[1], 1)

    def _split(self, rows: Tensor, scores: Tensor) -> tuple[Tensor, Tensor]:
        index = self._index(rows, scores)
        return scores.gather(-1, index)[..., 0], torch.scatter(scores, -1, index, -math.inf)
