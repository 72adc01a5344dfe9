"""Random tensors that leave torch's own generator alone."""

from typing import Any

import torch
from torch import Tensor


class TensorRng:
    """Seeded random tensors on one device."""

    def __init__(self, seed: int, device: torch.device) -> None:
        self.device = device
        self._options: Any = {"generator": torch.Generator(device), "device": device}
        self._options["generator"].manual_seed(seed % 2**64)

    def uniform(self, *shape: int) -> Tensor:
        return torch.rand(shape, dtype=torch.float32, **self._options)

    def normal(self, *shape: int) -> Tensor:
        return torch.randn(shape, dtype=torch.float32, **self._options)

    def integers(self, n: int, *shape: int) -> Tensor:
        return torch.randint(n, shape, **self._options)

    def signs(self, *shape: int) -> Tensor:
        return self.integers(2, *shape).float() * 2 - 1

    def choices(self, weights: Tensor, n: int) -> Tensor:
        """Draw some indices along the last axis, in proportion to their weights."""
        totals = weights.cumsum(-1)
        draws = self.uniform(*weights.shape[:-1], n) * totals[..., -1:]
        return torch.searchsorted(totals, draws).clamp_(max=weights.shape[-1] - 1)
