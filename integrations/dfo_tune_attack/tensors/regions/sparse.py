"""Regions in which a few pixels may take any value. Changes are in units of the bounds' range."""

from abc import abstractmethod

import torch
from torch import Tensor
from torch.nn.functional import pad

from dfo_tune_attack.tensors.regions.region import PerturbationSet
from dfo_tune_attack.tensors.threat import ThreatModel

_FIRST_POWER = 0.5  # The radius where none is given is this power of the largest.


class SparseRegion(PerturbationSet):
    """A pixel is a place in the layout's grid, with all of its channels."""

    def __init__(self, threat: ThreatModel, x: Tensor, largest: int) -> None:
        super().__init__(threat, x)
        ranges = (threat.high - threat.low).where(threat.mask & (threat.high > threat.low), 1)
        self._unit = ranges.to(x.device, self._precision)
        self.largest = min(threat.radii.largest, largest)
        first = min(threat.radii.smallest or round(largest**_FIRST_POWER), largest)
        self.radii = torch.full((len(x),), first, dtype=torch.float64, device="cpu")
        self.floor, self.ceiling = (self.change_to(slice(None), end) for end in self._far)
        self.low, self.high = self.floor, self.ceiling

    @abstractmethod
    def support(self, gains: Tensor, radii: Tensor) -> Tensor:
        """Mark the allowed set of pixels with the most gain, for each candidate.

        `gains` come as (input, candidate, pixel), and `radii` as (input, candidate or 1).
        """

    def sizes(self, rows: Tensor) -> Tensor:
        """Give some inputs' radii as whole numbers, as (input, 1)."""
        return self.radii[rows.cpu(), None].long().to(rows.device)

    def by_pixel(self, changes: Tensor) -> Tensor:
        """View flat rows as (..., channel, pixel)."""
        return torch.unflatten(changes, -1, (self.layout.channels, -1))

    def changed(self, changes: Tensor) -> Tensor:
        """Mark the pixels that differ in any channel."""
        return self.by_pixel(changes != 0).any(-2)

    def within(self, changes: Tensor, support: Tensor) -> Tensor:
        return (self.by_pixel(changes) * support.unsqueeze(-2)).flatten(-2)

    def corners(self, rows: Tensor, signs: Tensor) -> Tensor:
        """Give the changes that take every feature to its upper bound if its sign is positive."""
        return self.high[rows, None].where(signs > 0, self.low[rows, None])

    def resize(self, rows: Tensor, radii: Tensor) -> None:
        self.radii[rows.cpu()] = radii

    def clip(self, rows: Tensor, changes: Tensor) -> Tensor:
        changes = changes.clamp(self.low[rows, None], self.high[rows, None])
        return self._best_of(rows, changes, changes)

    def fill(self, rows: Tensor, directions: Tensor) -> Tensor:
        return self._best_of(rows, self.corners(rows, directions), directions)

    def points(self, rows: Tensor, changes: Tensor) -> Tensor:
        return self._place(rows, changes, self._far)

    def far_points(self, rows: Tensor, changes: Tensor) -> tuple[Tensor, Tensor]:
        return self.points(rows, changes), self.size(changes) <= self.sizes(rows)

    def _units(self, rows: Tensor | slice | int) -> Tensor:
        return self._unit

    def _best_of(self, rows: Tensor, changes: Tensor, directions: Tensor) -> Tensor:
        gains = self.by_pixel(changes * directions).sum(-2)
        return self.within(changes, self.support(gains, self.sizes(rows)))


class Pixels(SparseRegion):
    """Under L0, any pixels up to a number."""

    def __init__(self, threat: ThreatModel, x: Tensor) -> None:
        super().__init__(threat, x, threat.layout.n_pixels)

    def support(self, gains: Tensor, radii: Tensor) -> Tensor:
        return greatest(gains, radii)


class Patch(SparseRegion):
    """A square anywhere in the input. A side that is too long for an axis covers that axis."""

    def __init__(self, threat: ThreatModel, x: Tensor) -> None:
        super().__init__(threat, x, max(threat.layout.grid[1:]))

    def support(self, gains: Tensor, radii: Tensor) -> Tensor:
        return self.square(self.best_corners(gains, radii), radii)

    def best_corners(self, gains: Tensor, sides: Tensor) -> Tensor:
        """Find the squares with the most gain. Corners come as (axis, input, candidate)."""
        _, height, width = self.layout.grid
        sums = torch.unflatten(gains, -1, (height, width))
        for _ in range(2):  # Along the last axis, and then the other.
            length, totals = sums.shape[-1], pad(sums.cumsum(-1), (1, 0))
            ends = torch.arange(length, device=gains.device) + sides.clamp(max=length)[..., None]
            ends = ends.unsqueeze(-2).expand_as(sums)
            sums = totals.gather(-1, ends.clamp(max=length)) - totals[..., :-1]
            sums = sums.masked_fill(ends > length, -1e30).mT
        places = sums.flatten(-2).argmax(-1)
        return torch.stack([places // width, places % width])

    def square(self, corners: Tensor, sides: Tensor) -> Tensor:
        """Mark the pixels of squares, from their top left corners."""
        down, across = (
            torch.arange(length, device=sides.device) - corner[..., None]
            for length, corner in zip(self.layout.grid[1:], corners, strict=True)
        )
        down, across = ((each >= 0) & (each < sides[..., None]) for each in (down, across))
        return (down.unsqueeze(-1) & across.unsqueeze(-2)).flatten(-2)

    def last_corners(self, sides: Tensor) -> Tensor:
        """Give the corners of the squares that lie at the bottom right."""
        return torch.stack([(length - sides).clamp(min=0) for length in self.layout.grid[1:]])

    def shifted(self, values: Tensor, offsets: Tensor) -> Tensor:
        """Roll (input, candidate, feature) down and across, by (axis, input, candidate)."""
        grid = torch.unflatten(values, -1, self.layout.grid)
        for axis, offset in zip((-2, -1), offsets, strict=True):
            length = grid.shape[axis]
            sources = (torch.arange(length, device=offset.device) - offset[..., None]) % length
            grid = grid.gather(axis, sources[:, :, None].unsqueeze(-3 - axis).expand_as(grid))
        return grid.flatten(2)


def greatest(values: Tensor, counts: Tensor) -> Tensor:
    """Mark as many of the greatest values along the last axis as each count says."""
    top = values.topk(min(int(counts.max()), values.shape[-1])).indices
    wanted = torch.arange(top.shape[-1], device=values.device) < counts[..., None]
    return torch.zeros_like(values, dtype=torch.bool).scatter_(-1, top, wanted.expand_as(top))
