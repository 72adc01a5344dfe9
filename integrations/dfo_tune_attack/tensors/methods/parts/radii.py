"""The search for least distances from scores: each radius stays just below its input's best."""

import torch
from torch import Tensor

from dfo_tune_attack.tensors.oracle import Oracle

_FIRST_GAP, _LAST_GAP, _GAP_HALVING = 0.1, 0.005, 50  # By which a radius lies below the best.
_MOST_SHRINKING, _GROWTH = 0.5, (1.1, 2.0)
_WAIT, _WAIT_SHARE = 3, 0.15  # Queries without an example before a radius grows, or this share.


class RadiusSchedule:
    """Moves radii to where the margin would be zero, were it linear in the change."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle, self._due = oracle, torch.full_like(oracle.distance, _WAIT)

    def adapt(self, rows: Tensor, scores: Tensor) -> Tensor:
        """Resize those of some inputs that need it, given their incumbents' scores. List them."""
        oracle, region, own = self._oracle, self._oracle.region, rows.cpu()
        radii, best, spent = region.radii[own], oracle.distance[own], oracle.queries[rows].cpu()
        if region.threat.sparse:
            highest = best - 1
        else:
            highest = best * (1 - (_FIRST_GAP / (1 + spent / _GAP_HALVING)).clamp(min=_LAST_GAP))
        highest = highest.clamp(max=region.largest)
        shrinking = best <= radii * (1 + _LAST_GAP / 10)
        growing = (spent >= self._due[own]) & (highest > radii * (1 + _LAST_GAP))
        if not (moving := shrinking | growing).any():
            return rows[:0]
        assert oracle.clean.scores is not None
        both = torch.stack([oracle.clean.scores[rows], scores[rows]], 1)
        clean, now = oracle.criterion.margin(rows, both).cpu().double().T
        crossing = (clean / (clean - now).clamp(min=0)).nan_to_num(_GROWTH[1])
        lower, higher = (
            highest * crossing.clamp(_MOST_SHRINKING, 1),
            radii * crossing.clamp(*_GROWTH),
        )
        radii = lower.where(shrinking, higher)
        radii = (radii.ceil() if region.threat.sparse else radii).minimum(highest)
        self._due[own[moving]] = (spent + (_WAIT_SHARE * spent).clamp(min=_WAIT))[moving].double()
        rows, least = rows[moving.to(rows.device)], max(oracle.radii.smallest, region.threat.finest)
        region.resize(rows, radii[moving].clamp(min=least))
        return rows
