"""RayS, the ray searching attack (Chen and Gu 2020)."""

from itertools import islice

import torch
from torch import Tensor

from dfo_tune_attack.tensors.methods.parts.boundary import Probe, probe_each
from dfo_tune_attack.tensors.methods.parts.interleaving import Probing
from dfo_tune_attack.tensors.methods.sign_hunter import halvings
from dfo_tune_attack.tensors.oracle import Oracle
from dfo_tune_attack.tensors.rng import TensorRng

_FIRST_PRECISION, _PRECISION = 0.05, 0.002
_LOST = 20  # A ray that has not met the boundary at so many times the start's size never will.
_PATIENCE, _WIDEST = 300, 8  # One more flip is tried at once after every so many.


def rays(oracle: Oracle, rng: TensorRng) -> None:
    """Flip ever smaller blocks of signs, and keep flips that meet the boundary sooner."""
    probe_each(oracle, rng, _search)


def _search(_: int, probe: Probe) -> Probing[None]:
    if (start := (yield from probe.start(_FIRST_PRECISION))) is None:
        return
    unit = 1 / probe.size(torch.ones_like(start))
    signs, radius = torch.full_like(start, unit).where(start >= 0, -unit), probe.size(start)
    blocks, tried = halvings(len(start)), 0
    while not (yield from probe.fools(probe.clip(radius * signs))):  # The start may be no corner.
        radius *= 2
        if radius > _LOST * probe.size(start):
            signs, radius = _flip(signs, *next(blocks)), probe.size(start)
    radius = yield from _descend(probe, signs, radius)
    while True:
        width = min(1 + tried // _PATIENCE, _WIDEST, probe.interleaver.width)
        flips = torch.stack([_flip(signs, *ends) for ends in islice(blocks, width)])
        answers = yield probe.clip(max(radius * (1 - _PRECISION), probe.region.least) * flips)
        tried += width
        if any(answers):
            signs = flips[answers.index(True)]
            radius = yield from _descend(probe, signs, radius * (1 - _PRECISION))


def _flip(signs: Tensor, start: int, stop: int) -> Tensor:
    flipped = signs.clone()
    flipped[start:stop] *= -1
    return flipped


def _descend(probe: Probe, signs: Tensor, radius: float) -> Probing[float]:
    """Follow a ray inwards by growing strides. Most gains are small, and take a query or two."""
    stride = 4 * _PRECISION
    while radius > probe.region.least and (
        yield from probe.fools(probe.clip(max(radius / (1 + stride), probe.region.least) * signs))
    ):
        radius, stride = radius / (1 + stride), 3 * stride
    while (stride := stride / 2) > 4 * _PRECISION:
        if (
            yield from probe.fools(
                probe.clip(max(radius / (1 + stride), probe.region.least) * signs)
            )
        ):
            radius /= 1 + stride
    return radius
