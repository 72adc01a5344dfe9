"""SimBA, the simple black-box attack (Guo, Gardner, You, Wilson and Weinberger 2019)."""

from itertools import cycle, islice

import torch

from dfo_tune_attack.tensors.methods.parts.incumbents import Incumbents
from dfo_tune_attack.tensors.methods.parts.views import cosines
from dfo_tune_attack.tensors.oracle import Oracle
from dfo_tune_attack.tensors.rng import TensorRng

_STEP = {"linf": 0.5, "l2": 0.15}  # In the ball's own norm.
_FIRST_BAND, _FIRST_WAVES = 1 / 8, 14  # A share of the frequencies on each axis, or so many.
_PATIENCE = 100


def simba(oracle: Oracle, rng: TensorRng) -> None:
    """Step along one cosine after another, forwards or else backwards, and stay in the ball."""
    region, (channels, height, width) = oracle.region, oracle.region.layout.grid
    down, across = (cosines(side, side, rng.device) for side in (height, width))
    colours = torch.eye(channels, dtype=torch.float32, device=rng.device)
    incumbents, waves = (
        Incumbents(oracle, oracle.criterion.loss),
        cycle(_order(region.layout.grid, rng)),
    )
    for rows in incumbents.rounds():
        c, i, j = map(list, zip(*islice(waves, oracle.width(rows, _PATIENCE)), strict=True))
        steps = torch.einsum("kc,kh,kw->kchw", colours[c], down[i], across[j]).flatten(1)
        steps *= _STEP[region.norm] / region.size(steps)[:, None]
        gains, _ = incumbents.offer(rows, region.clip(rows, incumbents.changes[rows, None] + steps))
        if len(back := rows[(gains <= 0).any(1) & oracle.still_open(rows)]):
            incumbents.offer(back, region.clip(back, incumbents.changes[back, None] - steps))


def _order(grid: tuple[int, int, int], rng: TensorRng) -> list[list[int]]:
    """List the waves as (channel, down, across): a low band shuffled, then ever higher ones."""
    waves = torch.ones(grid, dtype=torch.bool, device=rng.device).nonzero()
    band = max(_FIRST_BAND * max(grid[1:]), _FIRST_WAVES)
    order = waves[:, 1:].amax(1).clamp(min=int(band) - 1) + rng.uniform(len(waves))
    return waves[order.argsort()].tolist()
