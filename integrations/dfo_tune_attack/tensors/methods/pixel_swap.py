"""Pixel swap: the default on scores under L0."""

import math

import torch
from torch import Tensor

from dfo_tune_attack.tensors.methods.parts.bandit import Bandit
from dfo_tune_attack.tensors.methods.parts.gradients import Jacobian
from dfo_tune_attack.tensors.methods.parts.guided import GuidedSearch
from dfo_tune_attack.tensors.regions.sparse import Pixels, greatest

# What the bandits choose among.
_TRUSTS = 0, 0.7, 2, 6  # The weight of the estimated gradient against noise.
_WINDOWS = 1, 1 / 3, 1 / 8, 1 / 24  # The side within which new pixels lie, as a share.
_RATIOS = 1 / 3, 1, 3  # Of the pixels that are swapped, to the schedule's.
_FIRST_SHARE, _PACE = 0.3, 10  # The schedule's share falls with the root of 1 + queries / pace.
_QUERIES_A_PIXEL = 8  # The fewest for a start.


class PixelSwap(GuidedSearch):
    """Swaps the pixels that seem to do least for others that promise most, by Thompson sampling."""

    _region: Pixels

    def _meet_model(self, jacobian: Jacobian) -> None:
        options, device = (_TRUSTS, _TRUSTS, _WINDOWS, _RATIOS), self._rng.device
        self._options = [torch.tensor(each, dtype=torch.float32, device=device) for each in options]
        self._bandits = [Bandit([1] * len(each), device) for each in options]

    def _least_age(self) -> float:
        return _QUERIES_A_PIXEL * float(self._region.radii.max())

    def _advance(self, rows: Tensor, k: int) -> None:
        region, n = self._region, len(rows)
        arms = [bandit.draw(n * k, self._rng).view(n, k) for bandit in self._bandits]
        adding, keeping, sides, ratios = map(torch.take, self._options, arms)
        held, descent = self._incumbents.changes[rows, None], self._descent(rows)
        chosen, sizes = region.changed(held), region.sizes(rows)
        shares = ratios * _FIRST_SHARE / (1 + self._restarts.ages[rows, None] / _PACE).sqrt()
        counts = (shares * sizes).round().long().maximum(sizes - chosen.sum(-1))
        counts = counts.clamp(min=1).minimum(sizes)

        moves, promise = self._sample_colours(rows, held, descent, adding)
        window, spans = self._windows(rows, sides, counts)
        entering = greatest(promise.mul_(window), counts)
        worth = self._rng.normal(*entering.shape).addcmul_(
            self._worth(held, descent), keeping[..., None]
        )
        support = greatest(worth.where(chosen, -math.inf).masked_fill_(entering, math.inf), sizes)
        candidates = region.within(held + region.within(moves, entering), support)

        _, rewards, effects = self._offer(rows, candidates)

        for bandit, arm in zip(self._bandits, arms, strict=True):
            bandit.learn(arm.flatten(), rewards.flatten())
        self._places.learn(rows, spans, effects)

    def _refit(self, rows: Tensor) -> Tensor:
        region, held = self._region, self._incumbents.changes[rows, None]
        worth = self._worth(held, self._descent(rows)).where(region.changed(held), -math.inf)
        return region.within(held, greatest(worth, region.sizes(rows)))[:, 0]

    def _sample_colours(
        self, rows: Tensor, held: Tensor, descent: Tensor, trusts: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Draw gradients. Give each pixel's move to its best colour, and what that would gain."""
        spread = descent.square().mean(-1, keepdim=True).sqrt_().add_(1e-30)
        directions = self._rng.normal(*trusts.shape, held.shape[-1])
        directions.addcmul_(descent, trusts[..., None] / spread)
        moves = self._region.corners(rows, directions) - held
        return moves, self._region.by_pixel(moves * directions).sum(-2)

    def _worth(self, held: Tensor, descent: Tensor) -> Tensor:
        """Estimate how far each changed pixel lowers the loss, in deviations from their mean."""
        worth, chosen = self._region.by_pixel(held * descent).sum(-2), self._region.changed(held)
        count = chosen.sum(-1, keepdim=True).clamp(min=1)
        worth = (worth - worth.sum(-1, keepdim=True) / count) * chosen
        return worth / ((worth.square().sum(-1, keepdim=True) / count).sqrt() + 1e-30)

    def _windows(
        self, rows: Tensor, sides: Tensor, counts: Tensor
    ) -> tuple[Tensor, list[tuple[Tensor, Tensor]]]:
        """Weigh pixels by windows in sensitive places, and give their ends on each axis."""
        layout, spans, insides = self._region.layout, [], []
        centres = self._places.draw(rows, sides.shape[1], self._rng)
        least = (2 * counts / layout.n_pixels) ** (0.5 if layout.height > 1 else 1)
        for centre, length in zip(centres, layout.grid[1:], strict=True):
            side = (sides.maximum(least).view(-1, 1) * length).ceil().clamp(max=length)
            first = (centre[:, None] - side / 2).round().minimum(length - side).clamp(min=0)
            pixels = torch.arange(length, device=rows.device)
            insides.append((pixels >= first) & (pixels < first + side))
            spans.append((first, first + side - 1))
        inside = (insides[0][:, :, None] & insides[1][:, None]).view(*sides.shape, -1)
        return inside + 1e-6, spans
