"""Square Attack (Andriushchenko, Croce, Flammarion and Hein 2020)."""

from bisect import bisect_left

import torch
from torch import Tensor
from torch.nn.functional import normalize

from dfo_tune_attack.tensors.layout import Layout
from dfo_tune_attack.tensors.methods.parts.incumbents import Incumbents
from dfo_tune_attack.tensors.oracle import Oracle
from dfo_tune_attack.tensors.rng import TensorRng

_HALVINGS = 10, 50, 200, 500, 1000, 2000, 4000, 6000, 8000  # The queries at which patches halve.
# The first patch's share of the input: the paper's for ImageNet, or more if that is few pixels.
_FIRST_SHARE, _FIRST_PIXELS, _LARGEST_SHARE = {"linf": 0.05, "l2": 0.1}, 150, 0.25
_TILES = 5  # Along each side of the L2 start.
_PATIENCE = 100


def square(oracle: Oracle, rng: TensorRng) -> None:
    """Start on the ball's surface, repaint random patches, and keep what lowers the loss."""
    region, layout = oracle.region, oracle.region.layout
    start, repaint = (_stripes, _flat) if region.norm == "linf" else (_tiles, _bumpy)
    first = min(_FIRST_PIXELS * layout.channels / layout.size, _LARGEST_SHARE)
    first = max(first, _FIRST_SHARE[region.norm])
    incumbents, rows = Incumbents(oracle, oracle.criterion.loss), oracle.open
    incumbents.move(rows, region.fill(rows, start(layout, len(rows), rng)[:, None])[:, 0])
    for rows in incumbents.rounds():
        window = layout.window(first / 2 ** bisect_left(_HALVINGS, int(oracle.queries[rows].min())))
        k = oracle.width(rows, _PATIENCE)
        changes = incumbents.changes[rows.repeat_interleave(k)].view(
            len(rows) * k, layout.channels, -1
        )
        repaint(changes, layout, window, rng)
        incumbents.offer(rows, region.clip(rows, changes.view(len(rows), k, -1)))


def _stripes(layout: Layout, n: int, rng: TensorRng) -> Tensor:
    return rng.signs(n, layout.channels, 1, layout.width).expand(n, *layout.grid).flatten(1)


def _flat(changes: Tensor, layout: Layout, window: tuple[int, int], rng: TensorRng) -> None:
    """Set a patch to a corner of the colour cube other than its own (algorithm 2)."""
    places = _places(layout, window, len(changes), rng)
    colours = rng.signs(len(changes), layout.channels, 1)
    same = ((changes.gather(2, places) > 0) == (colours > 0)).flatten(1).all(1)
    colours[same] *= -1
    changes.scatter_(2, places, colours.expand_as(places))


def _tiles(layout: Layout, n: int, rng: TensorRng) -> Tensor:
    height, width = (-(-side // _TILES) for side in layout.grid[1:])
    signs = rng.signs(n, layout.channels, _TILES, 1, _TILES, 1)
    tiles = (signs * _bumps(height, width, rng)[:, None]).flatten(4, 5).flatten(2, 3)
    return tiles[..., : layout.height, : layout.width].flatten(1)


def _bumpy(changes: Tensor, layout: Layout, window: tuple[int, int], rng: TensorRng) -> None:
    """Empty one patch, and spend its length on two opposite bumps in another (algorithm 3)."""
    height, width = (min(max(w, 3), side) for w, side in zip(window, layout.grid[1:], strict=True))
    filled, emptied = (_places(layout, (height, width), len(changes), rng) for _ in range(2))
    signs = rng.signs(len(changes), layout.channels, 1)
    patch = normalize(changes.gather(2, filled), dim=2) + signs * _bumps(height, width, rng).ravel()
    spare = (1 - changes.square().sum((1, 2), keepdim=True)).clamp(min=0) / layout.channels
    before = changes.square().sum(2, keepdim=True)
    changes.scatter_(2, filled, 0).scatter_(2, emptied, 0)
    freed = (before - changes.square().sum(2, keepdim=True)).clamp(min=0)
    changes.scatter_(2, filled, normalize(patch, dim=2) * (spare + freed).sqrt())


def _bumps(height: int, width: int, rng: TensorRng) -> Tensor:
    """Give a peak and a trough, side by side or one above the other, of length 1 in all."""

    def bump(height: int, width: int) -> Tensor:
        rows, columns = ((torch.arange(n, device="cpu") - n // 2).abs() for n in (height, width))
        rings = 1 / torch.arange(max(height, width) // 2 + 1, 0, -1, device="cpu").float() ** 2
        return rings.cumsum(0).flip(0)[torch.maximum(rows[:, None], columns)]

    if height > 1 and rng.uniform() < 0.5:
        both = torch.cat([bump(height // 2, width), -bump(height - height // 2, width)])
    else:
        both = torch.cat([bump(height, width // 2), -bump(height, width - width // 2)], 1)
    return (both / both.norm()).to(rng.device, torch.float32)


def _places(layout: Layout, window: tuple[int, int], n: int, rng: TensorRng) -> Tensor:
    """Draw windows, and give the flat positions of their pixels for each channel."""
    rows, columns = (
        rng.integers(side - length + 1, n, 1) + torch.arange(length, device=rng.device)
        for length, side in zip(window, layout.grid[1:], strict=True)
    )
    flat = rows[:, :, None] * layout.width + columns[:, None]
    return flat.view(n, 1, -1).expand(-1, layout.channels, -1)
