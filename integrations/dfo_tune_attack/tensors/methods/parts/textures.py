"""Patches of flat colour or stripes, designed by what has worked on all the inputs."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from dfo_tune_attack.tensors.layout import Layout
from dfo_tune_attack.tensors.methods.parts.bandit import Bandit
from dfo_tune_attack.tensors.rng import TensorRng

_FIRST_SHARE = 0.5  # Of the input. It falls as 1 / (1 + queries / pace).
_PACE = 0.43  # Times the cube root of the pixels.
_SIZE_RATIO, _SIZE_STEPS = 2.25, 3  # The bandit may choose areas some ratios away from that.
_STRENGTHS = 0.2, 0.4, 0.8  # Lengths under L2.
_PERIODS = 2, 3, 4, 6, 9, 14, 22, 34, 52  # Of stripes, in pixels.
_HUES = [[1, 1, 1], [1, 1, -1], [1, -1, 1], [-1, 1, 1]]
_FLAT_SIDE = 140  # On inputs of this side, flat colour starts as likely as one period.
# Natural images have their fine detail in brightness, and networks learn to look for it there.
_FINE, _FINE_GREY, _FINE_COLOUR = 8, 4.0, 0.5
_ANGLE_PRIOR = 1, 1, 3  # Upright, level, and any.


class Design(NamedTuple):
    """The arms that were pulled for some patches."""

    size: Tensor
    texture: Tensor
    angle: Tensor
    strength: Tensor


class Textures:
    """Has a bandit for each part of a `Design`. A texture is a period together with a hue."""

    def __init__(self, layout: Layout, device: torch.device) -> None:
        side = max(layout.height, layout.width)
        fitting = [math.inf, *(p for p in _PERIODS if p <= side / 4)]
        periods = torch.tensor(fitting, dtype=torch.float32, device=device)
        self._layout, self._frequencies = layout, 2 * math.pi / periods
        self._hues = self._frequencies.new_tensor(_HUES if layout.channels == 3 else [[1]])
        textures = self._hues.new_ones(len(periods), len(self._hues))
        textures[0] = _FLAT_SIDE / side
        if layout.channels == 3:
            textures[periods < _FINE, 0], textures[periods < _FINE, 1:] = _FINE_GREY, _FINE_COLOUR
        steps = torch.arange(-_SIZE_STEPS, _SIZE_STEPS + 1, device=device).float()
        sizes = (-(steps**2) / 2).exp()
        priors = sizes, textures.flatten(), _ANGLE_PRIOR, [1] * len(_STRENGTHS)
        self._arms = [Bandit(prior, device) for prior in priors]
        self._ratios, self._strengths = _SIZE_RATIO**steps, steps.new_tensor(_STRENGTHS)
        self._effects, self._tries = steps.new_ones(2, len(steps))
        self._pixels = [torch.arange(n, device=device) for n in layout.grid[1:]]

    def design(self, n: int, rng: TensorRng) -> Design:
        return Design._make(arms.draw(n, rng) for arms in self._arms)

    def strengths(self, design: Design) -> Tensor:
        return self._strengths[design.strength]

    def paint(
        self, design: Design, ages: Tensor, areas: Tensor | int, centres: Tensor, rng: TensorRng
    ) -> tuple[Tensor, list[tuple[Tensor, Tensor]]]:
        """Give patches as flat rows, and their first and last pixels on each axis.

        `areas` are the pixels that each search may change.
        """
        layout, n, n_hues = self._layout, len(ages), len(self._hues)
        phase, turn = 2 * math.pi * rng.uniform(2, n)
        angle = torch.where(design.angle == 2, turn, design.angle.float() * (math.pi / 2))
        angle *= layout.height > 1
        rates = self._frequencies[design.texture // n_hues] * torch.stack(
            [angle.sin(), angle.cos()]
        )
        spans, factors = [], []
        for axis, length in enumerate(self._lengths(design, ages, areas)):
            pixels = self._pixels[axis]
            first = (centres[axis, :, None] - length / 2).round().minimum(len(pixels) - length)
            inside = (pixels - first.clamp_(min=0) + 0.5) / length
            window = (inside * (1 - inside)).clamp_(min=0).sqrt_()
            angles = rates[axis, :, None] * pixels + axis * phase[:, None]
            factors.append(torch.stack([angles.cos(), angles.sin()], 1) * window[:, None])
            spans.append((first, first + length - 1))
        waves = (factors[0].mT @ factors[1]).view(n, 1, -1)  # cos a cos b + sin a sin b
        if layout.channels > 1:
            hues = self._hues[design.texture % n_hues]
            waves = waves * (hues if n_hues > 1 else rng.signs(n, layout.channels))[:, :, None]
        return waves.flatten(1), spans

    def learn(self, design: Design, rewards: Tensor, effects: Tensor) -> None:
        for arms, pulled in zip(self._arms, design, strict=True):
            arms.learn(pulled, rewards)
        self._effects.index_add_(0, design.size, effects)
        self._tries += design.size.bincount(minlength=len(self._tries))

    def usual_effects(self, design: Design) -> Tensor:
        """Give the mean effect that patches of these sizes have had."""
        return (self._effects / self._tries)[design.size]

    def _lengths(self, design: Design, ages: Tensor, areas: Tensor | int) -> tuple[Tensor, Tensor]:
        """Give the sides of patches after some queries. The first covers the whole area."""
        _, height, width = self._layout.grid
        pace = _PACE * areas ** (1 / 3)
        shares = _FIRST_SHARE / (1 + ages / pace) * self._ratios[design.size]
        area = (shares.where(ages > 0, 1) * areas)[:, None]
        down = area.sqrt().maximum(area / width).round().clamp_(1, height)
        return down, (area / down).round().clamp_(1, width)
