"""Sparse-RS (Croce, Andriushchenko, Singh, Flammarion and Hein 2022), for L0 and for patches."""

from bisect import bisect_left

import torch
from torch import Tensor

from dfo_tune_attack.tensors.methods.parts.incumbents import Incumbents
from dfo_tune_attack.tensors.oracle import Oracle
from dfo_tune_attack.tensors.regions.sparse import Patch, Pixels, greatest
from dfo_tune_attack.tensors.rng import TensorRng

# The share that is drawn anew falls at these steps of a schedule of 10,000, by these divisors.
_STEPS, _SCHEDULE = (10, 50, 200, 500, 1000, 2000, 4000, 6000, 8000), 10_000
_PIXEL_DIVISORS = 2, 2, 4, 5, 6, 8, 10, 12, 15, 20
_PATCH_DIVISORS = 1, 2, 4, 8, 16, 32, 32, 64, 64, 128
FIRST_SHARES = {"l0": 0.8, "patch": 0.4}
_MOVE_EVERY, _FIRST_SHIFT = 5, 0.75  # A patch's moves shrink from this share of the input to none.


def sparse_rs(oracle: Oracle, rng: TensorRng) -> None:
    """Draw a falling share of the change anew, in the colour cube's corners, and keep gains."""
    first_share = FIRST_SHARES[oracle.region.norm]
    (_pixels if isinstance(oracle.region, Pixels) else _patch)(oracle, rng, first_share)


def _pixels(oracle: Oracle, rng: TensorRng, first_share: float) -> None:
    """Swap some of the chosen pixels for others (algorithm 2)."""
    region, incumbents = oracle.region, Incumbents(oracle, oracle.criterion.loss)
    assert isinstance(region, Pixels)
    n, n_pixels = len(region.x), region.layout.n_pixels
    signs, priorities = rng.signs(n, 1, region.layout.size), rng.uniform(n, 1, n_pixels)

    def changes(rows: Tensor, signs: Tensor, priorities: Tensor) -> Tensor:
        return region.within(region.corners(rows, signs), greatest(priorities, region.sizes(rows)))

    def held(rows: Tensor) -> Tensor:
        return changes(rows, signs[rows], priorities[rows])[:, 0]

    incumbents.move(oracle.open, held(oracle.open))
    for step, rows in enumerate(incumbents.rounds(held), 1):
        sizes, draws = region.sizes(rows), rng.uniform(len(rows), 1, n_pixels)
        share = first_share / _PIXEL_DIVISORS[_stage(step, oracle)]
        counts, chosen = (share * sizes).long().clamp(min=1), greatest(priorities[rows], sizes)
        leaving, entering = (
            greatest(draws + chosen, counts),
            greatest(draws - chosen.float(), counts),
        )
        new_priorities = draws + ((chosen & ~leaving) | entering)
        new_signs = signs[rows] + region.within(
            2 * rng.signs(len(rows), 1, signs.shape[2]), entering
        )
        gains, _ = incumbents.offer(rows, changes(rows, new_signs, new_priorities))
        taken = gains[:, 0] >= 0
        signs[rows[taken]], priorities[rows[taken]] = new_signs[taken].sign(), new_priorities[taken]


def _patch(oracle: Oracle, rng: TensorRng, first_share: float) -> None:
    """Paint a square within the patch in one colour, or now and then move it (algorithm 3)."""
    region, incumbents = oracle.region, Incumbents(oracle, oracle.criterion.loss)
    assert isinstance(region, Patch)
    n, (channels, height, width) = len(region.x), region.layout.grid
    # The patch's colours lie at the top left, and begin as stripes.
    signs = rng.signs(n, channels, 1, width).expand(-1, -1, height, -1).reshape(n, 1, -1).clone()
    last = region.last_corners(region.sizes(torch.arange(n, device=rng.device)))
    corners = (rng.uniform(2, n, 1) * (last + 1)).long()

    def changes(rows: Tensor, signs: Tensor, corners: Tensor) -> Tensor:
        corners = corners.minimum(region.last_corners(sides := region.sizes(rows)))
        colours = region.corners(rows, region.shifted(signs, corners))
        return region.within(colours, region.square(corners, sides))

    def held(rows: Tensor) -> Tensor:
        return changes(rows, signs[rows], corners[:, rows])[:, 0]

    incumbents.move(oracle.open, held(oracle.open))
    for step, rows in enumerate(incumbents.rounds(held), 1):
        sides, new_signs, new_corners = region.sizes(rows), signs[rows], corners[:, rows]
        reach = int(_FIRST_SHIFT * max(height, width) * (1 - step / oracle.max_queries))
        if reach > 0 and step % (_MOVE_EVERY * (1 + step // 1000)) == 0:
            shifts = rng.integers(2 * reach + 1, 2, len(rows), 1) - reach
            new_corners = (new_corners + shifts).clamp(min=0).minimum(region.last_corners(sides))
        else:
            share = first_share / _PATCH_DIVISORS[_stage(step, oracle)]
            small = (share**0.5 * sides).long().clamp(min=1)
            room = torch.stack([sides.clamp(max=height), sides.clamp(max=width)]) - small
            square = region.square(
                (rng.uniform(2, len(rows), 1) * (room.clamp(min=0) + 1)).long(), small
            )
            paint = 2 * rng.signs(len(rows), 1, channels, 1) * square.unsqueeze(-2)
            new_signs = (new_signs + paint.flatten(-2)).sign()
        gains, _ = incumbents.offer(rows, changes(rows, new_signs, new_corners))
        taken = gains[:, 0] >= 0
        signs[rows[taken]], corners[:, rows[taken]] = new_signs[taken], new_corners[:, taken]


def _stage(step: int, oracle: Oracle) -> int:
    return bisect_left(_STEPS, step * _SCHEDULE // oracle.max_queries)
