"""What the regions of all norms share."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor

from dfo_tune_attack.tensors.threat import ThreatModel

Box = tuple[Tensor, Tensor]


class PerturbationSet(ABC):
    """Projects changes, and turns them into points of the inputs' own type.

    Attributes
    ----------
    radii : Tensor
        Each input's, in double precision on the CPU. A search for least distances moves them.
    largest : float
        A radius beyond this is of no use.
    stretch : Tensor
        The unit of each input's changes, as a multiple of its first.
    least : float
        The size of a change below which no search need go, while the radii stay as they began.
    floor, ceiling : Tensor
        The changes that the bounds and the mask allow.
    low, high : Tensor
        The same within the radius.
    """

    radii: Tensor
    least = 1.0
    largest: float
    floor: Tensor
    ceiling: Tensor
    low: Tensor
    high: Tensor

    def __init__(self, threat: ThreatModel, x: Tensor) -> None:
        self.threat, self.layout, self.norm, self.x = threat, threat.layout, threat.norm, x
        self._precision = torch.promote_types(x.dtype, torch.float32)
        self.stretch, self._grid = torch.ones(len(x), dtype=torch.float32, device=x.device), None
        if threat.step is not None:
            self._grid = [each.to(x.device, self._precision) for each in (threat.low, threat.step)]
        exact = x.cpu().double()
        lowest, highest = (end.where(threat.mask, exact) for end in (threat.low, threat.high))
        self._far = self._towards(exact, lowest), self._towards(exact, highest)

    def size(self, changes: Tensor) -> Tensor:
        return self.threat.length(changes)

    def change_to(self, rows: Tensor | slice | int, points: Tensor) -> Tensor:
        return ((points.to(self._precision) - self.x[rows]) / self._units(rows)).float()

    @abstractmethod
    def resize(self, rows: Tensor, radii: Tensor) -> None:
        """Give some inputs other radii."""

    @abstractmethod
    def clip(self, rows: Tensor, changes: Tensor) -> Tensor:
        """Give allowed changes near any."""

    @abstractmethod
    def fill(self, rows: Tensor, directions: Tensor) -> Tensor:
        """Give the allowed changes that go furthest along directions, or under L2 nearly so."""

    @abstractmethod
    def points(self, rows: Tensor, changes: Tensor) -> Tensor:
        """Give the points of allowed changes, despite any rounding."""

    @abstractmethod
    def far_points(self, rows: Tensor, changes: Tensor) -> tuple[Tensor, Tensor]:
        """Give points within the bounds at any distance, and which are within their radii."""

    @abstractmethod
    def _units(self, rows: Tensor | slice | int) -> Tensor:
        """Give how far a change of 1 moves each feature."""

    def _place(self, rows: Tensor, changes: Tensor, box: Box) -> Tensor:
        x, units = self.x.index_select(0, rows)[:, None], self._units(rows).unsqueeze(-2)
        points = torch.addcmul(x, changes, units)
        if self._grid is not None:
            origin, step = self._grid
            points = (((points - origin) / step).round() * step + origin).where(changes != 0, x)
        low, high = (end.index_select(0, rows)[:, None] for end in box)
        return points.to(self.x.dtype).clamp_(low, high)

    def _towards(self, exact: Tensor, ends: Tensor) -> Tensor:
        """Round the ends of ranges to the inputs' type: inwards, unless they lie on a grid."""
        rounded = ends.to(self.x.dtype)
        if self._grid is None:
            beyond = (rounded.double() - exact).abs() > (ends - exact).abs()
            rounded = rounded.nextafter(exact.to(self.x.dtype)).where(beyond, rounded)
        return rounded.to(self.x.device)
