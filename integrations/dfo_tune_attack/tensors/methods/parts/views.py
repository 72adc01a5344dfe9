"""Views of an input with few variables: tiles, or low frequencies."""

import math

import torch
from torch import Tensor

from dfo_tune_attack.tensors.layout import Layout


class View:
    """Makes flat rows from about `size` variables, each of which is a tile or a cosine.

    Variables of some typical size give features of about the same size.
    """

    def __init__(self, layout: Layout, size: int, device: torch.device, *, smooth: bool) -> None:
        self._channels = _tiles(min(layout.channels, size), layout.channels, device)
        area = size // len(self._channels)
        height, width = layout.window(area / (layout.height * layout.width))
        basis = cosines if smooth and height * width < layout.height * layout.width else _tiles
        self._down = basis(height, layout.height, device)
        self._across = basis(width, layout.width, device)
        self.size = len(self._channels) * height * width

    def __call__(self, variables: Tensor) -> Tensor:
        grid = variables.view(len(variables), len(self._channels), -1)
        grid = (self._channels.T @ grid).view(len(grid), -1, len(self._down), len(self._across))
        return (self._down.T @ grid @ self._across).flatten(1)


def cosines(n: int, length: int, device: torch.device) -> Tensor:
    """Give the first rows of the orthonormal DCT-II, scaled to a total power of 1 in each place."""
    places = torch.arange(length, dtype=torch.float64, device="cpu") + 0.5
    orders = torch.arange(n, dtype=torch.float32, device="cpu")
    waves = torch.cos(math.pi / length * orders[:, None] * places) * math.sqrt(2 / n)
    waves[0] /= math.sqrt(2)
    return waves.to(device, torch.float32)


def _tiles(n: int, length: int, device: torch.device) -> Tensor:
    owners = torch.arange(length, device=device) * n // length
    return (owners == torch.arange(n, device=device)[:, None]).float()
