"""Where on an input patches matter."""

import torch
from torch import Tensor
from torch.nn.functional import adaptive_max_pool2d

from dfo_tune_attack.tensors.regions.region import PerturbationSet
from dfo_tune_attack.tensors.rng import TensorRng

_CELLS = 196
_OWN_PRIOR, _SHARED_PRIOR = 0.2, 0.5  # In visits. A patch is one visit, spread over its cells.
_WEAR, _RECOVERY = 4.0, 0.98  # How a visit deters the next, and how that fades with each query.


class SensitivityMap:
    """A coarse map for each input of a batch, which leans on the map of them all.

    It favours cells in which patches had large effects, good or bad, and which have had a rest.
    """

    def __init__(self, region: PerturbationSet) -> None:
        layout, device = region.layout, region.x.device
        self._sides = layout.grid[1:]
        self._grid = layout.window(min(_CELLS / (layout.height * layout.width), 1))
        self._cells = [torch.arange(n, device=device).float() for n in self._grid]
        mask = region.threat.mask.float().view(layout.grid).amax(0, keepdim=True)
        self._free = adaptive_max_pool2d(mask, self._grid).flatten().to(device)
        n_cells = len(self._free)
        self._effects, self._visits, self._wear = self._free.new_zeros(3, len(region.x), n_cells)
        self._all_effects, self._all_visits = self._free.new_full((2, n_cells), _SHARED_PRIOR)

    def draw(self, rows: Tensor, k: int, rng: TensorRng) -> Tensor:
        """Give `k` centres for each input, as a row of pixels down and a row of pixels across."""
        shared = self._all_effects / self._all_visits
        own = (self._effects[rows] + _OWN_PRIOR * shared) / (self._visits[rows] + _OWN_PRIOR)
        cells = rng.choices((own * (-self._wear[rows]).exp() + 1e-9) * self._free, k).flatten()
        corners = torch.stack([cells // self._grid[1], cells % self._grid[1]])
        pixels = [[side / n] for side, n in zip(self._sides, self._grid, strict=True)]
        return (corners + rng.uniform(2, len(cells))) * own.new_tensor(pixels)

    def learn(self, rows: Tensor, spans: list[tuple[Tensor, Tensor]], effects: Tensor) -> None:
        """Take the first and last pixels of patches on each axis, and their effects, 1 if usual."""
        down, across = (
            (cells == cells.clamp(first * len(cells) // side, last * len(cells) // side)).float()
            for (first, last), cells, side in zip(spans, self._cells, self._sides, strict=True)
        )
        down /= down.sum(1, keepdim=True) * across.sum(1, keepdim=True)
        down, across = down.view(*effects.shape, -1).mT, across.view(*effects.shape, -1)
        visits, totals = (down @ across).flatten(1), (down * effects[:, None] @ across).flatten(1)
        self._effects.index_add_(0, rows, totals)
        self._visits.index_add_(0, rows, visits)
        self._all_effects += totals.sum(0)
        self._all_visits += visits.sum(0)
        self._wear[rows] = self._wear[rows] * _RECOVERY ** effects.shape[1] + _WEAR * visits
