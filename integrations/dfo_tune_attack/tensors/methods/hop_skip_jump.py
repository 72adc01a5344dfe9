"""HopSkipJump (Chen, Jordan and Wainwright 2020)."""

import math
from itertools import count

import torch
from torch import Tensor
from torch.nn.functional import normalize

from dfo_tune_attack.tensors.methods.parts.boundary import Probe, probe_each
from dfo_tune_attack.tensors.methods.parts.interleaving import Probing
from dfo_tune_attack.tensors.oracle import Oracle
from dfo_tune_attack.tensors.rng import TensorRng

_FIRST_PROBES = 30  # The paper's 100 suit budgets of tens of thousands.
_REACH = 0.1  # The probes' distance from the boundary point, as a share of the input's.
_HALVINGS = 12


def hop_skip_jump(oracle: Oracle, rng: TensorRng) -> None:
    """Estimate the boundary's normal, jump along it, and return to the boundary by bisection."""
    probe_each(oracle, rng, _search)


def _search(_: int, probe: Probe) -> Probing[None]:
    precision = _REACH / math.sqrt(probe.region.layout.size) / 4  # Well within the probes' spread.
    if (change := (yield from probe.start(precision))) is None:
        return
    for t in count(1):
        normal = yield from _normal(probe, change, int(_FIRST_PROBES * math.sqrt(t)))
        jump = normal.sign() if probe.region.norm == "linf" else normalize(normal, dim=0)
        jump *= probe.size(change) / math.sqrt(t)
        for halving in range(_HALVINGS):
            if (yield from probe.fools(beyond := probe.clip(change + jump / 2**halving))):
                change = yield from probe.bisect(beyond, precision)
                break


def _normal(probe: Probe, change: Tensor, n: int) -> Probing[Tensor]:
    """Average random moves by the side that they land on, less the mean side."""
    total, signed = torch.zeros_like(change), torch.zeros_like(change)
    sides: list[float] = []
    reach = _REACH * float(change.norm())
    while width := min(n - len(sides), probe.interleaver.width):
        points = probe.clip(change + reach * normalize(probe.rng.normal(width, len(change))))
        answers = [1.0 if fooled else -1.0 for fooled in (yield points)]
        total += (points - change).sum(0)
        signed += change.new_tensor(answers) @ (points - change)
        sides += answers
    mean = sum(sides) / n
    return signed if abs(mean) == 1 else signed - mean * total
