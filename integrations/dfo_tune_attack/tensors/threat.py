"""The threat model: which changes to an input are allowed."""

import math
from typing import Any

import torch
from torch import Tensor

from dfo_tune.checks import check_count, is_number, unknown_name
from dfo_tune_attack.tensors.conversion import to_tensor
from dfo_tune_attack.tensors.layout import Layout

NORMS = "linf", "l2"
_ON_GRID = 1e-3  # Of a step. Dividing by 255 in single precision misses by far less.


class ThreatModel:
    """The arguments of `attack` that limit a change, checked and laid out as flat rows.

    Attributes
    ----------
    low, high, scale, mask : Tensor
        One for each feature, on the CPU. Numbers are in double precision.
    step : Tensor or None
        The spacing of each feature's grid.
    """

    def __init__(
        self, layout: Layout, eps: float, norm: str, bounds: Any, mask: Any, scale: Any, levels: Any
    ) -> None:
        self.layout, self.eps, self.norm = layout, eps, norm
        self.low, self.high = self._read_bounds(bounds)
        self.mask = self._per_feature("mask", mask, 1) != 0
        self.scale = self._per_feature("scale", scale, 1)
        if not self.mask.any():
            raise ValueError("mask lets no feature change. Make it true for those that may.")
        if not ((self.scale > 0) & self.scale.isfinite())[self.mask].all():
            raise ValueError("scale must be positive and finite. To fix a feature, use mask=.")
        self.scale = self.scale.where(self.mask, 1)
        self.step = None if levels is None else self._read_grid(check_count("levels", levels, 2))

    def check(self, x: Tensor, first: int) -> None:
        """Refuse flat inputs, numbered from `first`, that are themselves not allowed."""
        x = x.cpu()
        low, high = self.low.to(x.dtype), self.high.to(x.dtype)
        for i, j in (~x.isfinite() | (x < low) | (x > high)).nonzero()[:1].tolist():
            if not x[i, j].isfinite():
                raise ValueError(f"Input {first + i} holds {x[i, j]:g}. Mend it or leave it out.")
            raise ValueError(
                f"Input {first + i} holds {x[i, j]:.7g}, outside bounds=({low[j]:g}, {high[j]:g}). "
                "If the inputs are normalized, give them raw and let the model normalize them. "
                "Otherwise give their own bounds, or bounds=None."
            )
        if self.step is not None:
            steps = (x - self.low) / self.step
            tolerance = _ON_GRID + torch.finfo(x.dtype).eps * x.abs() / self.step
            for i, j in ((steps - steps.round()).abs() > tolerance).nonzero()[:1].tolist():
                raise ValueError(
                    f"Input {first + i} holds {x[i, j]:.7g}, which is not one of the levels. "
                    "Round the inputs to them, or leave out levels=."
                )

    def distance(self, x: Tensor, points: Tensor) -> Tensor:
        """Measure flat rows in double precision, or on a grid in whole steps."""
        change = points.cpu().double() - x.cpu().double()
        if self.step is not None:
            change = (change / self.step).round() * self.step
        return length(change / self.scale, self.norm)

    def _read_bounds(self, bounds: Any) -> tuple[Tensor, Tensor]:
        try:
            low, high = (None, None) if bounds is None else bounds
        except (TypeError, ValueError):
            raise ValueError(
                "bounds must be a pair (low, high), each a number or one for each feature, "
                f"got {bounds!r:.80}."
            ) from None
        low = self._per_feature("The lower bound", low, -math.inf)
        high = self._per_feature("The upper bound", high, math.inf)
        if not (low <= high).all():
            raise ValueError("bounds are reversed or not numbers. Give the lower end first.")
        return low, high

    def _read_grid(self, levels: int) -> Tensor:
        step = (self.high - self.low) / (levels - 1)
        if not step.isfinite().all():
            raise ValueError("levels divides the range between bounds, so give finite ones.")
        step = step.where(step > 0, 1)
        if 0 < self.eps < (finest := (step / self.scale)[self.mask].min()) * (1 - _ON_GRID):
            raise ValueError(
                f"eps={self.eps:g} is less than the step between levels, {finest:g}, so nothing "
                "could change. Give a larger eps, or leave out levels=."
            )
        return step

    def _per_feature(self, name: str, value: Any, default: float) -> Tensor:
        shape = self.layout.shape
        try:
            values = to_tensor(default if value is None else value, torch.float64).cpu()
            return self.layout.flatten(values.broadcast_to((1, *shape)))[0]
        except (TypeError, ValueError, RuntimeError):
            raise ValueError(
                f"{name} must be a number, or an array that broadcasts to one input's shape, "
                f"{shape}. Got {value!r:.80}."
            ) from None


def read_ball(eps: Any, norm: Any) -> tuple[float, str]:
    """Check the arguments that do not depend on the inputs."""
    if not (is_number(eps) and 0 <= eps < math.inf):
        raise ValueError(
            f"eps must be a finite number of at least 0, got {eps!r:.80}. For features in "
            "different units, give scale= too."
        )
    if str(norm).lower() not in NORMS:
        raise unknown_name("norm", norm, NORMS)
    return float(eps), str(norm).lower()


def length(changes: Tensor, norm: str) -> Tensor:
    """Give the norms along the last axis."""
    return changes.abs().amax(-1) if norm == "linf" else changes.square().sum(-1).sqrt()
