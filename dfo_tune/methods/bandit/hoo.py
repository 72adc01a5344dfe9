"""Hierarchical optimistic optimization (survey section 6.4).

Bubeck, Munos, Stoltz and Szepesvári (2011). As in their truncated form, a step updates only the
bounds on its own path. All are brought up to date whenever the pulls have grown by a share.
"""

import math
from dataclasses import dataclass
from itertools import count, product
from operator import attrgetter

from numpy.random import Generator

from dfo_tune.checks import check_between
from dfo_tune.methods.algorithm import Steps
from dfo_tune.methods.bandit.continuum import ContinuumBandit, Gauge
from dfo_tune.methods.protocol import MethodInfo, Recommendation
from dfo_tune.numerics.cells import Cell
from dfo_tune.problem.problem import Problem

_REFRESH = 1.2
_SHARED = 4  # The splits in a row that share a sample.
_DEEPEST = 30  # Halvings of each axis. A cell that deep is pulled again instead.
_VARIATION = 0.5  # Within a cell of the whole size, as a share of the losses' range.


@dataclass(kw_only=True)
class HOO(ContinuumBandit):
    """Follow the most hopeful branch of a tree of halved boxes, and split its leaf.

    Its regret grows more slowly than the pulls, however many minima there are.

    Parameters
    ----------
    smoothness : float, default=2
        The power of the distance by which the loss rises from its minimum. A lower one explores
        more.
    """

    info = MethodInfo("hoo", "bandit", noise=True, needs_bounds=True, max_variables=200)

    smoothness: float = 2.0

    def check(self) -> None:
        check_between("smoothness", self.smoothness)

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        gauge, root = Gauge(problem), Cell(problem.space.lower, problem.space.upper)
        cells, refresh, shrink = [root], 0.0, 2 ** (-self.smoothness / problem.n)

        def update(cell: Cell) -> None:
            variation = _VARIATION * (gauge.high - gauge.low) * shrink**cell.depth
            own = cell.mean - gauge.confidence / math.sqrt(cell.count) - variation
            cell.bound = max(own, min((child.bound for child in cell.children), default=own))

        yield from gauge.pull([problem.x0], 0)
        for k in count():
            path = [root]
            while path[-1].children:
                path.append(min(path[-1].children, key=attrgetter("bound", "count")))
            leaves = path[-1].split(2) if path[-1].depth < _DEEPEST * problem.n else []
            cells += leaves
            points = [each.centre for each in leaves or path[-1:]]
            losses = yield from gauge.pull(points, k // _SHARED if leaves else k)
            for cell, loss in [*zip(leaves, losses, strict=False), *product(path, losses)]:
                cell.add(loss)
            if leaves:  # Deep in the tree, they differ by little but noise.
                gauge.compare(*losses)
            stale = gauge.n_pulls >= refresh
            refresh = _REFRESH * gauge.n_pulls if stale else refresh
            for cell in reversed(cells if stale else path + leaves):
                update(cell)
            yield Recommendation(problem.project(_most_pulled(root).centre))
        raise AssertionError("count() has no end")


def _most_pulled(cell: Cell) -> Cell:
    while cell.children:
        cell = max(cell.children, key=lambda child: (child.count, -child.mean))
    return cell
