"""The threat model: which changes to an input are allowed."""

import math
from typing import Any

import torch
from torch import Tensor

from dfo_tune.checks import check_count
from dfo_tune.methods.jobs import SPARSE_NORMS
from dfo_tune_attack.request import Radii, ThreatOptions
from dfo_tune_attack.tensors.conversion import to_tensor
from dfo_tune_attack.tensors.layout import Layout

_ON_GRID = 1e-3  # Of a step. Dividing by 255 in single precision misses by far less.


class ThreatModel:
    """The arguments of `attack` that limit a change, checked and laid out as flat rows.

    Attributes
    ----------
    low, high, scale, mask : Tensor
        One for each feature, on the CPU. Numbers are in double precision.
    step : Tensor or None
        The spacing of each feature's grid.
    finest : float
        The size of the smallest change that there is, or 0.
    """

    def __init__(self, layout: Layout, radii: Radii, norm: str, limits: ThreatOptions) -> None:
        _refuse_for_arrays(norm, limits)
        self.layout, self.radii, self.norm = layout, radii, norm
        self.low, self.high = self._read_bounds((0, 1) if limits.default_bounds else limits.bounds)
        self.mask, levels, scale = (
            self._per_feature("mask", limits.mask, 1) != 0,
            limits.levels,
            limits.scale,
        )
        self.scale = self._per_feature("scale", scale, 1)
        if not self.mask.any():
            raise ValueError("mask lets no feature change. Make it true for those that may.")
        if not ((self.scale > 0) & self.scale.isfinite())[self.mask].all():
            raise ValueError("scale must be positive and finite. To fix a feature, use mask=.")
        self.scale = self.scale.where(self.mask, 1)
        self._levels = None if levels is None else check_count("levels", levels, 2)
        self.step = None if self._levels is None else self._read_grid(self._levels)
        if self.sparse and not (self.high - self.low)[self.mask].isfinite().all():
            raise ValueError(f"Under norm={norm!r} a feature may take any value, so give bounds.")
        self.finest = float(self.sparse)
        if self.step is not None and not self.sparse:
            self.finest = float((self.step / self.scale)[self.mask].min())
        if 0 < radii.smallest < self.finest * (1 - _ON_GRID):
            raise ValueError(
                f"eps={radii.smallest:g} is less than the step between levels, {self.finest:g}, so "
                "nothing could change. Give a larger eps, or leave out levels=."
            )

    @property
    def sparse(self) -> bool:
        return self.norm in SPARSE_NORMS

    def describe(self) -> dict[str, Any]:
        """Give the limits as plain data. One that varies by feature is given as its range."""

        def summary(values: Tensor) -> float | list[float]:
            low, high = float(values[self.mask].min()), float(values[self.mask].max())
            return low if low == high else [low, high]

        return {
            "input_shape": self.layout.shape,
            "free_features": int(self.mask.sum()),
            "lower_bound": summary(self.low),
            "upper_bound": summary(self.high),
            "scale": summary(self.scale),
            "levels": self._levels,
        }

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
                "Otherwise give their own bounds, or bounds=None. Give a table as a DataFrame."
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
        return self.length(change / self.scale)

    def length(self, changes: Tensor) -> Tensor:
        """Give the norms of flat rows, along the last axis."""
        if not self.sparse:
            return changes.abs().amax(-1) if self.norm == "linf" else changes.norm(dim=-1)
        changed = torch.unflatten(changes != 0, -1, self.layout.grid).any(-3)
        if self.norm == "l0":
            return changed.sum((-2, -1)).to(changes.dtype)
        return torch.maximum(_extent(changed.any(-1)), _extent(changed.any(-2))).to(changes.dtype)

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
        return step.where(step > 0, 1)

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


def _refuse_for_arrays(norm: str, limits: ThreatOptions) -> None:
    for name in ("freeze", "direction", "reference"):
        if getattr(limits, name) is not None:
            raise ValueError(
                f"{name}= is for a table: a DataFrame with a model that takes one, or an "
                "estimator. For a tensor, use mask= and bounds=."
            )
    if norm in SPARSE_NORMS and limits.scale is not None:
        raise ValueError(f"norm={norm!r} counts pixels, whatever their scale. Leave out scale=.")


def _extent(marked: Tensor) -> Tensor:
    """Count the places from the first that is marked to the last."""
    return ((marked.cumsum(-1) > 0) & (marked.flip(-1).cumsum(-1).flip(-1) > 0)).sum(-1)
