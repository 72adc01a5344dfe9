"""Patchwork: the default on scores under L-infinity and L2."""

import torch
from torch import Tensor
from torch.nn.functional import normalize

from dfo_tune_attack.tensors.methods.parts.bandit import Bandit
from dfo_tune_attack.tensors.methods.parts.gradients import Jacobian
from dfo_tune_attack.tensors.methods.parts.guided import GuidedSearch
from dfo_tune_attack.tensors.methods.parts.textures import Design, Textures

_PATCH, _OWN_STEP, _SHARED_STEP = range(3)  # What an input's last candidate in a round can be.
# A step's length under L2. Under L-infinity it flips the features whose slopes, in units of
# their mean size, exceed its inverse.
_STRIDES = {"linf": (0.22, 0.35, 0.55, 0.85, 1.4), "l2": (0.05, 0.125, 0.3, 0.75, 2.0)}
_FEATURES_A_QUERY = 8  # A start gets at least one query for so many.


class Patchwork(GuidedSearch):
    """Tries patches, and steps down the gradients that they reveal."""

    def _meet_model(self, jacobian: Jacobian) -> None:
        region, device = self._region, self._rng.device
        self._textures = Textures(region.layout, device)
        self._kinds = Bandit([2, 1, jacobian.affordable], device)
        self._lengths = torch.tensor(_STRIDES[region.norm], dtype=torch.float32, device=device)
        self._strides = Bandit([1] * len(self._lengths), device)

    def _least_age(self) -> float:
        return self._region.layout.size / _FEATURES_A_QUERY

    def _advance(self, rows: Tensor, k: int) -> None:
        region, rng, textures, n = self._region, self._rng, self._textures, len(rows)
        design, ages = textures.design(n * k, rng), self._restarts.ages[rows].repeat_interleave(k)
        centres = self._places.draw(rows, k, rng)
        patches, spans = textures.paint(design, ages, region.layout.n_pixels, centres, rng)
        kinds, strides = self._kinds.draw(n, rng), self._strides.draw(n, rng)
        steps = self._steps(rows, kinds, strides)
        stepping = (kinds != _PATCH) & (steps.abs().amax(1) > 0)
        base, moves = self._moves(rows, patches.view(n, k, -1), design)
        moves[:, -1] = steps.where(stepping[:, None], moves[:, -1])

        _, rewards, effects = self._offer(rows, region.fill(rows, moves.add_(base)))

        self._kinds.learn(kinds.where(stepping, _PATCH), rewards[:, -1])
        self._strides.learn(strides[stepping], rewards[stepping, -1])
        painted = torch.ones_like(rewards, dtype=torch.bool)
        painted[:, -1] = ~stepping
        used = painted.flatten().nonzero()[:, 0]
        tried = Design._make(arms[used] for arms in design)
        textures.learn(tried, rewards.take(used), effects.take(used))
        effects /= textures.usual_effects(design).view(n, k)
        self._places.learn(rows, spans, effects.where(painted, 1))

    def _steps(self, rows: Tensor, kinds: Tensor, strides: Tensor) -> Tensor:
        """Give steps down the estimated gradients, which are zero while nothing is known."""
        gradients = self._gradients.estimate(rows, self._weights, kinds == _OWN_STEP)
        linf = self._region.norm == "linf"
        sizes = gradients.abs().mean(1) if linf else gradients.norm(dim=1)
        return gradients.mul_((-self._lengths[strides] / (sizes + 1e-30))[:, None])

    def _moves(self, rows: Tensor, patches: Tensor, design: Design) -> tuple[Tensor, Tensor]:
        """Give a base and moves, whose sums are the directions of candidates."""
        region, held = self._region, self._incumbents.changes.index_select(0, rows)
        if region.norm == "l2":
            strengths = self._textures.strengths(design).view(len(rows), -1, 1)
            return held[:, None], normalize(patches, dim=2).mul_(strengths)
        low, high = (end.index_select(0, rows) for end in (region.low, region.high))
        corners = held.mul_(2).sub_(low).sub_(high).sign_()[:, None]
        # Of a patch's two signs, take the one that changes more.
        alike = (corners * patches.sign_()).sum(2, keepdim=True) > 0
        return corners, patches.mul_(torch.where(alike, -2.0, 2.0))
