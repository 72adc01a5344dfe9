"""Patch search: the default on scores for adversarial patches."""

import torch
from torch import Tensor

from dfo_tune_attack.tensors.methods.parts.bandit import Bandit
from dfo_tune_attack.tensors.methods.parts.gradients import Jacobian
from dfo_tune_attack.tensors.methods.parts.guided import GuidedSearch
from dfo_tune_attack.tensors.methods.parts.textures import Design, Textures
from dfo_tune_attack.tensors.regions.sparse import Patch

# A candidate repaints part of its patch, moves it a little or far, moves its frame and not its
# colours, copies another input's colours, steps down the gradient, or goes where that is steepest.
_REPAINT, _NUDGE, _JUMP, _SLIDE, _COPY, _STEP, _PLAN = range(7)
_PRIOR = 4, 1, 1, 0.5, 1, 1, 1
_SCOUTING = 10  # A start's first queries, in which half of the candidates jump.
# A step flips the features whose slopes, in units of their mean size, exceed its stride's inverse.
_STRIDES, _FULL_STRIDE = (0.35, 1.4), 100
_WORST_PLACE, _BEST_PLACE = 0.2, 2.2  # What a jump tells the sensitivity map, where 1 is usual.


class PatchSearch(GuidedSearch):
    """Holds each input's patch as its corner, and a sign for every feature in and around it."""

    _region: Patch

    def _meet_model(self, jacobian: Jacobian) -> None:
        self._textures = Textures(self._region.layout, self._rng.device)
        self._kinds = Bandit(
            [*_PRIOR[:_PLAN], _PRIOR[_PLAN] * jacobian.affordable], self._rng.device
        )

    def _least_age(self) -> float:
        """Give a start a query for each of its patch's features."""
        layout, side = self._region.layout, float(self._region.radii.max())
        return layout.channels * side * min(side, layout.height)

    def _begin(self) -> None:
        self._signs = self._rng.signs(*self._region.x.shape)
        self._corners = self._oracle.queries.new_zeros(2, len(self._signs))
        self._falls = torch.zeros_like(self._restarts.ages)  # Of each input's loss, by its patch.

    def _advance(self, rows: Tensor, k: int) -> None:
        region, rng, n = self._region, self._rng, len(rows)
        sides, ages = region.sizes(rows).expand(n, k), self._restarts.ages[rows, None].expand(n, k)
        kinds = self._kinds.draw(n * k, rng).view(n, k)
        kinds[(ages == 0) | ((ages < _SCOUTING) & (rng.uniform(n, k) < 0.5))] = _JUMP
        descent, painted = self._descent(rows), (kinds == _REPAINT) | (ages == 0)
        corners = self._next_corners(rows, kinds, sides, descent)
        square, signs = region.square(corners, sides), self._carry(rows, kinds, corners)
        design = self._repaint(signs, painted, corners, sides, ages)
        self._descend(signs, kinds, square, descent)
        candidates = region.within(region.corners(rows, signs), square)

        gains, rewards, effects = self._offer(rows, candidates)

        self._kinds.learn(kinds[ages > 0], rewards[ages > 0])
        self._textures.learn(design, rewards[painted], effects[painted])
        most, best = gains.max(1)
        better = (most >= 0).nonzero()[:, 0]
        self._signs[rows[better]] = signs[better, best[better]]
        self._corners[:, rows[better]] = corners[:, better, best[better]]
        self._rate_places(rows, kinds, corners, sides, gains - most.clamp(min=0)[:, None])

    def _rate_places(
        self, rows: Tensor, kinds: Tensor, corners: Tensor, sides: Tensor, gains: Tensor
    ) -> None:
        """Rate jumps by the share of the best patch's effect that they keep, given their gains."""
        assert self._oracle.clean.scores is not None
        clean = self._restarts.loss(rows, self._oracle.clean.scores[rows, None])
        falls = (clean - self._incumbents.losses(rows)[:, None]).clamp(min=0)
        self._falls[rows], shares = falls[:, 0], (1 + gains / (falls + 1e-9)).clamp(0, 1)
        ratings = _WORST_PLACE + (_BEST_PLACE - _WORST_PLACE) * shares**2
        spans = [(first.reshape(-1, 1), (first + sides - 1).reshape(-1, 1)) for first in corners]
        self._places.learn(rows, spans, ratings.where(kinds == _JUMP, 1))

    def _carry(self, rows: Tensor, kinds: Tensor, corners: Tensor) -> Tensor:
        """Give the signs of the inputs' own patches, or of others' that work, at new corners."""
        donors = self._rng.choices(self._falls.square() + 1e-30, kinds.numel()).view_as(kinds)
        donors, moving = (
            donors.where(kinds == _COPY, rows[:, None]),
            (kinds != _SLIDE) & (kinds != _PLAN),
        )
        return self._region.shifted(
            self._signs[donors], (corners - self._corners[:, donors]) * moving
        )

    def _descend(self, signs: Tensor, kinds: Tensor, square: Tensor, descent: Tensor) -> None:
        region, (shortest, longest) = self._region, _STRIDES
        sizes = (
            region.within(descent.abs(), square).sum(-1) / square.sum(-1) / region.layout.channels
        )
        strides = shortest * (longest / shortest) ** self._rng.uniform(*kinds.shape)
        strides = (kinds == _STEP) * strides + (kinds == _PLAN) * _FULL_STRIDE
        signs.addcmul_(descent, (strides / (sizes + 1e-30))[..., None]).sign_()

    def _refit(self, rows: Tensor) -> Tensor:
        region, sides = self._region, self._region.sizes(rows)
        held = self._incumbents.changes[rows, None]
        descent = self._descent(rows)
        worth = held * descent / (descent.abs().amax(-1, keepdim=True) + 1e-30) + (held != 0)
        corners = region.best_corners(region.by_pixel(worth).sum(-2), sides)
        self._corners[:, rows] = corners[..., 0]
        return region.within(
            region.corners(rows, self._signs[rows, None]), region.square(corners, sides)
        )[:, 0]

    def _next_corners(self, rows: Tensor, kinds: Tensor, sides: Tensor, descent: Tensor) -> Tensor:
        region, rng, (n, k) = self._region, self._rng, kinds.shape
        reach = (sides / 2).clamp(min=1) ** rng.uniform(n, k)
        shifts = (rng.normal(2, n, k) * reach).round().long()
        corners = self._corners[:, rows, None] + shifts * ((kinds == _NUDGE) | (kinds == _SLIDE))
        far = (self._places.draw(rows, k, rng).view(2, n, k) - sides / 2).round().long()
        corners = far.where(kinds == _JUMP, corners)
        if (kinds == _PLAN).any():
            gains = region.by_pixel(region.corners(rows, descent) * descent).sum(-2)
            steepest = region.best_corners(gains, sides[:, :1])
            corners = (steepest + (shifts * rng.integers(2, n, k))).where(kinds == _PLAN, corners)
        return corners.clamp(min=0).minimum(region.last_corners(sides))

    def _repaint(
        self, signs: Tensor, painted: Tensor, corners: Tensor, sides: Tensor, ages: Tensor
    ) -> Design:
        """Paint a texture within some candidates' patches, in the sign that changes more."""
        layout, rng, sides = self._region.layout, self._rng, sides[painted]
        design = self._textures.design(len(sides), rng)
        if len(sides):
            lengths = torch.stack([sides.clamp(max=layout.height), sides.clamp(max=layout.width)])
            places = rng.uniform(2, len(sides)).where(ages[painted] > 0, 0.5)
            centres = corners[:, painted] + places * lengths
            paint, _ = self._textures.paint(design, ages[painted], lengths.prod(0), centres, rng)
            alike = torch.linalg.vecdot(paint.sign_(), signs[painted])[:, None] > 0
            signs[painted] = (signs[painted] + paint * torch.where(alike, -2, 2)).sign_()
        return design
