"""The skeleton of the methods that see scores: offer candidates, and keep what is best."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from dfo_tune_attack.tensors.methods.parts.radii import RadiusSchedule
from dfo_tune_attack.tensors.oracle import Oracle

_REFRESH = 4  # Rounds after which a randomized model's lucky draw is replaced.


class Incumbents:
    """Holds each input's best change and its scores, starting from no change.

    Attributes
    ----------
    jumps : Tensor
        What changes of its radius have added to each input's loss.
    """

    def __init__(self, oracle: Oracle, loss: Callable[[Tensor, Tensor], Tensor]) -> None:
        assert oracle.clean.scores is not None
        self._oracle, self._loss, self._clean = oracle, loss, oracle.clean.scores
        self.changes, self.scores = torch.zeros_like(oracle.region.low), self._clean.clone()
        self.jumps, self._rounds = self._clean.new_zeros(len(self._clean)), 0

    def rounds(self, refit: Callable[[Tensor], Tensor] | None = None) -> Iterator[Tensor]:
        """Give the open inputs again and again, and between rounds move any radii that are sought.

        `refit` gives some inputs' changes for their new radii. The default is a projection.
        """
        oracle = self._oracle
        schedule = RadiusSchedule(oracle) if oracle.radii.minimizing else None
        while len(rows := oracle.open):
            yield rows
            if schedule and len(rows := schedule.adapt(oracle.open, self.scores)):
                before = self.losses(rows)
                self.move(rows, (refit or self.project)(rows))
                self.jumps[rows] += self.losses(rows) - before

    def project(self, rows: Tensor) -> Tensor:
        """Give the allowed changes that are nearest to some inputs' own."""
        return self._oracle.region.clip(rows, self.changes[rows, None])[:, 0]

    def losses(self, rows: Tensor) -> Tensor:
        return self._loss(rows, self.scores[rows, None])[:, 0]

    def move(self, rows: Tensor, changes: Tensor) -> None:
        """Go to some changes, whether or not they are better."""
        self.changes[rows] = changes
        self.scores[rows] = self._oracle.scores(rows, changes[:, None])[:, 0]

    def reset(self, rows: Tensor) -> None:
        self.changes[rows], self.scores[rows] = 0, self._clean[rows]

    def offer(self, rows: Tensor, candidates: Tensor) -> tuple[Tensor, Tensor]:
        """Try allowed changes, and give how far each lowered the loss and how it moved the scores.

        In a ball, where several are better, one more query tries them all together.
        """
        self._rounds += 1
        if self._oracle.classifier.randomized and not self._rounds % _REFRESH:
            self.move(rows, self.changes[rows])
        additive = candidates.shape[1] > 1 and not self._oracle.region.threat.sparse
        before = self.changes[rows, None] if additive else None
        gains, shifts = self._try(rows, candidates)
        if before is not None and (several := (gains > 0).sum(1) > 1).any():
            good = (gains[several] > 0).float()[:, None]
            joint = before[several] + good @ (candidates[several] - before[several])
            self._try(rows[several], self._oracle.region.clip(rows[several], joint))
        return gains, shifts

    def _try(self, rows: Tensor, candidates: Tensor) -> tuple[Tensor, Tensor]:
        held, scores = self.scores[rows, None], self._oracle.scores(rows, candidates)
        losses = self._loss(rows, torch.cat([held, scores], 1))
        gains = losses[:, :1] - losses[:, 1:]
        most, best = gains.max(1)
        better = (most >= 0).nonzero()[:, 0]  # A tie is taken, so as to cross plateaus.
        winners = better * candidates.shape[1] + best[better]
        for kept, tried in (self.changes, candidates), (self.scores, scores):
            kept.index_copy_(0, rows[better], tried.flatten(0, 1).index_select(0, winners))
        return gains, scores - held
