"""Dividing rectangles (survey section 8.3)."""

import heapq
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from dfo_tune.checks import check_between
from dfo_tune.methods.base import MethodInfo, Steps
from dfo_tune.methods.global_search.unit_cube import CubeEvaluator, CubeSearch
from dfo_tune.types import Array

_DEEPEST = 30  # Thirds of a side, past which its centre would be lost in rounding.


@dataclass(order=True, slots=True)
class _Box:
    loss: float
    centre: Array = field(compare=False)
    depths: Array = field(compare=False)  # How often each side has been cut in three.


@dataclass(kw_only=True)
class DIRECT(CubeSearch):
    """Divide every box that would be the most promising for some Lipschitz constant.

    It draws no random numbers, and each round's points can all run at once.

    Parameters
    ----------
    gain : float, default=1e-4
        The share of the best loss by which a box must promise to beat it. More is more global.

    Notes
    -----
    Of the boxes of one size that tie for the best value, the paper divides all. Here only one is.
    Boxes of one size share a heap, so a division costs the logarithm of their number.

    References
    ----------
    Jones, Perttunen and Stuckman (1993), "Lipschitzian optimization without the Lipschitz
    constant". Survey section 8.3. Also known as dividing rectangles.
    """

    info = MethodInfo("direct", "global_search", needs_bounds=True, max_variables=500)

    gain: float = 1e-4

    def check(self) -> None:
        check_between("gain", self.gain)

    def cover(self, cube: CubeEvaluator, rng: Generator) -> Steps[str]:
        centre, heaps = np.full(cube.n, 0.5), defaultdict[int, list[_Box]](list)
        heaps[0].append(_Box((yield from cube.filled(centre[None])).item(), centre, 0 * centre))
        while sizes := sorted(k for k, heap in heaps.items() if heap and k < _DEEPEST * cube.n):
            chosen = self._potentially_optimal([heaps[k][0] for k in sizes])
            boxes = [heapq.heappop(heaps[sizes[i]]) for i in chosen]
            probes = list(map(_probes, boxes))
            losses = yield from cube.filled(np.vstack(probes))
            shares = np.split(losses, np.cumsum([len(each) for each in probes])[:-1])
            for parts in map(_divide, boxes, probes, shares):
                for part in parts:
                    heapq.heappush(heaps[int(part.depths.sum())], part)
        return "Every box is as small as rounding allows."

    def _potentially_optimal(self, boxes: list[_Box]) -> list[int]:
        """Find the lower right hull of size against loss, among boxes from large to small."""
        radii = [float(np.linalg.norm(3.0**-box.depths)) / 2 for box in boxes]
        losses = [box.loss for box in boxes]

        def slope(large: int, small: int) -> float:
            return (losses[large] - losses[small]) / (radii[large] - radii[small])

        hull: list[int] = []
        for i in range(losses.index(least := min(losses)) + 1):
            while len(hull) > 1 and slope(hull[-2], hull[-1]) < slope(hull[-1], i):
                hull.pop()
            hull.append(i)
        wanted = least - self.gain * abs(least)
        return hull[:1] + [
            i for j, i in pairwise(hull) if losses[i] - slope(j, i) * radii[i] <= wanted
        ]


def _probes(box: _Box) -> Array:
    """Give the centres of the outer thirds of each longest side, first above and then below."""
    moves = np.diag(3.0 ** -(box.depths + 1))[box.depths == box.depths.min()]
    return box.centre + np.vstack([moves, -moves])


def _divide(box: _Box, probes: Array, losses: Array) -> list[_Box]:
    """Cut first along the side whose probe is best, so that it gets the largest part."""
    sides, depths, parts = np.flatnonzero(box.depths == box.depths.min()), box.depths, []
    for k in losses.reshape(2, -1).min(axis=0).argsort(kind="stable"):
        depths = depths + (np.arange(len(depths)) == sides[k])
        parts += [_Box(losses.item(i), probes[i], depths) for i in (k, k + len(sides))]
    return [*parts, _Box(box.loss, box.centre, depths)]
