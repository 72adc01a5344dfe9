"""New starts for searches that are stuck, each towards another class."""

import math

import torch
from torch import Tensor

from dfo_tune_attack.tensors.methods.parts.incumbents import Incumbents
from dfo_tune_attack.tensors.oracle import Oracle

_REVIEW, _REVIEW_SHARE = 24, 1 / 3  # Queries between reviews, or this share of a start's if more.
_HOPE = 8  # A start is stuck if at its recent pace it needs so many times its queries so far.


class ClassRestarts:
    """Gives each input a loss that leaves out the classes on which it got stuck.

    Parameters
    ----------
    least_age : float
        Until a start has had so many queries, it may just have found nothing yet.

    Attributes
    ----------
    ages : Tensor
        The queries since each input's last start.
    """

    def __init__(self, oracle: Oracle, least_age: float) -> None:
        assert oracle.clean.scores is not None
        self._oracle, self._shunned = oracle, torch.zeros_like(oracle.clean.scores)
        self.ages, self._reviewed = self._shunned.new_zeros(2, len(self._shunned))
        self._levels, self._least_age = torch.full_like(self.ages, math.inf), least_age

    def loss(self, rows: Tensor, scores: Tensor) -> Tensor:
        return self._oracle.criterion.loss(rows, scores - self._shunned[rows, None])

    def weights(self, rows: Tensor, incumbents: Incumbents) -> Tensor:
        """Give the loss's derivatives by the scores, where the inputs now stand."""
        scores = incumbents.scores[rows] - self._shunned[rows]
        return self._oracle.criterion.slopes(rows, scores[:, None])[:, 0]

    def review(self, rows: Tensor, k: int, incumbents: Incumbents) -> Tensor:
        """Count `k` more queries for some inputs. Reset those that are stuck, and list them."""
        self.ages[rows] = ages = self.ages[rows] + k
        spans = ages - self._reviewed[rows]
        if not (due := spans >= (ages * _REVIEW_SHARE).clamp(min=_REVIEW)).any():
            return rows[due]
        rows, ages, oracle = rows[due], ages[due], self._oracle
        losses, left = incumbents.losses(rows), oracle.max_queries - oracle.queries[rows]
        pace = (self._levels[rows] + incumbents.jumps[rows] - losses) / spans[due]
        ripe = (ages > self._least_age) & (left > ages / 2)
        stuck = rows[ripe & (pace * (_HOPE * ages).minimum(left) < losses)]
        if not oracle.criterion.targeted:
            self._shunned[stuck, self.weights(stuck, incumbents).argmin(1)] = math.inf
            self._shunned[self._shunned.isinf().sum(1) == self._shunned.shape[1] - 1] = 0
        incumbents.reset(stuck)
        self.ages[stuck] = 0
        self._levels[rows] = incumbents.losses(rows) - incumbents.jumps[rows]
        self._reviewed[rows] = self.ages[rows]
        return stuck
