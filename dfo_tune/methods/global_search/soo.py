"""Simultaneous optimistic optimization (survey section 8.3).

Munos (2011), with the limit on depth of Preux, Munos and Valko (2014).
"""

import heapq
import math
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Steps
from dfo_tune.methods.global_search.unit_cube import CubeEvaluator, CubeSearch
from dfo_tune.numerics.geometry.cells import Cell

_DEPTH = 10.0  # Times the logarithm of the evaluations to the power 1.5.
_DEEPEST = 30  # Thirds of a side, past which its centre would be lost in rounding.


@dataclass(kw_only=True)
class SOO(CubeSearch):
    """At each depth of a tree of boxes, split the best one if it beats all the larger ones.

    It depends only on the order of the losses, and needs no measure of smoothness.

    References
    ----------
    Munos (2011), "Optimistic optimization of a deterministic function without the knowledge of its
    smoothness". Survey section 8.3. Also known as simultaneous optimistic optimization.
    """

    info = MethodInfo("soo", "global_search", needs_bounds=True, max_variables=2000)

    def cover(self, cube: CubeEvaluator, rng: Generator) -> Steps[str]:
        root, ages = Cell(np.zeros(cube.n), np.ones(cube.n)), count()
        leaves: list[list[tuple[float, int, Cell]]] = [[] for _ in range(_DEEPEST * cube.n + 1)]
        leaves[0].append(((yield from cube.losses(root.centre[None])).item(), next(ages), root))
        while True:
            limit = max(_DEPTH * math.log(cube.count + 1) ** 1.5, cube.n)
            chosen: list[tuple[float, int, Cell]] = []
            for heap in leaves[: min(int(limit), len(leaves) - 1)]:
                if heap and (not chosen or heap[0][0] < chosen[-1][0]):
                    chosen.append(heapq.heappop(heap))
            families = [cell.split(3) for *_, cell in chosen]
            sides = np.array([child.centre for family in families for child in family[::2]])
            losses = (yield from cube.losses(sides)).reshape(-1, 2).tolist()
            for (own, *_), family, (low, high) in zip(chosen, families, losses, strict=True):
                for loss, child in zip((low, own, high), family, strict=True):
                    heapq.heappush(leaves[child.depth], (loss, next(ages), child))
