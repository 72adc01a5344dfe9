"""Drift: a search on labels, in which every query both measures the boundary and moves along it."""

import math

import torch
from torch import Tensor
from torch.nn.functional import normalize

from dfo_tune_attack.tensors.methods.parts.boundary import Probe, probe_each
from dfo_tune_attack.tensors.methods.parts.interleaving import Probing
from dfo_tune_attack.tensors.methods.parts.views import View
from dfo_tune_attack.tensors.oracle import Oracle
from dfo_tune_attack.tensors.regions.ball import FARTHEST
from dfo_tune_attack.tensors.regions.region import PerturbationSet
from dfo_tune_attack.tensors.rng import TensorRng

_START_PRECISION, _START_WORTH = 0.1, 10  # The start weighs as much as so many queries.
_SPREAD = 0.35  # Of the queries about the heading, in radians.
_RADIUS_RATE = 0.7  # It falls sooner than the heading's, since the radius is one number.
_LANDING = 0.1  # Over this last share of the budget they close in on it, where it is nearest.
_GAIN = 2.0  # Under L-infinity, features of half the heading's usual size go the whole way.
# The cosines to search: some, or one for so many features, and one more for so many queries.
_FIRST_WAVES, _FEATURES_A_WAVE, _QUERIES_A_WAVE = 40, 64, 8
_PATIENCE = 40


def drift(oracle: Oracle, rng: TensorRng) -> None:
    """Ask about random directions near a heading, at a radius where half of them fool the model.

    The heading turns towards those that do and away from the others, and the radius follows the
    boundary as in Robbins and Monro's method. Neither needs a line search.
    """
    region, layout = oracle.region, oracle.region.layout
    starts = _starts(oracle, rng)
    radii, headings = region.size(starts), normalize(starts)
    waves = max(_FIRST_WAVES, layout.size // _FEATURES_A_WAVE)
    rows, t = radii.nonzero()[:, 0], 0
    while len(rows := rows[oracle.still_open(rows)]):
        k, rate = oracle.width(rows, _PATIENCE), 1 / math.sqrt(_START_WORTH + t)
        view = View(layout, waves + t // _QUERIES_A_WAVE, rng.device, smooth=True)
        turns = normalize(view(rng.normal(len(rows) * k, view.size))).view(len(rows), k, -1)
        left = (oracle.max_queries - oracle.queries[rows]).view(-1, 1, 1)
        spread = _SPREAD * (left / (_LANDING * oracle.max_queries)).clamp(max=1)
        heading, radius = headings[rows], radii[rows]
        changes = _reach(region, rows, heading[:, None] + spread * turns, radius.view(-1, 1, 1))
        sides = oracle.fools(rows, changes).float() * 2 - 1
        votes = sides - sides.mean(1, keepdim=True) * (1 - 1 / k)
        headings[rows] = normalize(heading + rate * (votes[:, None] @ turns)[:, 0])
        shrinking = _RADIUS_RATE * rate**1.5 * sides.sum(1) / math.sqrt(k)
        radii[rows] = (radius / shrinking.exp()).clamp(region.least, FARTHEST)
        t += k


def _starts(oracle: Oracle, rng: TensorRng) -> Tensor:
    """Give a change on the boundary for each input, or zero if there is none to be found."""
    starts = torch.zeros_like(oracle.region.low)

    def search(row: int, probe: Probe) -> Probing[None]:
        if (start := (yield from probe.start(_START_PRECISION))) is not None:
            starts[row] = start

    probe_each(oracle, rng, search)
    return starts


def _reach(region: PerturbationSet, rows: Tensor, directions: Tensor, radii: Tensor) -> Tensor:
    """Go some way along directions of about unit length. The oracle keeps them within bounds."""
    if region.norm == "linf":
        return directions.mul_(_GAIN * math.sqrt(region.layout.size)).clamp_(-1, 1).mul_(radii)
    inside = (radii * directions).clamp_(region.floor[rows, None], region.ceiling[rows, None])
    return radii * normalize(inside, dim=2)
