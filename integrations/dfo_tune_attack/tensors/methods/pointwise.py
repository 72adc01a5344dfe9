"""A search on labels under L0 and for patches, after Schott et al.'s (2019) pointwise attack.

It starts from a large change that fools the model, and puts pixels back. Unlike theirs, it puts
many back at once while that works, and also moves to other changes of the same size.
"""

import torch
from torch import Tensor

from dfo_tune_attack.tensors.methods.parts.views import View
from dfo_tune_attack.tensors.oracle import Oracle
from dfo_tune_attack.tensors.regions.sparse import Patch, SparseRegion
from dfo_tune_attack.tensors.rng import TensorRng

_FIRST_CUT, _LARGEST_CUT = 0.3, 0.5  # The share of its size that a change tries to lose.
_ON_SUCCESS, _ON_FAILURE = 1.5, 0.85  # The factors by which that share follows.
_FRESH, _RECOLOURED = 0.15, 0.6  # The candidates that are drawn anew, and that get some new pixels.
_NOISE, _EXAGGERATED = 0.4, 0.3  # New colours that are random, or beyond another input's.
_UNEVENNESS = 0.5  # Of the random field that decides which pixels are put back.
_PATIENCE = 40


def pointwise(oracle: Oracle, rng: TensorRng) -> None:
    region = oracle.region
    assert isinstance(region, SparseRegion)
    whole = int(region.size(torch.ones_like(region.low[0])))
    smallest = int(min(oracle.radii.smallest, whole)) or 1
    changes, sizes = torch.zeros_like(region.low), torch.full_like(oracle.queries, whole + 1)
    cuts = torch.full_like(changes[:, 0], _FIRST_CUT)
    while len(rows := oracle.open):
        n, k, size = len(rows), oracle.width(rows, _PATIENCE), sizes[rows, None]
        fresh = (rng.uniform(n, k) < _FRESH) | (size > whole)
        cut = (2 * rng.uniform(n, k) * cuts[rows, None] * size).round().long()
        radii = (size - cut.maximum(rng.integers(2, n, k) | fresh)).clamp(min=smallest)
        candidates = _recolour(oracle, region, rng, rows, changes[rows, None], fresh)
        candidates = _cut(region, rng, candidates, radii.where(size <= whole, whole))

        fooled = oracle.fools(rows, candidates)

        least, best = region.size(candidates).long().where(fooled, whole + 1).min(1)
        cuts[rows] *= torch.where(least < size[:, 0], _ON_SUCCESS, _ON_FAILURE**k)
        cuts.clamp_(0.1 / whole, _LARGEST_CUT)
        taken = least <= size[:, 0].clamp(max=whole)
        changes[rows[taken]], sizes[rows[taken]] = candidates[taken, best[taken]], least[taken]


def _recolour(
    oracle: Oracle, region: SparseRegion, rng: TensorRng, rows: Tensor, held: Tensor, fresh: Tensor
) -> Tensor:
    """Give a few pixels new colours, or all of a fresh candidate's."""
    (n, k), n_pixels = fresh.shape, region.layout.n_pixels
    size = region.changed(held).sum(-1).clamp(min=1)
    few = 2 * size ** (rng.uniform(n, k) / 2) * (rng.uniform(n, k) < _RECOLOURED)
    chances = few / (size if isinstance(region, Patch) else n_pixels)
    new = fresh[..., None] | (rng.uniform(n, k, n_pixels) < chances[..., None])
    return held + region.within(_colours(oracle, region, rng, rows, k) - held, new)


def _colours(oracle: Oracle, region: SparseRegion, rng: TensorRng, rows: Tensor, k: int) -> Tensor:
    """Draw changes of all pixels: to random colours, or towards inputs with a wanted label."""
    n, noise = len(rows), _field(region, rng, len(rows), k, smooth=False)
    wanted = oracle.criterion.met(rows, oracle.clean.labels.expand(n, -1))
    donors = region.x[rng.choices(wanted + 1e-9, k)].transpose(0, 1)
    towards = region.change_to(rows, donors).transpose(0, 1)
    towards = towards.clamp(region.low[rows, None], region.high[rows, None])
    kinds = rng.uniform(n, k, 1) * wanted.any(1).view(n, 1, 1)
    extremes = region.corners(rows, noise.where(kinds < _NOISE, towards + 1e-3 * noise))
    return extremes.where(kinds < _NOISE + _EXAGGERATED, towards)


def _cut(region: SparseRegion, rng: TensorRng, changes: Tensor, radii: Tensor) -> Tensor:
    """Keep the larger changes, or those in a random part of the input."""
    field = region.by_pixel(_field(region, rng, *radii.shape, smooth=True))[:, :, 0]
    priorities = region.by_pixel(changes.abs()).sum(-2) * (_UNEVENNESS * field).exp()
    return region.within(changes, region.support(priorities, radii))


def _field(region: SparseRegion, rng: TensorRng, n: int, k: int, *, smooth: bool) -> Tensor:
    """Draw noise whose grain is of any size."""
    layout = region.layout
    size = round(layout.size ** float(rng.uniform())) + layout.channels
    view = View(layout, size, rng.device, smooth=smooth)
    return view(rng.normal(n * k, view.size)).view(n, k, -1)
