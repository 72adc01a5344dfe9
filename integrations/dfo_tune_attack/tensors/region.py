"""The allowed changes around a batch of inputs, and the points that they lead to.

Methods work on *changes*: flat single-precision rows in units of `eps`, so that the allowed ones
fill part of the unit ball. They come as (input, candidate, feature), with the inputs' `rows`.
"""

import torch
from torch import Tensor

from dfo_tune_attack.tensors.threat import ThreatModel, length

_ROUNDING = 5e-5  # Of a length that is summed in single precision.
_RETREATS = 0, 0.003, 0.01, 0.03, 0.1, 0.3, 1  # Towards the input, while rounding leaves the ball.
_REFILLS = 2  # Times that a change is stretched to make up for what the bounds cut off.
_TINY = 1e-20


class Region:
    """Projects changes, and turns them into points of the inputs' own type.

    Attributes
    ----------
    floor, ceiling : Tensor
        The changes that the bounds and the mask allow.
    low, high : Tensor
        The same within the unit cube.
    """

    def __init__(self, threat: ThreatModel, x: Tensor) -> None:
        self.threat, self.layout, self.norm, self.x = threat, threat.layout, threat.norm, x
        exact, work = x.cpu().double(), torch.promote_types(x.dtype, torch.float32)
        reach = threat.eps * threat.scale
        unit = reach * (1 - 2 * _ROUNDING * (self.norm == "l2"))
        self._unit = unit.to(x.device, work)
        self._grid = None
        if threat.step is not None:
            self._grid = threat.low.to(x.device, work), threat.step.to(x.device, work)
            reach = (reach / threat.step * (1 + _ROUNDING / 100)).floor() * threat.step
        lowest, highest = (end.where(threat.mask, exact) for end in (threat.low, threat.high))
        self._far = self._towards(exact, lowest), self._towards(exact, highest)
        ends = (exact - reach).maximum(lowest), (exact + reach).minimum(highest)
        self._near = self._towards(exact, ends[0]), self._towards(exact, ends[1])
        self.floor, self.ceiling = (self.change_to(slice(None), end) for end in self._far)
        self.low, self.high = self.floor.clamp(min=-1), self.ceiling.clamp(max=1)

    def change_to(self, rows: Tensor | slice | int, points: Tensor) -> Tensor:
        return ((points.to(self._unit.dtype) - self.x[rows]) / self._unit).float()

    def size(self, changes: Tensor) -> Tensor:
        return length(changes, self.norm)

    def clip(self, rows: Tensor, changes: Tensor) -> Tensor:
        """Give allowed changes near any."""
        changes = changes.clamp(self.low[rows, None], self.high[rows, None])
        if self.norm == "l2":
            changes /= changes.norm(dim=-1, keepdim=True).clamp(min=1)
        return changes

    def fill(self, rows: Tensor, directions: Tensor) -> Tensor:
        """Give the allowed changes that go furthest along directions, or under L2 nearly so."""
        low, high = self.low[rows, None], self.high[rows, None]
        if self.norm == "linf":
            return directions.sign().clamp_(low, high)
        changes = (directions / directions.norm(dim=-1, keepdim=True).add_(_TINY)).clamp_(low, high)
        for _ in range(_REFILLS):
            changes.div_(changes.norm(dim=-1, keepdim=True).add_(_TINY)).clamp_(low, high)
        return changes

    def points(self, rows: Tensor, changes: Tensor) -> Tensor:
        """Give allowed points for any changes."""
        points = self._place(rows, changes, self._near)
        for retreat in _RETREATS if self.norm == "l2" else ():
            sizes = self.size((points.to(self._unit.dtype) - self.x[rows, None]) / self._unit)
            if not (over := sizes > 1 + _ROUNDING).any():
                break
            changes = changes * torch.where(over, (1 - retreat) / sizes, 1).float()[..., None]
            points = self._place(rows, changes, self._near)
        return points

    def far_points(self, rows: Tensor, changes: Tensor) -> tuple[Tensor, Tensor]:
        """Give points within the bounds at any distance, and which of them are allowed."""
        points = self._place(rows, changes, self._far)
        if (near := self.size(changes) <= 1 + _ROUNDING).any():
            points[near] = self.points(rows[near.nonzero()[:, 0]], changes[near][:, None])[:, 0]
        return points, near

    def _place(self, rows: Tensor, changes: Tensor, box: tuple[Tensor, Tensor]) -> Tensor:
        points = torch.addcmul(self.x[rows, None], changes, self._unit)
        if self._grid is not None:
            origin, step = self._grid
            points = ((points - origin) / step).round() * step + origin
        return points.to(self.x.dtype).clamp_(box[0][rows, None], box[1][rows, None])

    def _towards(self, exact: Tensor, ends: Tensor) -> Tensor:
        """Round the ends of ranges to the inputs' type: inwards, unless they lie on a grid."""
        rounded = ends.to(self.x.dtype)
        if self._grid is None:
            beyond = (rounded.double() - exact).abs() > (ends - exact).abs()
            rounded = rounded.nextafter(exact.to(self.x.dtype)).where(beyond, rounded)
        return rounded.to(self.x.device)
