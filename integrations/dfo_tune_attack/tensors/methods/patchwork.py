"""Patchwork: a greedy search in which every query, on any input, informs those after it."""

import torch
from torch import Tensor
from torch.nn.functional import normalize

from dfo_tune_attack.tensors.methods.bandit import Bandit
from dfo_tune_attack.tensors.methods.gradients import GradientEstimates, Jacobian
from dfo_tune_attack.tensors.methods.incumbents import Incumbents
from dfo_tune_attack.tensors.methods.restarts import Restarts
from dfo_tune_attack.tensors.methods.sensitivity import SensitivityMap
from dfo_tune_attack.tensors.methods.textures import Design, Textures
from dfo_tune_attack.tensors.oracle import Oracle
from dfo_tune_attack.tensors.rng import TensorRng

_PATCH, _OWN_STEP, _SHARED_STEP = range(3)  # What an input's last candidate in a round can be.
# A step's length under L2. Under L-infinity it flips the features whose slopes, in units of
# their mean size, exceed its inverse.
_STRIDES = {"linf": (0.22, 0.35, 0.55, 0.85, 1.4), "l2": (0.05, 0.125, 0.3, 0.75, 2.0)}
_PATIENCE = 24
_HABIT = 0.9  # The weight of the past in an input's usual effect, which is the unit of rewards.
_BEST_REWARD, _GREATEST_EFFECT = 3, 5  # One windfall must not decide a bandit.


class Patchwork:
    """Tries patches, and steps down the slopes that they reveal. It learns from batch to batch."""

    def __init__(self) -> None:
        self._shared: _Shared | None = None

    def __call__(self, oracle: Oracle, rng: TensorRng) -> None:
        self._shared = self._shared or _Shared(oracle, rng.device)
        search = _Search(oracle, self._shared, rng)
        while len(rows := oracle.open):
            search.advance(rows)


class _Shared:
    """What holds for the model, whatever the input."""

    def __init__(self, oracle: Oracle, device: torch.device) -> None:
        assert oracle.clean.scores is not None
        layout, strides = oracle.region.layout, _STRIDES[oracle.region.norm]
        self.textures = Textures(layout, device)
        self.jacobian = Jacobian(layout, oracle.clean.scores.shape[1], device)
        self.kinds = Bandit([2, 1, self.jacobian.affordable], device)
        self.strides = Bandit([1] * len(strides), device)
        self.lengths = torch.tensor(strides, dtype=torch.float32, device=device)


class _Search:
    """The search of one batch."""

    def __init__(self, oracle: Oracle, shared: _Shared, rng: TensorRng) -> None:
        self._oracle, self._region, self._shared, self._rng = oracle, oracle.region, shared, rng
        self._restarts, self._places = Restarts(oracle), SensitivityMap(oracle.region)
        self._incumbents = Incumbents(oracle, self._restarts.loss)
        self._gradients = GradientEstimates(
            oracle.region.layout, shared.jacobian, oracle.region.low
        )
        self._usual = torch.zeros_like(self._restarts.ages)

    def advance(self, rows: Tensor) -> None:
        """Give each of some inputs a few candidates, and learn from them all."""
        shared, rng, incumbents, restarts = (
            self._shared,
            self._rng,
            self._incumbents,
            self._restarts,
        )
        n, k = len(rows), self._oracle.width(rows, _PATIENCE)
        design, ages = shared.textures.design(n * k, rng), restarts.ages[rows].repeat_interleave(k)
        patches, spans = shared.textures.paint(design, ages, self._places.draw(rows, k, rng), rng)
        kinds, strides = shared.kinds.draw(n, rng), shared.strides.draw(n, rng)
        weights, held = restarts.weights(rows, incumbents), incumbents.changes[rows, None]
        steps = self._steps(rows, weights, kinds, strides)
        stepping = (kinds != _PATCH) & (steps.abs().amax(1) > 0)
        base, moves = self._moves(rows, held, patches.view(n, k, -1), design)
        moves[stepping, -1] = steps[stepping]
        candidates = self._region.fill(rows, moves.add_(base))

        gains, shifts = incumbents.offer(rows, candidates)

        self._gradients.learn(rows, candidates.sub_(held), -gains, shifts, weights)
        gains = gains / self._unit(rows, gains)
        rewards, effects = gains.clamp(0, _BEST_REWARD), gains.abs().clamp_(max=_GREATEST_EFFECT)
        shared.kinds.learn(kinds.where(stepping, _PATCH), rewards[:, -1])
        shared.strides.learn(strides[stepping], rewards[stepping, -1])
        painted = torch.ones_like(gains, dtype=torch.bool)
        painted[:, -1] = ~stepping
        used = painted.flatten().nonzero()[:, 0]
        tried = Design._make(arms[used] for arms in design)
        shared.textures.learn(tried, rewards.take(used), effects.take(used))
        effects /= shared.textures.usual_effects(design).view(n, k)
        self._places.learn(rows, spans, effects.where(painted, 1))
        self._gradients.corrections[restarts.review(rows, k, incumbents)] = 0

    def _steps(self, rows: Tensor, weights: Tensor, kinds: Tensor, strides: Tensor) -> Tensor:
        """Give steps down the estimated gradients, which are zero while nothing is known."""
        own = self._gradients.corrections[rows] * (kinds == _OWN_STEP)[:, None]
        gradients = own.add_(self._shared.jacobian.gradients(weights))
        linf = self._region.norm == "linf"
        sizes = gradients.abs().mean(1) if linf else gradients.norm(dim=1)
        return gradients.mul_((-self._shared.lengths[strides] / (sizes + 1e-30))[:, None])

    def _moves(
        self, rows: Tensor, held: Tensor, patches: Tensor, design: Design
    ) -> tuple[Tensor, Tensor]:
        """Give a base and moves, whose sums are the directions of candidates."""
        if self._region.norm == "l2":
            strengths = self._shared.textures.strengths(design).view(len(rows), -1, 1)
            return held, normalize(patches, dim=2).mul_(strengths)
        corners = (2 * held - self._region.low[rows, None] - self._region.high[rows, None]).sign_()
        alike = (
            corners @ patches.sign_().mT > 0
        )  # Of its two signs, take the one that changes more.
        return corners, patches.mul_(torch.where(alike, -2, 2).mT)

    def _unit(self, rows: Tensor, gains: Tensor) -> Tensor:
        usual, latest = self._usual[rows], gains.abs().mean(1)
        self._usual[rows] = usual = latest.lerp(usual, _HABIT).where(usual > 0, latest)
        return usual[:, None] + 1e-30
