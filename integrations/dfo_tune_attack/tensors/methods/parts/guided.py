"""What the default methods on scores share: every query, on any input, informs those after it."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import torch
from torch import Tensor

from dfo_tune_attack.tensors.methods.parts.gradients import GradientEstimates, Jacobian
from dfo_tune_attack.tensors.methods.parts.incumbents import Incumbents
from dfo_tune_attack.tensors.methods.parts.restarts import ClassRestarts
from dfo_tune_attack.tensors.methods.parts.sensitivity import SensitivityMap
from dfo_tune_attack.tensors.oracle import Oracle
from dfo_tune_attack.tensors.regions.region import PerturbationSet
from dfo_tune_attack.tensors.rng import TensorRng

_PATIENCE = 24
_HABIT = 0.9  # The weight of the past in an input's usual effect, which is the unit of rewards.
_BEST_REWARD, _GREATEST_EFFECT = 3, 5  # One windfall must not decide a bandit.


class Feedback(NamedTuple):
    """What some candidates did, as (input, candidate).

    Attributes
    ----------
    gains : Tensor
        How far each lowered its loss.
    rewards, effects : Tensor
        The positive part of that and its size, in units of the input's usual effect.
    """

    gains: Tensor
    rewards: Tensor
    effects: Tensor


class GuidedSearch(ABC):
    """A greedy search with restarts, which estimates gradients and where inputs are sensitive.

    One object serves all the batches of an attack. A subclass sets up what holds for the model in
    `_meet_model`, and what holds for a batch in `_begin`.
    """

    _region: PerturbationSet

    def __init__(self) -> None:
        self._jacobian: Jacobian | None = None

    def __call__(self, oracle: Oracle, rng: TensorRng) -> None:
        assert oracle.clean.scores is not None
        self._oracle, self._region, self._rng = oracle, oracle.region, rng
        layout = oracle.region.layout
        if self._jacobian is None:
            self._jacobian = Jacobian(layout, oracle.clean.scores.shape[1], rng.device)
            self._meet_model(self._jacobian)
        self._restarts = ClassRestarts(oracle, self._least_age())
        self._places = SensitivityMap(oracle.region)
        self._incumbents = Incumbents(oracle, self._restarts.loss)
        self._gradients = GradientEstimates(layout, self._jacobian, oracle.region.low)
        self._usual = torch.zeros_like(self._restarts.ages)
        self._begin()
        for rows in self._incumbents.rounds(self._refit):
            k = oracle.width(rows, _PATIENCE)
            self._weights = self._restarts.weights(rows, self._incumbents)
            self._advance(rows, k)
            self._gradients.forget(self._restarts.review(rows, k, self._incumbents))

    @abstractmethod
    def _meet_model(self, jacobian: Jacobian) -> None: ...

    def _begin(self) -> None:  # noqa: B027
        pass

    @abstractmethod
    def _least_age(self) -> float:
        """Give the fewest queries for a start."""

    @abstractmethod
    def _advance(self, rows: Tensor, k: int) -> None:
        """Offer each of some inputs `k` candidates, and learn from them all."""

    def _refit(self, rows: Tensor) -> Tensor:
        """Give some inputs' changes for their new radii."""
        return self._incumbents.project(rows)

    def _descent(self, rows: Tensor) -> Tensor:
        """Give the estimated way down, as (input, 1, feature)."""
        weights = self._restarts.weights(rows, self._incumbents)
        return -self._gradients.estimate(rows, weights)[:, None]

    def _offer(self, rows: Tensor, candidates: Tensor) -> Feedback:
        held = self._incumbents.changes.index_select(0, rows)[:, None]
        gains, shifts = self._incumbents.offer(rows, candidates)
        moves = candidates.sub_(held)
        if self._oracle.radii.minimizing:
            moves.mul_(self._region.stretch[rows, None, None])
        self._gradients.learn(rows, moves, -gains, shifts, self._weights)
        usual, latest = self._usual[rows], gains.abs().mean(1)
        self._usual[rows] = usual = latest.lerp(usual, _HABIT).where(usual > 0, latest)
        relative = gains / (usual[:, None] + 1e-30)
        return Feedback(
            gains, relative.clamp(0, _BEST_REWARD), relative.abs().clamp_(max=_GREATEST_EFFECT)
        )
