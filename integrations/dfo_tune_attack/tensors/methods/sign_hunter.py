"""SignHunter (Al-Dujaili and O'Reilly 2020)."""

from collections.abc import Iterator
from itertools import islice

import torch
from torch import Tensor

from dfo_tune_attack.tensors.methods.parts.incumbents import Incumbents
from dfo_tune_attack.tensors.oracle import Oracle
from dfo_tune_attack.tensors.rng import TensorRng

_PATIENCE = 100


def sign_hunter(oracle: Oracle, rng: TensorRng) -> None:
    """Flip the signs of all the features, of each half, of each quarter, and so on."""
    region, rows, n = oracle.region, oracle.open, oracle.region.layout.size
    incumbents, blocks = Incumbents(oracle, oracle.criterion.loss), halvings(n)
    positions = torch.arange(n, device=rng.device)
    incumbents.move(rows, region.fill(rows, torch.ones_like(region.low[rows, None]))[:, 0])
    for rows in incumbents.rounds():
        ends = torch.tensor(list(islice(blocks, oracle.width(rows, _PATIENCE))), device=rng.device)
        flipped = (ends[:, :1] <= positions) & (positions < ends[:, 1:])
        raised = _raised(incumbents.changes[rows], region.low[rows])
        incumbents.offer(rows, region.fill(rows, (raised[:, None] ^ flipped).float() * 2 - 1))


def halvings(n: int) -> Iterator[tuple[int, int]]:
    """Give the ends of ever smaller blocks of a row, down to single places, over and over."""
    while True:
        for depth in range((n - 1).bit_length() + 1):
            size = -(-n // 2**depth)
            yield from ((start, start + size) for start in range(0, n, size))


def _raised(changes: Tensor, low: Tensor) -> Tensor:
    """Recover the signs. A bound may have cut either one to zero."""
    return (changes > 0) | ((changes == 0) & (low < 0))
