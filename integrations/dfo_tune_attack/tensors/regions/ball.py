"""Balls under L-infinity and L2. Changes are in units of the radius, and so fill the unit ball."""

import torch
from torch import Tensor

from dfo_tune_attack.tensors.regions.region import PerturbationSet
from dfo_tune_attack.tensors.threat import ThreatModel

_ROUNDING = 5e-5  # Of a length that is summed in single precision.
_RETREATS = 0, 0.003, 0.01, 0.03, 0.1, 0.3, 1  # Towards the input, while rounding leaves the ball.
_REFILLS = 2  # Times that a change is stretched to make up for what the bounds cut off.
_TINY = 1e-20
_FIRST_SHARE = 0.06  # Of each feature's range, for the radius where none is given.
FARTHEST = 2.0**20  # Times the first radius, since a feature may have no bounds.


class NormBall(PerturbationSet):
    """Starts at the smallest radius that was asked for."""

    def __init__(self, threat: ThreatModel, x: Tensor) -> None:
        super().__init__(threat, x)
        ranges = (threat.high - threat.low).where(threat.mask, 0)
        usual = ranges.where(
            ranges.isfinite(), x.cpu().double().abs().mean(0).clamp(min=_TINY**0.25)
        )
        guess = max(_FIRST_SHARE * float(threat.length(usual / threat.scale)), threat.finest)
        self._first = threat.radii.smallest or guess or 1
        diameter = float(threat.length(ranges / threat.scale))
        self.largest = min(threat.radii.largest, diameter, FARTHEST * self._first)
        self.least = max(max(threat.radii.smallest, threat.finest) / self._first, 1 / FARTHEST)
        unit = self._first * threat.scale * (1 - 2 * _ROUNDING * (self.norm == "l2"))
        self._unit = unit.to(x.device, self._precision)
        self.radii = torch.full((len(x),), self._first, dtype=torch.float64, device="cpu")
        self._near = self._box(slice(None))
        self.floor, self.ceiling = (self.change_to(slice(None), end) for end in self._far)
        self.low, self.high = self.floor.clamp(min=-1), self.ceiling.clamp(max=1)

    def resize(self, rows: Tensor, radii: Tensor) -> None:
        self.radii[rows.cpu()] = radii
        self.stretch[rows] = (radii / self._first).to(self.stretch)
        self._near[0][rows], self._near[1][rows] = self._box(rows)
        self.floor[rows], self.ceiling[rows] = (self.change_to(rows, e[rows]) for e in self._far)
        self.low[rows], self.high[rows] = (
            self.floor[rows].clamp(min=-1),
            self.ceiling[rows].clamp(max=1),
        )

    def clip(self, rows: Tensor, changes: Tensor) -> Tensor:
        changes = changes.clamp(self.low[rows, None], self.high[rows, None])
        if self.norm == "l2":
            changes /= changes.norm(dim=-1, keepdim=True).clamp(min=1)
        return changes

    def fill(self, rows: Tensor, directions: Tensor) -> Tensor:
        low, high = (end.index_select(0, rows)[:, None] for end in (self.low, self.high))
        if self.norm == "linf":
            return directions.sign().clamp_(low, high)
        changes = (directions / directions.norm(dim=-1, keepdim=True).add_(_TINY)).clamp_(low, high)
        for _ in range(_REFILLS):
            changes.div_(changes.norm(dim=-1, keepdim=True).add_(_TINY)).clamp_(low, high)
        return changes

    def points(self, rows: Tensor, changes: Tensor) -> Tensor:
        points = self._place(rows, changes, self._near)
        for retreat in _RETREATS if self.norm == "l2" else ():
            moves = points.to(self._precision) - self.x.index_select(0, rows)[:, None]
            sizes = self.size(moves.div_(self._units(rows).unsqueeze(-2)))
            if not (over := sizes > 1 + _ROUNDING).any():
                break
            changes = changes * torch.where(over, (1 - retreat) / sizes, 1).float()[..., None]
            points = self._place(rows, changes, self._near)
        return points

    def far_points(self, rows: Tensor, changes: Tensor) -> tuple[Tensor, Tensor]:
        points = self._place(rows, changes, self._far)
        if (near := self.size(changes) <= 1 + _ROUNDING).any():
            points[near] = self.points(rows[near.nonzero()[:, 0]], changes[near][:, None])[:, 0]
        return points, near

    def _units(self, rows: Tensor | slice | int) -> Tensor:
        if not self.threat.radii.minimizing:
            return self._unit
        return self.stretch[rows].unsqueeze(-1) * self._unit

    def _box(self, rows: Tensor | slice) -> tuple[Tensor, Tensor]:
        """Give the points that each feature can reach alone."""
        threat, exact = self.threat, self.x[rows].cpu().double()
        reach = self.radii[rows if isinstance(rows, slice) else rows.cpu(), None] * threat.scale
        if threat.step is not None:
            reach = (reach / threat.step * (1 + _ROUNDING / 100)).floor() * threat.step
        reach = reach * threat.mask
        ends = (exact - reach).maximum(threat.low), (exact + reach).minimum(threat.high)
        return self._towards(exact, ends[0]), self._towards(exact, ends[1])
