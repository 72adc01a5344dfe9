"""Patchwork: a greedy search in which every query, on any input, informs those after it."""

import torch
from torch import Tensor
from torch.nn.functional import normalize

from dfo_tune_torch.methods.arms import Arms
from dfo_tune_torch.methods.climber import Climber
from dfo_tune_torch.methods.patches import Design, Patches
from dfo_tune_torch.methods.places import Places
from dfo_tune_torch.methods.restarts import Restarts
from dfo_tune_torch.methods.slopes import Jacobian, Slopes
from dfo_tune_torch.oracle import Oracle
from dfo_tune_torch.tensors import Dice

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
        self._lore: _Lore | None = None

    def __call__(self, oracle: Oracle, dice: Dice) -> None:
        self._lore = self._lore or _Lore(oracle, dice.device)
        search = _Search(oracle, self._lore, dice)
        while len(rows := oracle.open):
            search.advance(rows)


class _Lore:
    """What holds for the model, whatever the input."""

    def __init__(self, oracle: Oracle, device: torch.device) -> None:
        assert oracle.clean.scores is not None
        layout, strides = oracle.region.layout, _STRIDES[oracle.region.norm]
        self.patches = Patches(layout, device)
        self.jacobian = Jacobian(layout, oracle.clean.scores.shape[1], device)
        self.kinds = Arms([2, 1, self.jacobian.affordable], device)
        self.strides = Arms([1] * len(strides), device)
        self.lengths = torch.tensor(strides, dtype=torch.float32, device=device)


class _Search:
    """The search of one batch."""

    def __init__(self, oracle: Oracle, lore: _Lore, dice: Dice) -> None:
        self._oracle, self._region, self._lore, self._dice = oracle, oracle.region, lore, dice
        self._restarts, self._places = Restarts(oracle), Places(oracle.region)
        self._climber = Climber(oracle, self._restarts.loss)
        self._slopes = Slopes(oracle.region.layout, lore.jacobian, oracle.region.low)
        self._usual = torch.zeros_like(self._restarts.ages)

    def advance(self, rows: Tensor) -> None:
        """Give each of some inputs a few candidates, and learn from them all."""
        lore, dice, climber, restarts = self._lore, self._dice, self._climber, self._restarts
        n, k = len(rows), self._oracle.width(rows, _PATIENCE)
        design, ages = lore.patches.design(n * k, dice), restarts.ages[rows].repeat_interleave(k)
        patches, spans = lore.patches.paint(design, ages, self._places.draw(rows, k, dice), dice)
        kinds, strides = lore.kinds.draw(n, dice), lore.strides.draw(n, dice)
        weights, held = restarts.weights(rows, climber), climber.changes[rows, None]
        steps = self._steps(rows, weights, kinds, strides)
        stepping = (kinds != _PATCH) & (steps.abs().amax(1) > 0)
        base, moves = self._moves(rows, held, patches.view(n, k, -1), design)
        moves[stepping, -1] = steps[stepping]
        candidates = self._region.fill(rows, moves.add_(base))

        gains, shifts = climber.offer(rows, candidates)

        self._slopes.learn(rows, candidates.sub_(held), -gains, shifts, weights)
        gains = gains / self._unit(rows, gains)
        rewards, effects = gains.clamp(0, _BEST_REWARD), gains.abs().clamp_(max=_GREATEST_EFFECT)
        lore.kinds.learn(kinds.where(stepping, _PATCH), rewards[:, -1])
        lore.strides.learn(strides[stepping], rewards[stepping, -1])
        painted = torch.ones_like(gains, dtype=torch.bool)
        painted[:, -1] = ~stepping
        used = painted.flatten().nonzero()[:, 0]
        tried = Design._make(arms[used] for arms in design)
        lore.patches.learn(tried, rewards.take(used), effects.take(used))
        effects /= lore.patches.usual_effects(design).view(n, k)
        self._places.learn(rows, spans, effects.where(painted, 1))
        self._slopes.corrections[restarts.review(rows, k, climber)] = 0

    def _steps(self, rows: Tensor, weights: Tensor, kinds: Tensor, strides: Tensor) -> Tensor:
        """Give steps down the estimated gradients, which are zero while nothing is known."""
        own = self._slopes.corrections[rows] * (kinds == _OWN_STEP)[:, None]
        gradients = own.add_(self._lore.jacobian.gradients(weights))
        linf = self._region.norm == "linf"
        sizes = gradients.abs().mean(1) if linf else gradients.norm(dim=1)
        return gradients.mul_((-self._lore.lengths[strides] / (sizes + 1e-30))[:, None])

    def _moves(
        self, rows: Tensor, held: Tensor, patches: Tensor, design: Design
    ) -> tuple[Tensor, Tensor]:
        """Give a base and moves, whose sums are the directions of candidates."""
        if self._region.norm == "l2":
            strengths = self._lore.patches.strengths(design).view(len(rows), -1, 1)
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
